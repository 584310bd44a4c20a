// Who made a build that has no record. "Compiled here" needs evidence: Lake logs what it ran, which a cache leaves out,
// and writes the trace in place, where an archive's files keep an older modification time than their change time.
import { join } from "node:path";
import type { Package } from "../lake/workspace.js";
import { distinctOrigins, type Foreign, foreignIn, isInherited, type Origin } from "../model/origin.js";
import type { BuildRecord } from "../model/record.js";
import type { Target } from "../model/target.js";
import { namesIn } from "../support/files.js";
import type { Stamp } from "../support/stamp.js";

/** Says that Lake has been building here, and that little time has passed since each of its builds. */
export interface Watch {
  since: number;
  /** Whether this process started Lake, and so knows its variables. */
  isOwnBuild: boolean;
  /** The keys that a module had then. */
  keysThen(target: Target): { key: string; untraced: string } | undefined;
}

export interface Evidence {
  /** Who wrote the trace: Lake after a build, Lake after a hit in its artifact cache, this client, or another one. */
  writer: "lake" | "artifact-cache" | "lake-cache" | "mathlib" | "other";
  owner: Package;
  trace: Stamp;
  /** The files' times are not those that a compilation leaves. */
  isCopy?: boolean;
  /** The trace has the paths that the checkout has. */
  namesThisFolder?: boolean;
}

/** Windows may set a new file's two times a moment apart. */
export const SAME_MOMENT_MS = 500;

/** `below` gives the origins that it inherits, should it have been compiled here. */
export function originByEvidence(
  { owner, writer, trace, isCopy, namesThisFolder }: Evidence,
  watch: Watch | undefined,
  below: () => Foreign[],
): Origin {
  if (writer === "lake-cache") return { type: "unknown" };
  if (writer !== "lake") return { type: "brought", by: writer };
  const [, modified, changed] = trace;
  const isWatched = watch !== undefined && watch.since <= modified && modified <= changed;
  const isWrittenInPlace = Math.abs(changed - modified) < SAME_MOMENT_MS && !isCopy;
  // A `chmod` moves the change time too.
  const isCompiled = isWatched || isWrittenInPlace || (namesThisFolder && !isCopy && !hasDownload(owner));
  return isCompiled ? { type: "compiled", at: modified, on: below() } : { type: "brought", by: "archive" };
}

/** Lake leaves the archive of a release, or of Reservoir's build, beside the build folder. */
const hasDownload = ({ dir }: Package) =>
  namesIn(join(dir, ".lake")).some((name) => /\.(barrel|gz)(\.trace)?$/.test(name));

/** What a build inherits from one of its inputs. */
export function inheritedFrom(owner: Package, record: BuildRecord | undefined): Foreign[] {
  return record && !record.isRemoved && isInherited({ package: owner }, record.origin) ? foreignIn(record.origin) : [];
}

export function withInheritance<Old extends BuildRecord>(old: Old, below: () => Foreign[]): Old {
  if (!old.lacksInheritance || old.origin.type !== "compiled") return old;
  return { ...old, origin: { ...old.origin, on: below() }, lacksInheritance: undefined };
}

/** For a build that involves native code. No trace lists all that a linker read or Lean loaded. */
export function inheritedFromAll(packages: Package[], recordsOf: (owner: Package) => Map<string, BuildRecord>) {
  return distinctOrigins(
    packages.flatMap((owner) => [...recordsOf(owner).values()].flatMap((it) => inheritedFrom(owner, it))),
  );
}
