// The requests and replies of `get` and `put`. Paths are under /v1/caches/{cache}, unless they start with /v1.
// `?scope=S` chooses a scope where the token fixes none. JSON may be gzipped, and a reply in Brotli.
// Readers ignore fields that they do not know, so that later releases can add some.

import { z } from "zod";
import { BuildId, Entry, OwnKey, StoredEntry } from "./entry.js";
import { LIMITS } from "./limits.js";
import { PERMISSIONS } from "./names.js";
import { Count, Digest, LeanName, Name, Timestamp } from "./schemas.js";
import { SKETCH_PATTERN } from "./sketch.js";

const batchOf = <Item extends z.ZodType>(item: Item) => z.array(item).max(LIMITS.batchItems);

/** GET /v1/info, open to all. */
export const InfoReply = z.object({
  product: z.literal("lake-cache"),
  version: z.string(),
  mathlibMirror: z.boolean(),
});
export type InfoReply = z.infer<typeof InfoReply>;

/** GET /access: what this caller may do here. */
export const AccessReply = z.object({
  permission: z.enum(PERMISSIONS),
  scope: Name,
  public: z.boolean(),
  /** Absent for an anonymous reader. */
  subject: z.string().optional(),
  tokenId: z.string().optional(),
  expiresAt: Timestamp.optional(),
  /** Of an OIDC token, as `owner/name`. */
  repository: z.string().optional(),
  /** The caller's rule has `adopt = true`, so it should tell the server its commit. */
  adoptable: z.literal(true).optional(),
  /** The server's clock. */
  now: Timestamp,
  /** For each scope that the request reads, a cursor that changes with each revocation. A scope that has none is absent. */
  revocations: z.record(Name, z.string()),
});
export type AccessReply = z.infer<typeof AccessReply>;

const ShortId = z.string().regex(/^[0-9a-f]{16}$/, { abort: true });

/** The builds that were purged from one scope at one time, by `shortContentId`. */
export const Revocation = z.object({ at: Timestamp, contents: z.array(ShortId) });
export type Revocation = z.infer<typeof Revocation>;

/** GET /revocations?of=SCOPE&after=CURSOR, oldest first. Without a cursor that the server knows, it lists them all. */
export const RevocationsReply = z.object({
  revocations: z.array(Revocation),
  /** The next request's `after`. Unless there is `more`, it is the access reply's, or empty if that has none. */
  cursor: z.string(),
  more: z.boolean(),
});
export type RevocationsReply = z.infer<typeof RevocationsReply>;

/** GET /scopes/check. A scope is not called `empty` if it is the token's own, or the server has yet to count. */
export const ScopeCheckReply = z.object({
  empty: z.boolean(),
  /** The scopes that an empty one may be a slip for. */
  similar: z.array(z.object({ name: Name, label: z.string().optional() })).max(3),
});
export type ScopeCheckReply = z.infer<typeof ScopeCheckReply>;

/** POST /lookup. Only `get` counts as hits and misses, and with `prefetch` as a download. All but `inspect` keep entries from eviction. */
export const LookupRequest = z.object({
  keys: batchOf(Digest),
  purpose: z.enum(["get", "prefetch", "put", "inspect"]).default("get"),
});
export type LookupRequest = z.infer<typeof LookupRequest>;

/** POST /nearest: each module's newest entries under any key. */
export const NearestRequest = z.object({
  modules: batchOf(z.object({ package: LeanName, module: LeanName })),
  limit: z.int().min(1).max(16).default(4),
});
export type NearestRequest = z.infer<typeof NearestRequest>;

const WantedModule = z.object({
  package: LeanName,
  module: LeanName,
  /** Its own key, and its implied one. */
  ownKeys: z.array(OwnKey).min(1).max(2),
  /** Those of earlier versions of its source, the latest first. They only say what its importers were built against. */
  formerKeys: z.array(OwnKey).max(8).optional(),
  /** Of its source. Without a former key that has entries, the entry with the nearest source stands in. */
  sketch: z.string().regex(SKETCH_PATTERN).optional(),
  /** Each is the position of an earlier module in this request, the build that the caller has, or null. */
  imports: z.array(z.union([z.int().min(0, { abort: true }), BuildId, z.null()])).max(LIMITS.importsPerEntry),
});
export type WantedModule = z.infer<typeof WantedModule>;

/** POST /lookup-own: for each module, the entries with its own key that were built against the most of its imports. */
export const OwnLookupRequest = z.object({
  modules: batchOf(WantedModule),
  /** As in an entry's `inputs`. */
  toolchain: z.string().max(256),
  /** With any of these, only entries that carry the signature of one count. The caller still checks it. */
  signers: z.array(z.string().max(64)).max(64).optional(),
  purpose: LookupRequest.shape.purpose,
});
export type OwnLookupRequest = z.infer<typeof OwnLookupRequest>;

/** The reply to all three. For each key or module, the caller's own scope comes first, and newer before older. */
export const EntriesReply = z.object({ entries: z.array(StoredEntry) });
export type EntriesReply = z.infer<typeof EntriesReply>;

/** POST /archives/download, answered with one frame for each digest in any order; POST /archives/missing. */
export const DigestsRequest = z.object({ digests: batchOf(Digest) });
export type DigestsRequest = z.infer<typeof DigestsRequest>;

export const MissingReply = z.object({ missing: z.array(Digest) });
export type MissingReply = z.infer<typeof MissingReply>;

/** The reply to POST /archives/upload, whose body is `archive` frames. */
export const UploadReply = z.object({ stored: Count, present: Count });
export type UploadReply = z.infer<typeof UploadReply>;

/** POST /entries */
export const PublishRequest = z.object({ entries: batchOf(Entry) });
export type PublishRequest = z.infer<typeof PublishRequest>;

/**
 * One result for each entry, in order. After `archive-missing`, upload the archive and publish again. A build is
 * `revoked` if its content was purged from this scope or the trusted one, and its `builtAt` is not after that.
 */
export const PublishReply = z.object({ results: z.array(z.enum(["stored", "present", "archive-missing", "revoked"])) });
export type PublishReply = z.infer<typeof PublishReply>;

const ModuleCount = Count.max(10_000_000);

/** POST /reports, answered 204: what a `get` could use. Only the client knows, so this alone makes the hit rate. */
export const ReportRequest = z.object({
  restored: ModuleCount,
  upToDate: ModuleCount,
  unconfirmed: ModuleCount,
  missed: ModuleCount,
  /** The misses that caused the others come first. */
  missedModules: z.array(LeanName).max(LIMITS.reportedMisses),
  /** The modules at the root of the misses, each with the number of other modules that missed because of it. */
  causes: z
    .array(z.object({ module: LeanName, importers: ModuleCount }))
    .max(LIMITS.reportedMisses)
    .optional(),
  /** How long the restored targets took to build, of those that were timed. Absent if none was. */
  savedSeconds: z.number().min(0).max(LIMITS.savedSeconds).optional(),
});
export type ReportRequest = z.infer<typeof ReportRequest>;
