// The requests and replies that manage a server. Durations are in seconds.
import { z } from "zod";
import { StoredEntry } from "./entry.js";
import { LIMITS } from "./limits.js";
import { PERMISSIONS } from "./names.js";
import { Count, Digest, LeanName, Name, Timestamp } from "./schemas.js";

/** POST /v1/tokens, answered 201. Strict, because a mistyped limit would otherwise make a broader token. */
export const CreateTokenRequest = z.strictObject({
  permission: z.enum(PERMISSIONS),
  /** Absent: every cache. */
  caches: z.array(Name).min(1).max(100).optional(),
  scope: Name.optional(),
  expiresIn: z.int().positive().optional(),
  name: z.string().min(1).max(200).optional(),
});
export type CreateTokenRequest = z.infer<typeof CreateTokenRequest>;

export const CreateTokenReply = z.object({ id: z.string(), token: z.string(), lakeKey: z.string() });
export type CreateTokenReply = z.infer<typeof CreateTokenReply>;

export const TokenInfo = z.object({
  id: z.string(),
  permission: z.enum(PERMISSIONS),
  caches: z.array(Name).optional(),
  scope: Name.optional(),
  name: z.string().optional(),
  createdAt: Timestamp,
  /** The id of the token that made it, and whose revocation ends it. */
  createdBy: z.string().optional(),
  expiresAt: Timestamp.optional(),
  /** Of the token or its lakeKey. Absent if there is none on record. */
  lastUsedAt: Timestamp.optional(),
});
export type TokenInfo = z.infer<typeof TokenInfo>;

/**
 * DELETE /v1/tokens/{id} revokes a token, and unless `?keepCreated=true` those that it made, at any remove. It spares the
 * caller's own and what that made. The answer is 204 if no other token was revoked.
 */
export const RevokeTokenReply = z.object({ alsoRevoked: z.array(TokenInfo) });

/** GET /v1/tokens */
export const TokensReply = z.object({
  tokens: z.array(TokenInfo),
  /** Uses before then may have been lost with the index. */
  usesRecordedSince: Timestamp,
});

/** Null is the server's default, and 0 is no limit. */
const Bound = Count.nullable();

const cacheSettings = {
  public: z.boolean(),
  maxBytes: Bound,
  maxIdle: Bound,
  /** For all untrusted scopes together, apart from `maxBytes`. */
  untrustedMaxBytes: Bound,
  untrustedMaxIdle: Bound,
};

/** PUT /v1/caches/{cache} creates the cache or changes the settings named, and is answered with {@link CacheInfo}. */
export const CacheSettingsRequest = z.strictObject(cacheSettings).partial();
export type CacheSettingsRequest = z.infer<typeof CacheSettingsRequest>;

export const CacheInfo = z.object({
  name: Name,
  ...cacheSettings,
  /** Those in force: the cache's own, or else the server's. */
  limits: z.object({ maxBytes: Count, maxIdle: Count, untrustedMaxBytes: Count, untrustedMaxIdle: Count }),
  storedBytes: Count,
  entries: Count,
  /** Its index is being rebuilt, or cannot be. Both figures are then 0. */
  unavailable: z.boolean().optional(),
});
export type CacheInfo = z.infer<typeof CacheInfo>;

/** GET /v1/caches: those that the caller may read. */
export const CachesReply = z.object({ caches: z.array(CacheInfo) });

/** DELETE /v1/caches/{cache}: what it held, or 0 if it was unavailable. Unless `finished`, that is still being removed. */
export const DeleteCacheReply = z.object({
  entries: Count,
  storedBytes: Count,
  finished: z.boolean(),
  /** Those that named only this cache are revoked. The others keep their other caches. */
  tokens: z.object({ revoked: Count, narrowed: Count }),
  /** For people: the rules in the server's configuration that would open a new cache of this name. */
  oidcRules: z.array(z.string()),
});
export type DeleteCacheReply = z.infer<typeof DeleteCacheReply>;

const Share = z.object({ name: z.string(), label: z.string().optional(), bytes: Count, entries: Count });
export type Share = z.infer<typeof Share>;

/** Each list has the largest shares first, and may leave out the smallest. */
const Usage = z.object({
  countedAt: Timestamp,
  bytes: Count,
  entries: Count,
  objects: Count,
  package: z.array(Share),
  toolchain: z.array(Share),
  scope: z.array(Share),
  uploader: z.array(Share),
  /** Bytes that have no package or toolchain: the stock clients' files, and archives that no entry names. */
  withoutPackage: z.object({ lake: Count, mathlib: Count, unnamed: Count }),
});
export type Usage = z.infer<typeof Usage>;

/** GET /v1/caches/{cache}/usage. While the server is `counting`, `usage` is the count before, if there was one. */
export const UsageReply = z.object({ usage: Usage.optional(), counting: z.boolean() });
export type UsageReply = z.infer<typeof UsageReply>;

const ScopeInfo = z.object({
  name: Name,
  /** Of a scope that an OIDC rule made: the repository, and the pull request or branch. */
  label: z.string().optional(),
  uploader: z.string().optional(),
  lastUploadAt: Timestamp,
  /** As last counted. */
  entries: Count.optional(),
  bytes: Count.optional(),
});
export type ScopeInfo = z.infer<typeof ScopeInfo>;

/** GET /v1/caches/{cache}/scopes: the most recently written of the `total` untrusted scopes that the caller may read. */
export const ScopesReply = z.object({ scopes: z.array(ScopeInfo), total: Count, counting: z.boolean() });
export type ScopesReply = z.infer<typeof ScopesReply>;

/** POST /v1/caches/{cache}/purge removes the entries that meet every condition given; it needs at least one. */
export const PurgeRequest = z.strictObject({
  keys: z.array(Digest).min(1).max(LIMITS.batchItems).optional(),
  /** `*` stands for any text. As in a lakefile, `A.*` is A and all below it, and `A.+` only what is below. */
  module: LeanName.optional(),
  package: LeanName.optional(),
  /** As the cache's usage names it. */
  toolchain: z.string().min(1).max(256).optional(),
  /** A token's id or an OIDC subject. */
  uploader: z.string().min(1).optional(),
  scope: Name.optional(),
  since: Timestamp.optional(),
  until: Timestamp.optional(),
  dryRun: z.boolean().optional(),
  /** True unless given. False only frees space: the machines that hold these builds keep them, and may upload them. */
  revoke: z.boolean().optional(),
});
export type PurgeRequest = z.infer<typeof PurgeRequest>;

export const PurgeReply = z.object({ entries: Count });
export type PurgeReply = z.infer<typeof PurgeReply>;

/** GET /v1/caches/{cache}/entries is answered with one of these on each line: every scope's entries, at one moment. */
export const EntriesPage = z.object({
  entries: z.array(StoredEntry),
  /** Only on the last line. The entries that were in missing pages of the journal are not listed. */
  end: z.object({ missingPages: Count }).optional(),
});
export type EntriesPage = z.infer<typeof EntriesPage>;

/** POST /v1/caches/{cache}/entries/remove revokes these, leaves the keys' other entries, and is answered with {@link RemoveReply}. */
export const RemoveRequest = z.strictObject({
  /** `body` is the SHA-256 of the entry's body. */
  entries: z.array(z.strictObject({ scope: Name, key: Digest, body: Digest })).max(LIMITS.batchItems),
});
export type RemoveRequest = z.infer<typeof RemoveRequest>;

export const RemoveReply = z.object({ entries: Count });

/**
 * With `?progress=true`, a purge is answered in lines of JSON: these, and then a {@link PurgeReply} or an error.
 * A client whose connection broke asks again with `&resume=ID`.
 */
export const PurgeProgress = z.object({
  id: z.string(),
  phase: z.enum(["waiting", "reading", "removing"]),
  /** Entries and objects, in this phase. */
  done: Count,
  total: Count,
});
export type PurgeProgress = z.infer<typeof PurgeProgress>;
export const PURGE_LINES_TYPE = "application/x-ndjson";

/** PUT /v1/caches/{cache}/pins/{pin} keeps these keys' trusted entries, and is answered with {@link PinInfo}. */
export const PinRequest = z.object({ keys: z.array(Digest).min(1).max(LIMITS.keysPerPin) });
export type PinRequest = z.infer<typeof PinRequest>;

export const PinInfo = z.object({ name: Name, keys: Count, createdAt: Timestamp });
export type PinInfo = z.infer<typeof PinInfo>;

/** GET /v1/caches/{cache}/pins. DELETE on one pin is answered 204. */
export const PinsReply = z.object({ pins: z.array(PinInfo) });
