// The requests and replies that find other scopes' builds, and promote them. Paths are under /v1/caches/{cache}.
// `?read=NAME`, given up to `LIMITS.scopesRead` times beside `?scope=`, makes /access, /revocations, /lookup,
// /lookup-own, /nearest and /archives/download read those scopes after the caller's own and before the trusted one.
import { z } from "zod";
import { Entry } from "./entry.js";
import { LIMITS } from "./limits.js";
import { Digest, Name } from "./schemas.js";

/** The id of a git commit or tree: a SHA-1 or a SHA-256. */
export const GitId = z.string().regex(/^[0-9a-f]{40}(?:[0-9a-f]{24})?$/, "must be a git object's id in lower-case hex");

/**
 * PUT /scopes/commit, answered 204, for the writer of an adoptable scope. The server learns the scope's tree from
 * it, once git's hash of it has proved to be the commit that the token names.
 */
export const CommitRequest = z.object({
  /** What `git cat-file commit HEAD` prints, in base64. */
  object: z
    .string()
    .max(LIMITS.commitObjectBytes)
    .regex(/^[A-Za-z0-9+/]*={0,2}$/, "must be base64"),
});
export type CommitRequest = z.infer<typeof CommitRequest>;

export const FoundScope = z.object({
  name: Name,
  /** As `owner/name`. Absent for a scope that no OIDC token wrote, which only /scopes/having lists. */
  repository: z.string().optional(),
  pullRequest: z.int().positive().optional(),
  label: z.string().optional(),
});
export type FoundScope = z.infer<typeof FoundScope>;

/**
 * GET /scopes/find?pr=NUMBER or ?tree=ID: the scopes that the caller may read, newest first. `pr` goes by their
 * recorded origin. `tree` lists the adoptable scopes of that tree, in the repository of the caller's OIDC token.
 */
export const FoundScopesReply = z.object({ scopes: z.array(FoundScope) });
export type FoundScopesReply = z.infer<typeof FoundScopesReply>;

/**
 * POST /scopes/having, answered with {@link FoundScopesReply}: up to three untrusted scopes that have entries under
 * these keys, and that the caller may read but is not reading. The one with the most keys comes first.
 */
export const HavingRequest = z.object({ keys: z.array(Digest).min(1).max(32) });
export type HavingRequest = z.infer<typeof HavingRequest>;

/**
 * POST /promote, for a writer of the trusted scope, is answered with a `PublishReply`. An entry is `archive-missing`
 * unless `from` holds one with the same archive and files, under the same key or own key.
 */
export const PromoteRequest = z.object({
  from: Name,
  /** If given, `from` must be adoptable for this tree and this caller. */
  tree: GitId.optional(),
  entries: z.array(Entry).max(LIMITS.batchItems),
});
export type PromoteRequest = z.infer<typeof PromoteRequest>;
