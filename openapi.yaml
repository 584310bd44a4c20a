openapi: 3.1.0
info:
  title: lake-cache
  version: "1"
  summary: A self-hosted remote build cache for Lean 4
  license: { name: Apache-2.0, identifier: Apache-2.0 }
  description: |
    Every GET also answers HEAD. JSON may be gzipped in both directions, and a look-up's reply may be in Brotli. Ignore
    fields that you do not know: later releases may add some.
    Times are milliseconds since 1970, and durations are seconds.

    Each operation's `x-needs` says who may call it:

    | `x-needs` | Callers |
    |---|---|
    | `nothing` | Anybody. Credentials are ignored. |
    | `anyone` | Anybody. A credential shows more. |
    | `read` | A token for the cache, or anybody if the cache is public. |
    | `write`, `admin` | A token with at least that permission, for the cache if the path names one. |
    | `monitor` | The metrics token or an admin of every cache. With no metrics token, also anybody, who sees the private caches summed. |

    A body of type `application/vnd.lake-cache.frames` is the five bytes `LKCF\x01` and then frames. A frame is its
    type (1 byte), an archive's SHA-256 (32 bytes), the payload's length (4 bytes, big-endian) and the payload.
    Type 0, `archive`, carries the archive; type 1, `missing`, nothing; type 2, `location`, a URL that needs no token.
servers:
  - url: http://127.0.0.1:8377
security: [bearer: [], basic: []]
tags:
  - { name: Builds, description: What `lake-cache get` and `put` use. }
  - { name: Caches, description: "Settings, purging and pins." }
  - { name: Tokens, description: Credentials. }
  - { name: Lake, description: For Lake's own `lake cache`. }
  - { name: Mathlib, description: For `lake exe cache`. Without --mathlib-upstream they serve only uploads. }
  - { name: Server, description: Status and monitoring. }

x-error-codes:
  invalid_request: { status: 400, meaning: "The body, or a part of the URL, is not what the operation takes." }
  invalid_frames: { status: 400, meaning: The upload is not a whole stream of archive frames. }
  invalid_entry: { status: 400, meaning: An entry's body is not valid. }
  invalid_signature: { status: 400, meaning: An entry's signature does not fit its body. }
  digest_mismatch: { status: 400, meaning: An archive's bytes do not have its digest. }
  commit_mismatch: { status: 400, meaning: The object is not the commit that the OIDC token names. }
  wrong_length: { status: 400, meaning: A body does not have the length that it declared. }
  invalid_content: { status: 400, meaning: "A file is cut short, or does not have the hash in its name." }
  invalid_mappings: { status: 400, meaning: The body is not Lake's mappings. }
  invalid_name: { status: [400, 404], meaning: The path is not one that Lake or Mathlib's client would use. }
  unauthorized: { status: 401, meaning: "The credential is missing, wrong, expired or revoked." }
  forbidden: { status: 403, meaning: "The credential is valid, but not for this cache, scope or action." }
  canonical_name: { status: 403, meaning: An untrusted scope tried to upload under Mathlib's own names. }
  link_expired: { status: 403, meaning: The link to an artifact is too old. }
  no_such_route: { status: 404, meaning: No operation has this method and path. }
  cache_not_found: { status: 404, meaning: "The token would reach this cache, but there is none." }
  archive_not_found: { status: 404, meaning: The caller's scope has no such archive. }
  artifact_not_found: { status: 404, meaning: The caller's scope has no such artifact. }
  revision_not_found: { status: 404, meaning: "There is no such revision, or one of its artifacts is gone." }
  file_not_found: { status: 404, meaning: Neither the cache nor the upstream has the file. }
  pin_not_found: { status: 404, meaning: The cache has no such pin. }
  token_not_found: { status: 404, meaning: No token within the caller's caches has this id. }
  asset_not_found: { status: 404, meaning: The status page has no such file. }
  client_not_found: { status: 404, meaning: The server has no client with this digest. }
  cache_being_deleted: { status: 409, meaning: A deleted cache of this name is still being emptied. }
  objects_missing: { status: 409, meaning: Mappings name an artifact that is not stored. }
  journal_damaged:
    { status: 409, meaning: "A page of the cache's journal is lost, so a purge may have missed entries." }
  length_required: { status: 411, meaning: The upload has no Content-Length. }
  too_large: { status: 413, meaning: The request is over a limit that the message names. }
  unsupported_encoding: { status: 415, meaning: The body is neither plain nor gzipped. }
  rate_limited: { status: 429, meaning: Too many requests came from this address. }
  internal: { status: 500, meaning: "A fault in the server, which its log names." }
  upstream_failed: { status: 502, meaning: "Mathlib's cache failed, which is not a miss." }
  upstream_slow: { status: 503, meaning: The file is still on its way from Mathlib's cache. }
  store_unavailable: { status: 503, meaning: The blob store or the index is failing. }
  index_rebuilding: { status: 503, meaning: The index is being rebuilt from the blob store. }
  issuer_unavailable: { status: 503, meaning: The keys of an OIDC issuer cannot be fetched. }
  stopping: { status: 503, meaning: The server is shutting down. }
  quota_exceeded: { status: 507, meaning: The untrusted scopes have used up their quota. }
  storage_full: { status: 507, meaning: The server is out of space. Reads still work. }

paths:
  /v1/caches/{cache}/access:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
      - { $ref: "#/components/parameters/Read" }
    get:
      operationId: getAccess
      tags: [Builds]
      summary: What the caller may do in a cache
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200":
          description: The caller's permission and scope, the server's time, and where its revocations stand.
          content:
            application/json: { schema: { $ref: "#/components/schemas/AccessReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/revocations:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
      - { $ref: "#/components/parameters/Read" }
    get:
      operationId: listRevocations
      tags: [Builds]
      summary: The builds that were purged from one scope
      x-needs: read
      security: [{}, bearer: [], basic: []]
      parameters:
        - name: of
          in: query
          description: The scope whose revocations are wanted. The default is the one that the caller works in.
          schema: { $ref: "#/components/schemas/Name" }
        - name: after
          in: query
          description: A cursor from an earlier reply. Without one that the server knows, the list starts at the first.
          schema: { type: string }
      responses:
        "200":
          description: The next revocations, oldest first.
          content:
            application/json: { schema: { $ref: "#/components/schemas/RevocationsReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/lookup:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
      - { $ref: "#/components/parameters/Read" }
    post:
      operationId: lookUp
      tags: [Builds]
      summary: Find the entries under some keys
      x-needs: read
      security: [{}, bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/LookupRequest" } }
      responses:
        "200":
          description: For each key, the caller's own scope comes first, and newer entries before older.
          content:
            application/json: { schema: { $ref: "#/components/schemas/EntriesReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/lookup-own:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
      - { $ref: "#/components/parameters/Read" }
    post:
      operationId: lookUpOwn
      tags: [Builds]
      summary: Find the builds that Lake may keep although an import, a pin or the lakefile has changed
      x-needs: read
      security: [{}, bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/OwnLookupRequest" } }
      responses:
        "200":
          description: For each module, up to two entries with its own key, built against the most of its imports.
          content:
            application/json: { schema: { $ref: "#/components/schemas/EntriesReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/nearest:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
      - { $ref: "#/components/parameters/Read" }
    post:
      operationId: findNearest
      tags: [Builds]
      summary: Find some modules' newest entries, under any key
      x-needs: read
      security: [{}, bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/NearestRequest" } }
      responses:
        "200":
          description: For each module, the caller's own scope comes first, and newer entries before older.
          content:
            application/json: { schema: { $ref: "#/components/schemas/EntriesReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/entries:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    get:
      operationId: listEntries
      tags: [Caches]
      summary: List the entries of every scope, as they were at one moment
      description: Each line is an `EntriesPage`. If the last has no `end`, drop them all and ask again.
      x-needs: admin
      responses:
        "200":
          description: The pages, in no order.
          content:
            application/x-ndjson: {}
        default: { $ref: "#/components/responses/Error" }
    post:
      operationId: publish
      tags: [Builds]
      summary: Publish entries whose archives are stored
      x-needs: write
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/PublishRequest" } }
      responses:
        "200":
          description: One result for each entry, in order.
          content:
            application/json: { schema: { $ref: "#/components/schemas/PublishReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/entries/remove:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
    post:
      operationId: removeEntries
      tags: [Caches]
      summary: Remove and revoke these very entries, pinned or not, and no other of their keys
      x-needs: admin
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/RemoveRequest" } }
      responses:
        "200":
          description: How many were there.
          content:
            application/json: { schema: { $ref: "#/components/schemas/RemoveReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/reports:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    post:
      operationId: report
      tags: [Builds]
      summary: Say how many modules a `get` could use
      description: The hit rate and the most missed modules come from these reports alone.
      x-needs: read
      security: [{}, bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/ReportRequest" } }
      responses:
        "204": { description: "Counted." }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/archives/missing:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    post:
      operationId: findMissing
      tags: [Builds]
      summary: Ask which archives need uploading
      x-needs: write
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/DigestsRequest" } }
      responses:
        "200":
          description: The digests that the caller's scope cannot read.
          content:
            application/json: { schema: { $ref: "#/components/schemas/MissingReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/archives/upload:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    post:
      operationId: upload
      tags: [Builds]
      summary: Upload archives
      description: The body is a stream of `archive` frames. After a refusal, none of them is stored.
      x-needs: write
      requestBody:
        required: true
        content:
          application/vnd.lake-cache.frames: {}
      responses:
        "200":
          description: All are stored durably.
          content:
            application/json: { schema: { $ref: "#/components/schemas/UploadReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/archives/download:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
      - { $ref: "#/components/parameters/Read" }
    post:
      operationId: download
      tags: [Builds]
      summary: Download archives
      x-needs: read
      security: [{}, bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/DigestsRequest" } }
      responses:
        "200":
          description: One frame for each digest, in any order.
          content:
            application/vnd.lake-cache.frames: {}
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/archives/{digest}:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
      - { $ref: "#/components/parameters/Read" }
      - { name: digest, in: path, required: true, schema: { $ref: "#/components/schemas/Digest" } }
    get:
      operationId: getArchive
      tags: [Builds]
      summary: Download one archive
      description: >-
        The reply never changes. Shared HTTP caches may keep it only for the trusted scope of a public cache.
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200":
          description: The archive.
          content:
            application/octet-stream: {}
        "304": { description: "If-None-Match named the digest." }
        "307": { $ref: "#/components/responses/Redirect" }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches:
    get:
      operationId: listCaches
      tags: [Caches]
      summary: List the caches that the caller may read
      x-needs: anyone
      security: [{}, bearer: [], basic: []]
      responses:
        "200":
          description: The caches, by name.
          content:
            application/json: { schema: { $ref: "#/components/schemas/CachesReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
    put:
      operationId: configureCache
      tags: [Caches]
      summary: Create a cache, or change the settings named
      x-needs: admin
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/CacheSettingsRequest" } }
      responses:
        "200":
          description: The cache as it is now.
          content:
            application/json: { schema: { $ref: "#/components/schemas/CacheInfo" } }
        default: { $ref: "#/components/responses/Error" }
    delete:
      operationId: deleteCache
      tags: [Caches]
      summary: Delete a cache, with its builds, pins and settings
      description: The cache `default` cannot be deleted.
      x-needs: admin
      responses:
        "200":
          description: No request reaches it any more. Both figures are 0 if its index was unavailable.
          content:
            application/json: { schema: { $ref: "#/components/schemas/DeleteCacheReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/usage:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
    get:
      operationId: getUsage
      tags: [Caches]
      summary: Show what takes a cache's space
      description: It starts a count if the cache has changed, at most once in 0.5 ms for each entry and object.
      x-needs: admin
      responses:
        "200":
          description: The last count.
          content:
            application/json: { schema: { $ref: "#/components/schemas/UsageReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/scopes:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
    get:
      operationId: listScopes
      tags: [Caches]
      summary: List the untrusted scopes that the caller may read
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200":
          description: Up to 1,000, the most recently written first.
          content:
            application/json: { schema: { $ref: "#/components/schemas/ScopesReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/scopes/check:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    get:
      operationId: checkScope
      tags: [Caches]
      summary: Ask whether the scope is empty, and so perhaps mistyped
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200":
          description: A scope is not called empty if it is the token's own, or the server has yet to count.
          content:
            application/json: { schema: { $ref: "#/components/schemas/ScopeCheckReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/scopes/commit:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    put:
      operationId: nameCommit
      tags: [Builds]
      summary: Show the server the commit that an adoptable scope is for
      description: >-
        Only for an OIDC token whose rule has `adopt = true`.
      x-needs: write
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/CommitRequest" } }
      responses:
        "204": { description: "The scope's tree is on record." }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/scopes/find:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    get:
      operationId: findScopes
      tags: [Builds]
      summary: Find the scopes of a pull request, or the adoptable ones of a tree
      description: >-
        Give one of `pr` and `tree`. `tree` finds only scopes of the repository of the caller's OIDC token.
      x-needs: read
      security: [{}, bearer: [], basic: []]
      parameters:
        - { name: pr, in: query, schema: { type: integer, minimum: 1 } }
        - { name: tree, in: query, schema: { $ref: "#/components/schemas/GitId" } }
      responses:
        "200":
          description: Up to 100 that the caller may read, newest first.
          content:
            application/json: { schema: { $ref: "#/components/schemas/FoundScopesReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/scopes/having:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
      - { $ref: "#/components/parameters/Read" }
    post:
      operationId: findHolders
      tags: [Builds]
      summary: Find other scopes that have entries under some keys
      x-needs: read
      security: [{}, bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/HavingRequest" } }
      responses:
        "200":
          description: Up to three that the caller may read and is not reading, the one with the most keys first.
          content:
            application/json: { schema: { $ref: "#/components/schemas/FoundScopesReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/promote:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    post:
      operationId: promote
      tags: [Builds]
      summary: Publish in the trusted scope builds that another scope holds
      description: >-
        For a writer of the trusted scope who may read `from`. An entry is `archive-missing` unless `from` has one with
        the same archive and files, under the same key or own key. It is `revoked` if it was purged from either scope.
      x-needs: write
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/PromoteRequest" } }
      responses:
        "200":
          description: One result for each entry, in order.
          content:
            application/json: { schema: { $ref: "#/components/schemas/PublishReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/leases:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    post:
      operationId: lease
      tags: [Builds]
      summary: Claim, renew and finish the keys that a job of a shared build compiles
      description: >-
        One atomic step in the caller's scope. A lease lapses after 15 seconds unless it is renewed, and a finished key
        stays marked for 5 minutes. If nothing is granted and no wanted key is marked, it waits for that to change.
      x-needs: write
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/LeaseRequest" } }
      responses:
        "200":
          description: What was granted, and the state of the other wanted keys.
          content:
            application/json: { schema: { $ref: "#/components/schemas/LeaseReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/leases/watch:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Scope" }
    post:
      operationId: watchLeases
      tags: [Builds]
      summary: Wait while one of some keys is leased, and none is marked
      x-needs: read
      security: [{}, bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/WatchRequest" } }
      responses:
        "200":
          description: The state of those keys in the caller's scope.
          content:
            application/json: { schema: { $ref: "#/components/schemas/WatchReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/purge:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
    post:
      operationId: purge
      tags: [Caches]
      summary: Remove and revoke the entries that meet every condition given
      description: >-
        It needs at least one condition. The purge goes on if the connection is lost, and the same request, on any
        replica, follows it and gets its count. Without `progress`, a purge that takes over two seconds is answered with
        spaces until its JSON is ready, and a failure after that cuts the connection.
      x-needs: admin
      parameters:
        - { name: progress, in: query, description: Answer in lines., schema: { type: boolean } }
        - { name: resume, in: query, description: The id of the run that was being followed., schema: { type: string } }
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/PurgeRequest" } }
      responses:
        "200":
          description: How many were removed, or would be.
          content:
            application/json: { schema: { $ref: "#/components/schemas/PurgeReply" } }
            application/x-ndjson:
              schema:
                description: Each line is one of these. All but the last tell progress.
                oneOf:
                  - { $ref: "#/components/schemas/PurgeProgress" }
                  - { $ref: "#/components/schemas/PurgeReply" }
                  - { $ref: "#/components/schemas/ErrorReply" }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/pins:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
    get:
      operationId: listPins
      tags: [Caches]
      summary: List a cache's pins
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200":
          description: The pins.
          content:
            application/json: { schema: { $ref: "#/components/schemas/PinsReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/caches/{cache}/pins/{pin}:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { name: pin, in: path, required: true, schema: { $ref: "#/components/schemas/Name" } }
    put:
      operationId: setPin
      tags: [Caches]
      summary: Keep these keys' trusted entries from eviction
      description: Only the trusted scope may.
      x-needs: write
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/PinRequest" } }
      responses:
        "200":
          description: The pin, which replaces any other of its name.
          content:
            application/json: { schema: { $ref: "#/components/schemas/PinInfo" } }
        default: { $ref: "#/components/responses/Error" }
    delete:
      operationId: removePin
      tags: [Caches]
      summary: Remove a pin
      description: Only the trusted scope may.
      x-needs: write
      responses:
        "204": { description: "Removed." }
        default: { $ref: "#/components/responses/Error" }

  /v1/tokens:
    post:
      operationId: createToken
      tags: [Tokens]
      summary: Create a token
      description: The new token cannot reach more caches than the caller's, or outlive it.
      x-needs: admin
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/CreateTokenRequest" } }
      responses:
        "201":
          description: The secrets, which the server cannot show again.
          content:
            application/json: { schema: { $ref: "#/components/schemas/CreateTokenReply" } }
        default: { $ref: "#/components/responses/Error" }
    get:
      operationId: listTokens
      tags: [Tokens]
      summary: List the tokens that lie within the caller's caches
      x-needs: admin
      responses:
        "200":
          description: The tokens, oldest first, without their secrets.
          content:
            application/json: { schema: { $ref: "#/components/schemas/TokensReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/tokens/{id}:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    delete:
      operationId: revokeToken
      tags: [Tokens]
      summary: Revoke a token, its lakeKey, and the tokens that it made
      description: The caller's own token is spared, with those that it made, unless it is the one named.
      x-needs: admin
      parameters:
        - { name: keepCreated, in: query, description: Revoke no other token., schema: { type: boolean } }
      responses:
        "200":
          description: No replica accepts it any more, nor these others.
          content:
            application/json: { schema: { $ref: "#/components/schemas/RevokeTokenReply" } }
        "204": { description: "No replica accepts it any more, and no other token was revoked." }
        default: { $ref: "#/components/responses/Error" }

  /lake/{cache}/artifacts/{path}:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Path" }
    get:
      operationId: getLakeArtifact
      tags: [Lake]
      summary: Download an artifact
      description: The path is Lake's scope and then `HASH.art`.
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200": { $ref: "#/components/responses/Artifact" }
        "307": { $ref: "#/components/responses/Redirect" }
        default: { $ref: "#/components/responses/StockError" }
    put:
      operationId: putLakeArtifact
      tags: [Lake]
      summary: Upload an artifact
      description: It is checked against the hash in its name, and never overwritten. It needs a Content-Length.
      x-needs: write
      security: [sigv4: [], bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/vnd.reservoir.artifact: {}
      responses:
        "200": { description: "Stored, or already present." }
        default: { $ref: "#/components/responses/StockError" }

  /lake/{cache}/revisions/{path}:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Path" }
    get:
      operationId: getLakeRevision
      tags: [Lake]
      summary: Download a revision's mappings
      description: The path is Lake's scope, any platform and toolchain, and then `REVISION.jsonl`.
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200": { $ref: "#/components/responses/Mappings" }
        default: { $ref: "#/components/responses/StockError" }
    put:
      operationId: putLakeRevision
      tags: [Lake]
      summary: Upload a revision's mappings, after the artifacts that they name
      x-needs: write
      security: [sigv4: [], bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/vnd.reservoir.outputs+json-lines: {}
      responses:
        "200": { description: "Stored." }
        default: { $ref: "#/components/responses/StockError" }

  /lake/{cache}/packages/{path}/build-outputs:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Path" }
      - { $ref: "#/components/parameters/Revision" }
      - { $ref: "#/components/parameters/Platform" }
      - { $ref: "#/components/parameters/Toolchain" }
    get:
      operationId: getPackageOutputs
      tags: [Lake]
      summary: Download a package's mappings, as the `reservoir` service kind does
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200": { $ref: "#/components/responses/Mappings" }
        default: { $ref: "#/components/responses/StockError" }

  /lake/{cache}/packages/{path}/artifacts/{file}:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Path" }
      - { $ref: "#/components/parameters/ArtifactFile" }
    get:
      operationId: getPackageArtifact
      tags: [Lake]
      summary: Download a package's artifact
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200": { $ref: "#/components/responses/Artifact" }
        "307": { $ref: "#/components/responses/Redirect" }
        default: { $ref: "#/components/responses/StockError" }

  /lake/{cache}/packages/{path}/artifacts:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Path" }
    post:
      operationId: locatePackageArtifacts
      tags: [Lake]
      summary: Get URLs for a package's artifacts
      x-needs: read
      security: [{}, bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/LakeHashes" } }
      responses:
        "200":
          description: One URL for each hash, in order. None needs a credential.
          content:
            application/json: { schema: { $ref: "#/components/schemas/LakeUrls" } }
        default: { $ref: "#/components/responses/StockError" }

  /lake/{cache}/repositories/{path}/build-outputs:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Path" }
      - { $ref: "#/components/parameters/Revision" }
      - { $ref: "#/components/parameters/Platform" }
      - { $ref: "#/components/parameters/Toolchain" }
    get:
      operationId: getRepositoryOutputs
      tags: [Lake]
      summary: Download a repository's mappings, as the `reservoir` service kind does
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200": { $ref: "#/components/responses/Mappings" }
        default: { $ref: "#/components/responses/StockError" }

  /lake/{cache}/repositories/{path}/artifacts/{file}:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Path" }
      - { $ref: "#/components/parameters/ArtifactFile" }
    get:
      operationId: getRepositoryArtifact
      tags: [Lake]
      summary: Download a repository's artifact
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200": { $ref: "#/components/responses/Artifact" }
        "307": { $ref: "#/components/responses/Redirect" }
        default: { $ref: "#/components/responses/StockError" }

  /lake/{cache}/repositories/{path}/artifacts:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Path" }
    post:
      operationId: locateRepositoryArtifacts
      tags: [Lake]
      summary: Get URLs for a repository's artifacts
      x-needs: read
      security: [{}, bearer: [], basic: []]
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: "#/components/schemas/LakeHashes" } }
      responses:
        "200":
          description: One URL for each hash, in order. None needs a credential.
          content:
            application/json: { schema: { $ref: "#/components/schemas/LakeUrls" } }
        default: { $ref: "#/components/responses/StockError" }

  /lake/{cache}/links/{file}:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/ArtifactFile" }
    get:
      operationId: followLakeLink
      tags: [Lake]
      summary: Download an artifact by a URL that the server gave
      description: The signature opens this one artifact for an hour.
      x-needs: nothing
      security: []
      parameters:
        - { name: scope, in: query, required: true, schema: { type: string } }
        - { name: expires, in: query, required: true, schema: { type: string } }
        - { name: signature, in: query, required: true, schema: { type: string } }
      responses:
        "200": { $ref: "#/components/responses/Artifact" }
        "307": { $ref: "#/components/responses/Redirect" }
        default: { $ref: "#/components/responses/StockError" }

  /mathlib/{cache}/{path}:
    parameters:
      - { $ref: "#/components/parameters/Cache" }
      - { $ref: "#/components/parameters/Path" }
    get:
      operationId: getMathlibFile
      tags: [Mathlib]
      summary: Download an archive or marker, from the store or else the upstream
      description: >-
        The path is `[CONTAINER/]f/[OWNER/REPO/[COMMIT/]]KEY.ltar` or `[CONTAINER/]m/OWNER/REPO/COMMIT`. In place of
        a container, `forks/OWNER/REPO/` says which repository is meant, whatever the rest of the path names.
      x-needs: read
      security: [{}, bearer: [], basic: []]
      responses:
        "200":
          description: The whole file.
          content:
            application/octet-stream: {}
        default: { $ref: "#/components/responses/StockError" }
    put:
      operationId: putMathlibFile
      tags: [Mathlib]
      summary: Upload an archive or marker
      description: An untrusted scope may upload only under a fork's name.
      x-needs: write
      security: [sigv4: [], bearer: [], basic: []]
      parameters:
        - { name: If-None-Match, in: header, schema: { const: "*" } }
      requestBody:
        required: true
        content:
          application/octet-stream: {}
      responses:
        "200": { description: "Stored." }
        "412": { description: "Already present, and If-None-Match forbade replacing it." }
        default: { $ref: "#/components/responses/StockError" }

  /v1/info:
    get:
      operationId: getInfo
      tags: [Server]
      summary: Say what this server is
      x-needs: nothing
      security: []
      responses:
        "200":
          description: The product and its version.
          content:
            application/json: { schema: { $ref: "#/components/schemas/InfoReply" } }
        default: { $ref: "#/components/responses/Error" }

  /v1/status:
    get:
      operationId: getStatus
      tags: [Server]
      summary: Recent activity in the caches that the caller may read
      x-needs: anyone
      security: [{}, bearer: [], basic: []]
      parameters:
        - { name: period, in: query, schema: { $ref: "#/components/schemas/Period" } }
      responses:
        "200":
          description: The status page's figures, summed over all replicas.
          content:
            application/json: { schema: { $ref: "#/components/schemas/StatusReply" } }
        default: { $ref: "#/components/responses/Error" }

  /:
    get:
      operationId: getPage
      tags: [Server]
      summary: The status page
      x-needs: nothing
      security: []
      responses:
        "200":
          description: The same page for everybody.
          content:
            text/html: {}
        default: { $ref: "#/components/responses/Error" }

  /assets/{file}:
    parameters:
      - { name: file, in: path, required: true, schema: { type: string } }
    get:
      operationId: getAsset
      tags: [Server]
      summary: One of the status page's files
      x-needs: nothing
      security: []
      responses:
        "200":
          description: The file.
          content:
            text/css: {}
            text/javascript: {}
            image/svg+xml: {}
        default: { $ref: "#/components/responses/Error" }

  /install.sh:
    get:
      operationId: getShellInstaller
      tags: [Server]
      summary: A script that installs the client on Linux and macOS
      x-needs: nothing
      security: []
      responses:
        "200":
          description: The script, with this server's address and the SHA-256 of each client of its version.
          content:
            text/plain: {}
        default: { $ref: "#/components/responses/Error" }

  /install.ps1:
    get:
      operationId: getPowerShellInstaller
      tags: [Server]
      summary: A script that installs the client on Windows
      x-needs: nothing
      security: []
      responses:
        "200":
          description: The script, with this server's address and the SHA-256 of each client of its version.
          content:
            text/plain: {}
        default: { $ref: "#/components/responses/Error" }

  /clients/{digest}:
    parameters:
      - { name: digest, in: path, required: true, schema: { $ref: "#/components/schemas/Digest" } }
    get:
      operationId: getClient
      tags: [Server]
      summary: A client, by the SHA-256 of its file
      x-needs: nothing
      security: []
      responses:
        "200":
          description: A gzipped executable, or a script for Node.js that starts with `#!`.
          content:
            application/octet-stream: {}
        default: { $ref: "#/components/responses/Error" }

  /healthz:
    get:
      operationId: getHealth
      tags: [Server]
      summary: Whether the process answers
      x-needs: nothing
      security: []
      responses:
        "200":
          description: It does.
          content:
            application/json: { schema: { $ref: "#/components/schemas/HealthReply" } }
        default: { $ref: "#/components/responses/Error" }

  /readyz:
    get:
      operationId: getReadiness
      tags: [Server]
      summary: Whether the stores answer, and the index has the tokens and at least one cache
      x-needs: nothing
      security: []
      responses:
        "200":
          description: The server can take requests. Otherwise the answer is 503.
          content:
            application/json: { schema: { $ref: "#/components/schemas/HealthReply" } }
        default: { $ref: "#/components/responses/Error" }

  /metrics:
    get:
      operationId: getMetrics
      tags: [Server]
      summary: Metrics for Prometheus
      x-needs: monitor
      security: [{}, bearer: [], basic: []]
      responses:
        "200":
          description: The text exposition format. Without a token, private caches are summed under `cache="_private"`.
          content:
            text/plain: {}
        default: { $ref: "#/components/responses/Error" }

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: A token, or an OIDC token that one of the server's rules admits.
    basic:
      type: http
      scheme: basic
      description: Any user, with a token as the password. Under /lake and /mathlib, also a lakeKey as `user:password`.
    sigv4:
      type: apiKey
      in: header
      name: Authorization
      description: AWS Signature Version 4 for the service `s3`, with a token's lakeKey. Only under /lake and /mathlib.

  parameters:
    Cache: { name: cache, in: path, required: true, schema: { $ref: "#/components/schemas/Name" } }
    Scope:
      name: scope
      in: query
      description: The scope to work in. The default is the token's own, or else `trusted`.
      schema: { $ref: "#/components/schemas/Name" }
    Read:
      name: read
      in: query
      description: >-
        Further scopes to read, after the caller's own and before `trusted`. A token that fixes its scope may name only
        those of its OIDC repository, and none if its rule has `adopt = true`.
      schema: { type: array, maxItems: 8, items: { $ref: "#/components/schemas/Name" } }
    Path:
      name: path
      in: path
      required: true
      description: One or more segments. The slashes between them are not escaped.
      schema: { type: string }
    ArtifactFile: { name: file, in: path, required: true, schema: { type: string, pattern: '^[0-9a-f]{16}\.art$' } }
    Revision: { name: rev, in: query, required: true, schema: { type: string, minLength: 1 } }
    Platform: { name: platform, in: query, schema: { type: string } }
    Toolchain: { name: toolchain, in: query, schema: { type: string } }

  responses:
    Error:
      description: A refusal or a failure, with one of the codes in `x-error-codes`.
      headers:
        Retry-After: { description: "Seconds to wait, with 429 and 503.", schema: { type: integer } }
      content:
        application/json: { schema: { $ref: "#/components/schemas/ErrorReply" } }
    StockError:
      description: >-
        The same, except that 429, 500, 502 and 503 have no body: curl retries them, and would leave the body in the
        file that it downloads.
      headers:
        Retry-After: { description: "Seconds to wait, with 429 and 503.", schema: { type: integer } }
      content:
        application/json: { schema: { $ref: "#/components/schemas/ErrorReply" } }
    Redirect:
      description: With --s3-redirect, the file is at a short-lived URL that needs no token.
      headers:
        Location: { required: true, schema: { type: string } }
    Artifact:
      description: The artifact.
      content:
        application/vnd.reservoir.artifact: {}
    Mappings:
      description: The mappings, served only while all their artifacts exist.
      content:
        application/vnd.reservoir.outputs+json-lines: {}

  schemas:
    Name: { type: string, pattern: "^[a-z0-9](?:[a-z0-9._-]{0,78}[a-z0-9])?$" }
    Digest: { type: string, pattern: "^[0-9a-f]{64}$", description: A SHA-256. }
    LeanName: { type: string, minLength: 1, maxLength: 1024 }
    Count: { type: integer, minimum: 0 }
    Timestamp: { type: integer, minimum: 0, description: Milliseconds since 1970. }
    Permission: { type: string, enum: [read, write, admin] }
    Bound: { type: [integer, "null"], minimum: 0, description: "Null is the server's default, and 0 is no limit." }
    Period: { type: string, enum: [day, week, month], default: day }

    ErrorReply:
      type: object
      required: [error]
      properties:
        error:
          type: object
          required: [code, message]
          properties:
            code: { type: string, description: "Stable, unlike the words." }
            message: { type: string }
            hint: { type: string, description: The way out. }
            status: { type: integer, description: "Only under /lake and /mathlib, because Lake needs it." }

    AccessReply:
      type: object
      required: [permission, scope, public, now, revocations]
      properties:
        permission: { $ref: "#/components/schemas/Permission" }
        scope: { $ref: "#/components/schemas/Name" }
        public: { type: boolean }
        subject: { type: string, description: "The token's name or id, or an OIDC subject. Absent if anonymous." }
        tokenId: { type: string }
        expiresAt: { $ref: "#/components/schemas/Timestamp" }
        repository: { type: string, description: "Of an OIDC token, as `owner/name`." }
        adoptable: { type: boolean, const: true, description: The caller's OIDC rule has `adopt = true`. }
        now: { $ref: "#/components/schemas/Timestamp", description: The server's clock. }
        revocations:
          type: object
          description: For each scope that is read, a cursor that changes with each revocation. Absent if it has none.
          propertyNames: { $ref: "#/components/schemas/Name" }
          additionalProperties: { type: string }
    ShortId: { type: string, pattern: "^[0-9a-f]{16}$" }
    Revocation:
      type: object
      required: [at, contents]
      properties:
        at: { $ref: "#/components/schemas/Timestamp" }
        contents:
          type: array
          description: The first 16 digits of each revoked entry's content id.
          items: { $ref: "#/components/schemas/ShortId" }
    RevocationsReply:
      type: object
      required: [revocations, cursor, more]
      properties:
        revocations: { type: array, items: { $ref: "#/components/schemas/Revocation" } }
        cursor: { type: string, description: "The next request's `after`. Empty if the scope has no revocation." }
        more: { type: boolean }

    Signature:
      type: object
      description: Ed25519 over the line `lake-cache entry signature 1` and then the body. Both fields are base64url.
      required: [publicKey, value]
      properties:
        publicKey: { type: string, pattern: '^[\w-]{43}$' }
        value: { type: string, pattern: '^[\w-]{86}$' }
    EntryBody:
      type: string
      maxLength: 4194304
      contentMediaType: application/json
      description: >-
        One build of a module or other target: its key, archive, files, traces and imports. It travels as text, so
        that nothing changes what was signed.
    Entry:
      type: object
      required: [body]
      properties:
        body: { $ref: "#/components/schemas/EntryBody" }
        signature: { $ref: "#/components/schemas/Signature" }
    StoredEntry:
      type: object
      description: The scope, uploader and time come from the server, and are not signed.
      required: [body, scope, uploader, uploadedAt]
      properties:
        body: { $ref: "#/components/schemas/EntryBody" }
        signature: { $ref: "#/components/schemas/Signature" }
        scope: { $ref: "#/components/schemas/Name" }
        uploader: { type: string, description: "A token's id, an OIDC subject, or `admin`." }
        uploadedAt: { $ref: "#/components/schemas/Timestamp" }
        promotedBy: { type: string, description: "Of a promoted entry, whose `uploader` is that of its source." }
        firstUploadedAt: { $ref: "#/components/schemas/Timestamp", description: When that source was uploaded. }

    LookupRequest:
      type: object
      required: [keys]
      properties:
        keys: { type: array, maxItems: 10000, items: { $ref: "#/components/schemas/Digest" } }
        purpose:
          type: string
          enum: [get, prefetch, put, inspect]
          default: get
          description: Only `get` counts in the metrics. `get` and `put` keep the entries from eviction.
    OwnKey: { type: string, pattern: "^[0-9a-f]{32}$" }
    OwnLookupRequest:
      type: object
      required: [modules, toolchain]
      properties:
        modules:
          type: array
          maxItems: 10000
          description: Imports come before their importers.
          items:
            type: object
            required: [package, module, ownKeys, imports]
            properties:
              package: { $ref: "#/components/schemas/LeanName" }
              module: { $ref: "#/components/schemas/LeanName" }
              ownKeys:
                type: array
                minItems: 1
                maxItems: 2
                items: { $ref: "#/components/schemas/OwnKey" }
                description: Its own key, and its implied one.
              formerKeys:
                type: array
                maxItems: 8
                items: { $ref: "#/components/schemas/OwnKey" }
                description: Those of earlier versions of its source, the latest first.
              sketch:
                type: string
                pattern: "^[\\w-]{86}$"
                description: Of its source. Without a former key that has entries, the entry with the nearest sketch stands in.
              imports:
                type: array
                maxItems: 50000
                description: Each is the position of an earlier module here, the id of the caller's build, or null.
                items:
                  anyOf: [{ type: integer, minimum: 0 }, { type: string, pattern: "^[0-9a-f]{32}$" }, { type: "null" }]
        toolchain: { type: string, maxLength: 256 }
        signers:
          type: array
          maxItems: 64
          items: { type: string, maxLength: 64 }
          description: Only entries that carry the signature of one of these public keys count.
        purpose: { type: string, enum: [get, prefetch, put, inspect], default: get }
    NearestRequest:
      type: object
      required: [modules]
      properties:
        modules:
          type: array
          maxItems: 10000
          items:
            type: object
            required: [package, module]
            properties:
              package: { $ref: "#/components/schemas/LeanName" }
              module: { $ref: "#/components/schemas/LeanName" }
        limit: { type: integer, minimum: 1, maximum: 16, default: 4 }
    EntriesReply:
      type: object
      required: [entries]
      properties:
        entries: { type: array, items: { $ref: "#/components/schemas/StoredEntry" } }
    PublishRequest:
      type: object
      required: [entries]
      properties:
        entries: { type: array, maxItems: 10000, items: { $ref: "#/components/schemas/Entry" } }
    PublishReply:
      type: object
      required: [results]
      properties:
        results:
          type: array
          description: >-
            A build is `revoked` if its content was purged from this scope or `trusted`, unless its body's `builtAt` lies
            between then and now.
            After `archive-missing`, upload the archive and publish again. `present` also answers an unsigned entry
            that was not kept because signed ones fill its key.
          items: { type: string, enum: [stored, present, archive-missing, revoked] }
    ReportRequest:
      type: object
      required: [restored, upToDate, unconfirmed, missed, missedModules]
      properties:
        restored: { type: integer, minimum: 0, maximum: 10000000 }
        upToDate: { type: integer, minimum: 0, maximum: 10000000 }
        unconfirmed: { type: integer, minimum: 0, maximum: 10000000 }
        missed: { type: integer, minimum: 0, maximum: 10000000 }
        missedModules: { type: array, maxItems: 100, items: { $ref: "#/components/schemas/LeanName" } }
        causes:
          type: array
          description: The modules at the root of the misses. Without it, the first of `missedModules` is taken for one.
          maxItems: 100
          items:
            type: object
            required: [module, importers]
            properties:
              module: { $ref: "#/components/schemas/LeanName" }
              importers: { type: integer, minimum: 0, maximum: 10000000, description: They missed because of it. }
        savedSeconds:
          type: number
          minimum: 0
          maximum: 10000000
          description: How long the restored targets took to build, of those that were timed. Absent if none was.
    DigestsRequest:
      type: object
      required: [digests]
      properties:
        digests: { type: array, maxItems: 10000, items: { $ref: "#/components/schemas/Digest" } }
    MissingReply:
      type: object
      required: [missing]
      properties:
        missing: { type: array, items: { $ref: "#/components/schemas/Digest" } }
    UploadReply:
      type: object
      required: [stored, present]
      properties:
        stored: { $ref: "#/components/schemas/Count" }
        present: { $ref: "#/components/schemas/Count" }

    CacheSettingsRequest:
      type: object
      description: The untrusted scopes together have a cap of their own, apart from `maxBytes`.
      additionalProperties: false
      properties:
        public: { type: boolean }
        maxBytes: { $ref: "#/components/schemas/Bound" }
        maxIdle: { $ref: "#/components/schemas/Bound" }
        untrustedMaxBytes: { $ref: "#/components/schemas/Bound" }
        untrustedMaxIdle: { $ref: "#/components/schemas/Bound" }
    CacheInfo:
      type: object
      required: [name, public, maxBytes, maxIdle, untrustedMaxBytes, untrustedMaxIdle, limits, storedBytes, entries]
      properties:
        name: { $ref: "#/components/schemas/Name" }
        public: { type: boolean }
        maxBytes: { $ref: "#/components/schemas/Bound" }
        maxIdle: { $ref: "#/components/schemas/Bound" }
        untrustedMaxBytes: { $ref: "#/components/schemas/Bound" }
        untrustedMaxIdle: { $ref: "#/components/schemas/Bound" }
        limits:
          type: object
          description: "Those in force: the cache's own, or else the server's."
          required: [maxBytes, maxIdle, untrustedMaxBytes, untrustedMaxIdle]
          properties:
            maxBytes: { $ref: "#/components/schemas/Count" }
            maxIdle: { $ref: "#/components/schemas/Count" }
            untrustedMaxBytes: { $ref: "#/components/schemas/Count" }
            untrustedMaxIdle: { $ref: "#/components/schemas/Count" }
        storedBytes: { $ref: "#/components/schemas/Count" }
        entries: { $ref: "#/components/schemas/Count" }
        unavailable:
          { type: boolean, description: "Its index is being rebuilt, or cannot be. Both figures are then 0." }
    CachesReply:
      type: object
      required: [caches]
      properties:
        caches: { type: array, items: { $ref: "#/components/schemas/CacheInfo" } }
    DeleteCacheReply:
      type: object
      required: [entries, storedBytes, finished, tokens, oidcRules]
      properties:
        entries: { $ref: "#/components/schemas/Count" }
        storedBytes: { $ref: "#/components/schemas/Count" }
        finished: { type: boolean, description: "If false, the server is still removing what the cache held." }
        tokens:
          type: object
          description: Those that named only this cache are revoked. The others keep their other caches.
          required: [revoked, narrowed]
          properties:
            revoked: { $ref: "#/components/schemas/Count" }
            narrowed: { $ref: "#/components/schemas/Count" }
        oidcRules:
          type: array
          description: The rules in the server's configuration that would open a new cache of this name.
          items: { type: string }
    Share:
      type: object
      required: [name, bytes, entries]
      properties:
        name: { type: string }
        label: { type: string, description: "A token's name, or a scope's origin." }
        bytes: { $ref: "#/components/schemas/Count" }
        entries: { $ref: "#/components/schemas/Count" }
    UsageReply:
      type: object
      required: [counting]
      properties:
        counting: { type: boolean, description: "If true, `usage` is the count before, if there was one." }
        usage:
          type: object
          description: Each list has the 1,000 largest shares, the largest first.
          required: [countedAt, bytes, entries, objects, package, toolchain, scope, uploader, withoutPackage]
          properties:
            countedAt: { $ref: "#/components/schemas/Timestamp" }
            bytes: { $ref: "#/components/schemas/Count" }
            entries: { $ref: "#/components/schemas/Count" }
            objects: { $ref: "#/components/schemas/Count" }
            package: { type: array, items: { $ref: "#/components/schemas/Share" } }
            toolchain: { type: array, items: { $ref: "#/components/schemas/Share" } }
            scope: { type: array, items: { $ref: "#/components/schemas/Share" } }
            uploader: { type: array, items: { $ref: "#/components/schemas/Share" } }
            withoutPackage:
              type: object
              description: Bytes of the stock clients' files, and of archives that no entry names.
              required: [lake, mathlib, unnamed]
              properties:
                lake: { $ref: "#/components/schemas/Count" }
                mathlib: { $ref: "#/components/schemas/Count" }
                unnamed: { $ref: "#/components/schemas/Count" }
    ScopeCheckReply:
      type: object
      required: [empty, similar]
      properties:
        empty: { type: boolean }
        similar:
          type: array
          maxItems: 3
          items:
            type: object
            required: [name]
            properties:
              name: { $ref: "#/components/schemas/Name" }
              label: { type: string }
    GitId: { type: string, pattern: "^[0-9a-f]{40}(?:[0-9a-f]{24})?$" }
    CommitRequest:
      type: object
      required: [object]
      properties:
        object:
          type: string
          maxLength: 4194304
          pattern: "^[A-Za-z0-9+/]*={0,2}$"
          description: What `git cat-file commit HEAD` prints, in base64.
    FoundScope:
      type: object
      required: [name]
      properties:
        name: { $ref: "#/components/schemas/Name" }
        repository: { type: string, description: "As `owner/name`, if only OIDC tokens of that repository wrote it." }
        pullRequest: { type: integer, exclusiveMinimum: 0 }
        label: { type: string }
    FoundScopesReply:
      type: object
      required: [scopes]
      properties:
        scopes: { type: array, items: { $ref: "#/components/schemas/FoundScope" } }
    HavingRequest:
      type: object
      required: [keys]
      properties:
        keys: { type: array, minItems: 1, maxItems: 32, items: { $ref: "#/components/schemas/Digest" } }
    PromoteRequest:
      type: object
      required: [from, entries]
      properties:
        from: { $ref: "#/components/schemas/Name" }
        tree: { $ref: "#/components/schemas/GitId", description: "If given, `from` must be adoptable for this tree." }
        entries: { type: array, maxItems: 10000, items: { $ref: "#/components/schemas/Entry" } }
    LeaseOutcome:
      type: string
      enum: [built, alone]
      description: Uploaded; or failed or not shareable, so that each job compiles it. The first wins.
    FinishedKey:
      type: object
      required: [key, outcome]
      properties:
        key: { $ref: "#/components/schemas/Digest" }
        outcome: { $ref: "#/components/schemas/LeaseOutcome" }
    LeaseRequest:
      type: object
      required: [job, holding, finished, wanted, limit, waitMs]
      properties:
        job:
          { type: string, pattern: "^[0-9a-f]{32}$", description: "Random, and the same in all of a job's requests." }
        holding: { type: array, maxItems: 10000, items: { $ref: "#/components/schemas/Digest" } }
        finished: { type: array, maxItems: 10000, items: { $ref: "#/components/schemas/FinishedKey" } }
        wanted: { type: array, maxItems: 10000, items: { $ref: "#/components/schemas/Digest" } }
        limit: { $ref: "#/components/schemas/Count", description: "How many of `wanted` to grant, in their order." }
        waitMs: { type: integer, minimum: 0, maximum: 20000 }
        leaving: { type: boolean, const: true, description: Drops the job and all its leases. }
    LeaseReply:
      type: object
      required: [granted, taken, finished, jobs]
      properties:
        granted: { type: array, items: { $ref: "#/components/schemas/Digest" } }
        leaseMs: { $ref: "#/components/schemas/Count", description: How long a lease lasts. }
        taken:
          type: array
          description: The keys asked for that another job holds, with the time since it was granted each.
          items:
            type: object
            required: [key, ageMs]
            properties:
              key: { $ref: "#/components/schemas/Digest" }
              ageMs: { $ref: "#/components/schemas/Count" }
        finished: { type: array, items: { $ref: "#/components/schemas/FinishedKey" } }
        jobs: { $ref: "#/components/schemas/Count", description: The scope's jobs that were heard from lately. }
    WatchRequest:
      type: object
      required: [keys, waitMs]
      properties:
        keys: { type: array, maxItems: 10000, items: { $ref: "#/components/schemas/Digest" } }
        waitMs: { type: integer, minimum: 0, maximum: 20000 }
    WatchReply:
      type: object
      required: [taken, finished, jobs]
      properties:
        taken:
          type: array
          description: The keys asked for that another job holds, with the time since it was granted each.
          items:
            type: object
            required: [key, ageMs]
            properties:
              key: { $ref: "#/components/schemas/Digest" }
              ageMs: { $ref: "#/components/schemas/Count" }
        finished: { type: array, items: { $ref: "#/components/schemas/FinishedKey" } }
        jobs: { $ref: "#/components/schemas/Count", description: The scope's jobs that were heard from lately. }
    ScopesReply:
      type: object
      required: [scopes, total, counting]
      properties:
        total: { $ref: "#/components/schemas/Count" }
        counting: { type: boolean, description: "If true, sizes may be old and scopes missing." }
        scopes:
          type: array
          items:
            type: object
            required: [name, lastUploadAt]
            properties:
              name: { $ref: "#/components/schemas/Name" }
              label: { type: string, description: What an OIDC rule made the name from. }
              uploader: { type: string, description: "The last, only for a caller with a token for this cache." }
              lastUploadAt: { $ref: "#/components/schemas/Timestamp" }
              entries: { $ref: "#/components/schemas/Count" }
              bytes: { $ref: "#/components/schemas/Count" }
    PurgeRequest:
      type: object
      additionalProperties: false
      properties:
        keys: { type: array, minItems: 1, maxItems: 10000, items: { $ref: "#/components/schemas/Digest" } }
        module:
          type: string
          minLength: 1
          maxLength: 1024
          description: "`*` stands for any text. `A.*` is A and all below it, and `A.+` only what is below."
        package: { $ref: "#/components/schemas/LeanName" }
        toolchain: { type: string, minLength: 1, maxLength: 256, description: As the cache's usage names it. }
        uploader: { type: string, minLength: 1, description: A token's id or an OIDC subject. }
        scope: { $ref: "#/components/schemas/Name" }
        since: { $ref: "#/components/schemas/Timestamp" }
        until: { $ref: "#/components/schemas/Timestamp" }
        dryRun: { type: boolean }
        revoke:
          type: boolean
          description: True unless given. False only frees space, and machines that hold these builds may upload them again.
    PurgeReply:
      type: object
      required: [entries]
      properties:
        entries: { $ref: "#/components/schemas/Count" }
    EntriesPage:
      type: object
      required: [entries]
      properties:
        entries: { type: array, items: { $ref: "#/components/schemas/StoredEntry" } }
        end:
          type: object
          description: Only on the last line. The entries that were in missing pages of the journal are not listed.
          required: [missingPages]
          properties:
            missingPages: { $ref: "#/components/schemas/Count" }
    RemoveRequest:
      type: object
      additionalProperties: false
      required: [entries]
      properties:
        entries:
          type: array
          maxItems: 10000
          items:
            type: object
            additionalProperties: false
            required: [scope, key, body]
            properties:
              scope: { $ref: "#/components/schemas/Name" }
              key: { $ref: "#/components/schemas/Digest" }
              body: { $ref: "#/components/schemas/Digest", description: The SHA-256 of the entry's body. }
    RemoveReply:
      type: object
      required: [entries]
      properties:
        entries: { $ref: "#/components/schemas/Count" }
    PurgeProgress:
      type: object
      required: [id, phase, done, total]
      properties:
        id: { type: string }
        phase: { type: string, enum: [waiting, reading, removing] }
        done: { $ref: "#/components/schemas/Count" }
        total: { $ref: "#/components/schemas/Count" }
    PinRequest:
      type: object
      required: [keys]
      properties:
        keys: { type: array, minItems: 1, maxItems: 400000, items: { $ref: "#/components/schemas/Digest" } }
    PinInfo:
      type: object
      required: [name, keys, createdAt]
      properties:
        name: { $ref: "#/components/schemas/Name" }
        keys: { $ref: "#/components/schemas/Count" }
        createdAt: { $ref: "#/components/schemas/Timestamp" }
    PinsReply:
      type: object
      required: [pins]
      properties:
        pins: { type: array, items: { $ref: "#/components/schemas/PinInfo" } }

    CreateTokenRequest:
      type: object
      additionalProperties: false
      required: [permission]
      properties:
        permission: { $ref: "#/components/schemas/Permission" }
        caches:
          type: array
          description: Without it, every cache.
          minItems: 1
          maxItems: 100
          items: { $ref: "#/components/schemas/Name" }
        scope: { $ref: "#/components/schemas/Name", description: Not for an admin token. }
        expiresIn: { type: integer, exclusiveMinimum: 0, description: "Seconds, up to 100 years." }
        name: { type: string, minLength: 1, maxLength: 200 }
    CreateTokenReply:
      type: object
      required: [id, token, lakeKey]
      properties:
        id: { type: string }
        token: { type: string }
        lakeKey: { type: string, description: The value for Lake's LAKE_CACHE_KEY. }
    TokenInfo:
      type: object
      required: [id, permission, createdAt]
      properties:
        id: { type: string }
        permission: { $ref: "#/components/schemas/Permission" }
        caches: { type: array, items: { $ref: "#/components/schemas/Name" } }
        scope: { $ref: "#/components/schemas/Name" }
        name: { type: string }
        createdAt: { $ref: "#/components/schemas/Timestamp" }
        expiresAt: { $ref: "#/components/schemas/Timestamp" }
        createdBy: { type: string, description: "The id of the token that made it, and whose revocation ends it." }
        lastUsedAt: { $ref: "#/components/schemas/Timestamp", description: Of the token or its lakeKey. }
    RevokeTokenReply:
      type: object
      required: [alsoRevoked]
      properties:
        alsoRevoked: { type: array, items: { $ref: "#/components/schemas/TokenInfo" } }
    TokensReply:
      type: object
      required: [tokens, usesRecordedSince]
      properties:
        tokens: { type: array, items: { $ref: "#/components/schemas/TokenInfo" } }
        usesRecordedSince:
          { $ref: "#/components/schemas/Timestamp", description: Uses before then may have been lost with the index. }

    LakeHashes: { type: array, maxItems: 200000, items: { type: string, pattern: "^[0-9a-f]{16}$" } }
    LakeUrls:
      type: object
      required: [data]
      properties:
        data: { type: array, items: { type: string, format: uri } }

    InfoReply:
      type: object
      required: [product, version, mathlibMirror]
      properties:
        product: { type: string, const: lake-cache }
        version: { type: string }
        mathlibMirror: { type: boolean }
    HealthReply:
      type: object
      required: [status]
      properties:
        status: { type: string, enum: [ok, ready] }
    StatusReply:
      type: object
      required: [version, now, period, caches]
      properties:
        version: { type: string }
        now: { $ref: "#/components/schemas/Timestamp" }
        period: { $ref: "#/components/schemas/Period" }
        publicUrl: { type: string, format: uri }
        viewer:
          type: object
          description: Absent without a credential.
          required: [subject, permission]
          properties:
            subject: { type: string }
            permission: { $ref: "#/components/schemas/Permission" }
            scope: { $ref: "#/components/schemas/Name", description: The scope that the token is limited to. }
        caches: { type: array, items: { $ref: "#/components/schemas/CacheStatus" } }
    CacheStatus:
      type: object
      required: [name, public, allScopes, storedBytes, entries, totals, series, recentUploads, mostMissed]
      properties:
        name: { $ref: "#/components/schemas/Name" }
        public: { type: boolean }
        allScopes:
          type: boolean
          description: If false, the activity is the trusted scope's, with the uploads and misses of the caller's own.
        permission: { $ref: "#/components/schemas/Permission", description: Absent without a token for this cache. }
        storedBytes: { $ref: "#/components/schemas/Count" }
        entries: { $ref: "#/components/schemas/Count" }
        unavailable:
          { type: boolean, description: "Its index is being rebuilt, or cannot be. Both figures are then 0." }
        totals: { $ref: "#/components/schemas/Activity" }
        timeSaved:
          type: object
          description: Absent if no run in the period reported any.
          required: [seconds, timedRuns, runs]
          properties:
            seconds: { type: number, minimum: 0 }
            timedRuns: { $ref: "#/components/schemas/Count", description: The runs that `seconds` is the sum of. }
            runs: { $ref: "#/components/schemas/Count" }
        builtTwice: { $ref: "#/components/schemas/Count", description: Modules that two jobs of a shared build made. }
        sharedBuilds:
          type: array
          description: Those under way.
          items:
            type: object
            required: [scope, jobs, leases]
            properties:
              scope: { $ref: "#/components/schemas/Name" }
              jobs: { $ref: "#/components/schemas/Count" }
              leases: { $ref: "#/components/schemas/Count" }
        series:
          type: array
          description: The period in steps of 1, 6 or 24 hours, oldest first.
          items: { $ref: "#/components/schemas/Activity" }
        recentUploads:
          type: array
          items:
            type: object
            required: [at, scope, name, count]
            properties:
              at: { $ref: "#/components/schemas/Timestamp" }
              scope: { $ref: "#/components/schemas/Name" }
              uploader: { type: string, description: Only for a caller with a token for this cache. }
              name: { type: string, description: One of the `count` modules or files. }
              count: { $ref: "#/components/schemas/Count" }
        mostMissed:
          type: array
          description: Over the last 7 days, as clients with a token reported them. Those that caused most come first.
          items:
            type: object
            required: [module, count, caused]
            properties:
              module: { type: string }
              count: { $ref: "#/components/schemas/Count", description: The runs that missed it. }
              caused:
                { $ref: "#/components/schemas/Count", description: "The misses that it caused, its own included." }
    Activity:
      type: object
      required: [hits, upToDate, misses, unconfirmed, bytesIn, bytesOut]
      properties:
        at: { $ref: "#/components/schemas/Timestamp", description: The start of a step of a series. }
        hits: { $ref: "#/components/schemas/Count", description: Modules that `get` restored or found up to date. }
        upToDate: { $ref: "#/components/schemas/Count", description: The part of `hits` that was not restored. }
        misses: { $ref: "#/components/schemas/Count", description: The other modules that `get` wanted. }
        unconfirmed: { $ref: "#/components/schemas/Count", description: The part of `misses` that Lake may keep. }
        bytesIn: { $ref: "#/components/schemas/Count" }
        bytesOut: { $ref: "#/components/schemas/Count" }
