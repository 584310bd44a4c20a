import { PERMISSIONS, type Permission } from "../../protocol/names.js";
import type { CiJob } from "../cache/model.js";

/** Whoever showed a valid credential, and what it allows. */
export interface Principal {
  /** For people: a token's name or id, or an OIDC subject. */
  subject: string;
  permission: Permission;
  /** Absent: every cache. */
  caches?: readonly string[];
  /** Absent: whichever the request names. */
  scope?: string;
  scopeLabel?: string;
  job?: CiJob;
  tokenId?: string;
  expiresAt?: number;
}

export function permits(held: Permission, needed: Permission): boolean {
  return PERMISSIONS.indexOf(held) >= PERMISSIONS.indexOf(needed);
}

export function coversCache({ caches }: Principal, cache: string): boolean {
  return caches === undefined || caches.includes(cache);
}

/** Undefined if there is no credential, or it is for other caches. */
export function asMember(principal: Principal | undefined, cache: string): Principal | undefined {
  return principal !== undefined && coversCache(principal, cache) ? principal : undefined;
}

/** Whether a token for these caches, or for all if there is no list, lies within the principal's own. */
export function coversCaches(principal: Principal, caches: readonly string[] | undefined): boolean {
  return caches === undefined ? principal.caches === undefined : caches.every((cache) => coversCache(principal, cache));
}
