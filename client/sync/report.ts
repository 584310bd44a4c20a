import { layoutOf, type Target } from "../model/target.js";
import type { LakeCacheError } from "../support/errors.js";
import { readStamp } from "../support/stamp.js";
import type { Finder } from "./find.js";
import type { MissCode, Run } from "./run.js";

export type Standing = "restored" | "upToDate" | "unconfirmed" | "missed";

export interface Finding {
  standing: Standing;
  isNeeded: boolean;
  /** Of a needed target that is not a hit, where the cause is known. */
  miss?: Miss;
  /** How long this build of it took, or for a miss some other build, if that was timed. */
  buildMs?: number;
}

/** Why a target cannot come from the cache. */
export interface Miss {
  name: string;
  /** Stable. */
  code: string;
  /** Reads well after "Module.Name: ". */
  message: string;
  /** Reads well after "12 modules miss because". Misses with one root cause have the same words here. */
  cause: string;
  /** The import that passed the miss on, and so on down to the root cause. */
  below?: Miss;
  /** How long the nearest of its other builds took, if those were looked at. */
  buildMs?: number;
}

/** The way to ask the server for a target's other entries, or why there is none. */
export type History = NonNullable<Finder["nearest"]> | LakeCacheError | "offline";

/** What to say of one target, and of many. */
const PHRASES: Record<MissCode, [one: string, many: string]> = {
  unsigned: ["its entry is not signed, and trusted keys are set", "their entries are not signed"],
  "untrusted-signer": ["its entry is signed by a key that is not trusted", "their signer is not trusted"],
  "bad-signature": ["its entry was changed after it was signed", "their entries were changed after signing"],
  "unknown-files": ["its entry lists files that this release does not know", "their entries list unknown files"],
  "no-warnings": [
    "its entry came out of Lake's artifact cache, without its warnings",
    "their entries lack their warnings",
  ],
  revoked: ["its build was purged, and nobody has compiled it since", "their builds were purged"],
  "unknown-encoding": ["its archive needs a newer lake-cache", "their archives need a newer lake-cache"],
  "archive-gone": ["its archive is gone; the next `put` brings it back", "their archives are gone"],
  "archive-damaged": ["its archive does not hold what its entry says", "their archives are damaged"],
  "cannot-write": ["its files could not be written", "their files could not be written"],
  "lake-at-work": [
    "a running Lake has built it or is building it",
    "a running Lake has built them or is building them",
  ],
  "file-in-the-way": ["a file that Lake has not traced is in its place", "untraced files are in their place"],
  "other-libraries": [
    "it loads native code, and no build of it is known to have loaded the libraries that are made here",
    "they load native code, and no build is known to have loaded the libraries that are made here",
  ],
  "unknown-variables": [
    "it reads variables, which the command may set",
    "they read variables, which the command may set",
  ],
  "lake-refuses": ["Lake does not accept its cached build here", "Lake does not accept their cached builds here"],
  offline: ["it is not in the local store", "they are not in the local store"],
  "server-failed": ["the server could not be used", "the server could not be used"],
  "not-in-cache": ["its key is not in the cache", "their keys are not in the cache"],
};

export function phrased({ name }: Target, code: MissCode): Miss {
  const [message, cause] = PHRASES[code];
  return { name, code, message, cause };
}

/** The fault that this run met with the target's result, if any. */
export function faultOf({ faults }: Run, target: Target, history: History): Miss | undefined {
  const fault = faults.get(target);
  return fault && phrased(target, history === "offline" && fault === "archive-gone" ? "offline" : fault);
}

export function standingOf(
  { written }: Run,
  target: Target,
  chosen: { inPlace: boolean } | undefined,
  isConfirmed: boolean,
): Standing {
  if (chosen === undefined) return "missed";
  if (!isConfirmed) return "unconfirmed";
  return written.has(target) || !chosen.inPlace ? "restored" : "upToDate";
}

export const isHit = ({ standing }: Finding) => standing === "restored" || standing === "upToDate";

/** Returns a function that names the hits whose trace has been written since, which Lake does only when it builds. */
export function watchHits(findings: Map<Target, Finding>): () => string[] {
  const writtenAt = (target: Target) => readStamp(layoutOf(target).traces.trace)?.[1];
  const hits = [...findings].flatMap(([target, finding]) => (isHit(finding) ? { target, at: writtenAt(target) } : []));
  return () => hits.filter(({ target, at }) => writtenAt(target) !== at).map(({ target }) => target.name);
}
