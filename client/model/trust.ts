// The two functions that decide all trust, for every kind of target and wherever a build lies.
import type { EntryFile } from "../../protocol/entry.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import { shortContentId } from "../../protocol/revocation.js";
import type { Reason } from "../lake/workspace.js";
import { type Foreign, foreignIn, type Origin, type Tool } from "./origin.js";

/** What one run's settings accept. */
export interface Trust {
  /** See `cacheId`. Absent when no server is set. */
  cache: string | undefined;
  /** Whether the user named the server, and not a checked-out file. */
  isUsersCache: boolean;
  /** Read besides the trusted scope, and written. */
  scope: string;
  /** Other scopes that are read. */
  reads: string[];
  /** Those of `reads` whose builds may become trusted, and the tree that they were written at if that is why. */
  adopted?: { scopes: string[]; tree?: string };
  /** Empty: a download needs no signature. */
  keys: string[];
  /** Whether other tools' builds, which nobody has signed, may be taken from the local store. */
  takesOtherTools: boolean;
  /** By scope and `shortContentId`, when a build was last purged, by the server's clock. */
  revocations: Record<string, Record<string, number>>;
  /** The server's clock less this machine's. */
  clockSkewMs: number;
}

interface Judged {
  origin: Origin;
  files: EntryFile[];
}

export const REVOKED: Reason = { code: "revoked", message: "was purged from the cache, and must be compiled again" };
export const FROM_MATHLIB: Reason = { code: "from-mathlib", message: "came from Mathlib's cache" };

const UNPACKED = {
  code: "from-other-tool",
  message: "was not compiled here, but unpacked by another tool; `put --package NAME` vouches for its package",
};
export const FROM_TOOL: Record<Tool, Reason> = {
  archive: UNPACKED,
  other: UNPACKED,
  mathlib: FROM_MATHLIB,
  "artifact-cache": {
    code: "in-artifact-cache",
    message: "came out of Lake's artifact cache, which keeps neither its warnings nor who made it",
  },
};

/** Undefined if the build may be used. What another tool put in the checkout is the user's own doing, and stays. */
export function whyNotUse(build: Judged, trust: Trust, place: "checkout" | "store" | "server"): Reason | undefined {
  // A shell that names no server takes back nothing that the user chose in another.
  const chosen =
    place === "checkout" && foreignIn(build.origin).find((it) => it.type === "downloaded" && it.isUsersCache);
  const cache = trust.cache ?? (chosen && chosen.type === "downloaded" ? chosen.cache : undefined);
  return firstObjection(build, { ...trust, cache }, () => place === "checkout" || trust.takesOtherTools);
}

/** Undefined if it may be uploaded under these settings. The user has asked to vouch for what `tools` brought. */
export function whyNotShare(build: Judged, trust: Trust, tools: Tool[]): Reason | undefined {
  // One untrusted scope may build on another, as a stacked pull request does.
  const reads = trust.scope === TRUSTED_SCOPE ? (trust.adopted?.scopes ?? []) : trust.reads;
  return firstObjection(build, { ...trust, reads }, (tool) => tools.includes(tool));
}

/** The scope that a build is to be promoted from, if any. */
export function adoptedScopeOf(origin: Origin, { adopted }: Pick<Trust, "adopted">): string | undefined {
  return origin.type === "downloaded" && adopted?.scopes.includes(origin.scope) ? origin.scope : undefined;
}

function firstObjection(build: Judged, trust: Trust, accepts: (tool: Tool) => boolean): Reason | undefined {
  for (const foreign of foreignIn(build.origin)) {
    const reason = objectionTo(foreign, trust, accepts);
    if (reason === undefined) continue;
    return foreign === build.origin ? reason : { ...reason, message: `rests on a build that ${reason.message}` };
  }
  return isRevoked(build, trust) ? REVOKED : undefined;
}

function objectionTo(origin: Foreign, { cache, scope, reads, keys }: Trust, accepts: (tool: Tool) => boolean) {
  if (origin.type === "brought") return accepts(origin.by) ? undefined : FROM_TOOL[origin.by];
  if (origin.type === "unknown") {
    return { code: "from-other-scope", message: "was downloaded, and the record of where from is lost" };
  }
  if (origin.cache !== cache) return { code: "from-other-cache", message: "was downloaded from another cache" };
  if (origin.scope !== TRUSTED_SCOPE && origin.scope !== scope && !reads.includes(origin.scope)) {
    return { code: "from-other-scope", message: `was downloaded from the scope ${origin.scope}` };
  }
  if (keys.length === 0 || keys.includes(origin.signer ?? "")) return undefined;
  return { code: "unverified-download", message: "was downloaded without the signature of a key that is trusted here" };
}

/** Lean is deterministic, so only its time tells a sound rebuild from the purged build. */
function isRevoked({ origin, files }: Judged, trust: Trust): boolean {
  // Mathlib's client would only bring it again.
  if (origin.type === "brought" && origin.by === "mathlib") return false;
  const scopes = [TRUSTED_SCOPE, origin.type === "downloaded" ? origin.scope : trust.scope];
  const purges = scopes.flatMap((scope) => trust.revocations[scope]?.[shortContentId(files)] ?? []);
  return purges.some((at) => at >= (builtAtOf(origin, trust) ?? 0));
}

/** By the server's clock, where it is known. */
export function builtAtOf(origin: Origin, { clockSkewMs }: Trust): number | undefined {
  if (origin.type === "compiled") return Math.max(0, Math.round(origin.at + clockSkewMs));
  return origin.type === "downloaded" ? origin.builtAt : undefined;
}
