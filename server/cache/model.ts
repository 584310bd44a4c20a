import { TRUSTED_SCOPE } from "../../protocol/names.js";

export const PROTOCOLS = ["native", "lake", "mathlib"] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** Where a request reads and writes. The cache exists. */
export interface Place {
  cache: string;
  scope: string;
  /** Other scopes that a look-up or a download reads. A writer has none. */
  alsoReads?: readonly string[];
}

/** What an OIDC token's claims say of its holder. */
export interface CiJob {
  issuer: string;
  /** As `owner/name`. */
  repository: string;
  repositoryId?: string;
  pullRequest?: number;
  /** If its rule has `adopt = true`: that rule's id, and the commit that the job runs on. */
  adopt?: { rule: string; commit: string };
}

export interface Writer extends Place {
  /** Recorded with what is stored, so that it can be purged: a token's id or an OIDC subject. */
  uploader: string;
  /** For people: what an OIDC rule made the scope's name from. */
  scopeLabel?: string;
  job?: CiJob;
}

/** All untrusted scopes of a cache share one quota and one idle age. */
export type Trust = "trusted" | "untrusted";

export function trustOf(scope: string): Trust {
  return scope === TRUSTED_SCOPE ? "trusted" : "untrusted";
}

/** The scopes that a reader sees, its own first. */
export function scopesReadBy(scope: string): string[] {
  return scope === TRUSTED_SCOPE ? [scope] : [scope, TRUSTED_SCOPE];
}

/** The same with those that the request adds, in the order in which they are searched. */
export function scopesReadAt({ scope, alsoReads = [] }: Place): string[] {
  return [...new Set([scope, ...alsoReads.filter((other) => other !== TRUSTED_SCOPE), TRUSTED_SCOPE])];
}

export const REMOVAL_REASONS = ["size", "idle", "abandoned", "lost", "purged"] as const;
export type RemovalReason = (typeof REMOVAL_REASONS)[number];
