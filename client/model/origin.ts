// An origin says who made a build. Compiling runs the code of what it imports or loads, so a build that was compiled
// here also carries the origins of all the foreign builds below it.
import type { Target } from "./target.js";

export type Origin = Compiled | Foreign;
export type Foreign = Downloaded | Brought | { type: "unknown" };

export interface Compiled {
  type: "compiled";
  /** By this machine's clock. */
  at: number;
  on: Foreign[];
}

export interface Downloaded {
  type: "downloaded";
  /** See `cacheId`. */
  cache: string;
  /** The user named the server, and not a checked-out file. */
  isUsersCache?: true;
  scope: string;
  /** The trusted key whose signature was checked. */
  signer?: string;
  /** When its uploader compiled it, by the server's clock. */
  builtAt?: number;
}

export interface Brought {
  type: "brought";
  by: Tool;
}

/** `archive` is whatever unpacks or copies a whole build folder: Reservoir, a release, a CI job's cache. */
export type Tool = "archive" | "mathlib" | "artifact-cache" | "other";

export const foreignIn = (origin: Origin): Foreign[] => (origin.type === "compiled" ? origin.on : [origin]);

/**
 * Whether what is built on a target inherits its origin. A build from nothing gets its pinned dependencies and Mathlib
 * from the same tools, and an importer is only ever used beside the very bytes that it was compiled against.
 */
export function isInherited({ package: owner }: Pick<Target, "package">, origin: Origin): boolean {
  return origin.type !== "brought" || (origin.by !== "mathlib" && owner.kind !== "git");
}

/** Each once, in a fixed order, and without the times of single builds. */
export function distinctOrigins(origins: Foreign[]): Foreign[] {
  const timeless = origins.map((it) => (it.type === "downloaded" ? { ...it, builtAt: undefined } : it));
  return [...new Set(timeless.map((it) => JSON.stringify(it)))].sort().map((text) => JSON.parse(text));
}

/** Whether the same settings accept both, revocations aside. */
export function isSameOrigin(a: Origin, b: Origin): boolean {
  const spell = (origin: Origin) => JSON.stringify([origin.type, distinctOrigins(foreignIn(origin))]);
  return spell(a) === spell(b);
}
