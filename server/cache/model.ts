import { TRUSTED_SCOPE } from "../../protocol/names.js";

export const PROTOCOLS = ["native", "lake", "mathlib"] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** Where a request reads and writes. The cache exists. */
export interface Place {
  cache: string;
  scope: string;
}

export interface Writer extends Place {
  /** Recorded with what is stored, so that it can be purged: a token's id or an OIDC subject. */
  uploader: string;
  /** For people: what an OIDC rule made the scope's name from. */
  scopeLabel?: string;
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

export const REMOVAL_REASONS = ["size", "idle", "abandoned", "lost", "purged"] as const;
export type RemovalReason = (typeof REMOVAL_REASONS)[number];
