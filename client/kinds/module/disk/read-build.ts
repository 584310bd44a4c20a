// Reads one module's outputs and trace from disk. What it gives is plain JSON, so that it can be recorded.

import { readFileSync } from "node:fs";
import { sha256 } from "../../../../protocol/digest.js";
import type { EntryFile } from "../../../../protocol/entry.js";
import { traceDigest } from "../../../checkout/records.js";
import { digestFile, type HexHash, hashString, toHex } from "../../../lake/hash.js";
import {
  isAddedSuffix,
  kindsWithSuffix,
  OUTPUT_KINDS,
  type OutputKind,
  type OutputStems,
  outputPath,
  type TraceKind,
} from "../../../lake/outputs.js";
import { withUnixLines } from "../../../lake/sources/source-reader.js";
import { compareWithTrace, type TraceFacts } from "../../../lake/traces/facts.js";
import { MISSING } from "../../../lake/traces/faults.js";
import { OLEAN_HEADER_BYTES, parseOleanHeader } from "../../../lake/traces/olean-header.js";
import { parseTrace, postponesCompilation, type Trace } from "../../../lake/traces/trace.js";
import { type LakeVersion, lakeVersion } from "../../../lake/versions.js";
import type { Reason } from "../../../lake/workspace.js";
import type { BuildFiles } from "../../../model/record.js";
import { FROM_TOOL } from "../../../model/trust.js";
import { errorMessage } from "../../../support/errors.js";
import { readRange } from "../../../support/files.js";
import { isSettled, readStamp, type Stamp, sameStamp } from "../../../support/stamp.js";

export interface ReadTask {
  stems: OutputStems;
  isModuleFile: boolean;
  /** An earlier reading. The files that have not changed since are not hashed again. */
  known?: BuildFiles;
}

export type ReadBuild = BuildFiles & { facts: TraceFacts };

/** Or why there is no whole build. */
export function readBuild(task: ReadTask): ReadBuild | Reason {
  try {
    return readFiles(task);
  } catch (error) {
    return MISSING.unreadable(errorMessage(error));
  }
}

/** Whether every file is sure to be in the build folder, as it was read. */
export function isUntouched(build: BuildFiles, stems: OutputStems): boolean {
  return Object.values(build.stamps).every((stamp) => isSettled(stamp, build.readAt)) && hasSameStamps(build, stems);
}

export function hasSameStamps(build: BuildFiles, stems: OutputStems): boolean {
  try {
    return Object.entries(build.stamps).every(([kind, it]) => sameStamp(it, readStamp(outputPath(stems, kind))));
  } catch {
    // Reading it afresh reports the error.
    return false;
  }
}

/** Lake's hash of a source, unless the file is no longer the one that has this digest. */
export function readSourceHash(path: string, digest: string): HexHash | undefined {
  try {
    const text = withUnixLines(readFileSync(path));
    return sha256(text) === digest ? toHex(hashString(text)) : undefined;
  } catch {
    return undefined;
  }
}

const HIDDEN_FROM_IMPORTERS = new Set(["ilean", "c", "bc"]);

/**
 * Names one build of a module, so that Lake gives importers one hash for one id.
 * A `module` file must pass the ids of its imports, undefined for one that is not built: its depHash covers only their
 * public parts, and its importers may hash the rest.
 */
export function buildId(depHash: string, files: readonly EntryFile[], imports: (string | undefined)[] = []): string {
  const visible = files.filter((file) => !HIDDEN_FROM_IMPORTERS.has(file.kind));
  const fileLines = visible.map((file) => `${file.kind} ${file.sha256}`).sort();
  const importLines = imports.map((id) => `import ${id ?? "none"}`);
  return sha256(["build 1", depHash, ...fileLines, ...importLines].join("\n")).slice(0, 32);
}

function readFiles({ stems, isModuleFile, known }: ReadTask): ReadBuild | Reason {
  const readAt = Date.now();
  const stamps: Record<string, Stamp> = {};
  const path = (kind: OutputKind | TraceKind) => outputPath(stems, kind);
  const exists = (kind: OutputKind | TraceKind) => {
    const stamp = stamps[kind] ?? readStamp(path(kind));
    if (stamp !== undefined) stamps[kind] = stamp;
    return stamp !== undefined;
  };

  if (!exists("trace")) return exists("olean") ? MISSING.incomplete(["trace"]) : MISSING.notBuilt;
  const text = readFileSync(path("trace"), "utf8");
  const trace = parseTrace(text);
  if (trace === undefined) return MISSING.badTrace;
  const header = exists("olean") ? parseOleanHeader(readRange(path("olean"), 0, OLEAN_HEADER_BYTES)) : undefined;
  const version = lakeVersion(header?.version);

  const absent = requiredKinds(trace, isModuleFile, version).filter((kind) => !exists(kind));
  if (absent.length > 0) return trace.isSynthetic ? FROM_TOOL["artifact-cache"] : MISSING.incomplete(absent);
  // A trace that lists no outputs leaves open whether this toolchain writes these.
  if (trace.outputs === undefined) (isModuleFile ? OUTPUT_KINDS : (["bc"] as const)).forEach(exists);

  const added: OutputKind[] = [];
  for (const suffix of Object.keys(trace.outputs ?? {}).filter(isAddedSuffix)) {
    const kind = kindsWithSuffix(suffix).find(exists);
    if (kind !== undefined) added.push(kind);
    else trace.unknown = trace.unknownOutput = `a .${suffix} file that is not beside its other outputs`;
  }

  const build: BuildFiles = { files: [], byteHashes: {}, traceDigest: traceDigest(text), stamps, readAt };
  for (const kind of [...OUTPUT_KINDS, ...added.sort()]) {
    const stamp = stamps[kind];
    if (stamp === undefined) continue;
    const [size] = stamp;
    const { sha256, hash } = recall(known, kind, stamp) ?? digestFile(path(kind), size, version.fileHash);
    build.files.push({ kind, size, sha256 });
    build.byteHashes[kind] = hash;
  }
  return { ...build, facts: { isModuleFile, header, ...compareWithTrace(build.byteHashes, trace, version) } };
}

function recall(known: BuildFiles | undefined, kind: OutputKind, stamp: Stamp) {
  if (known === undefined || !sameStamp(stamp, known.stamps[kind]) || !isSettled(stamp, known.readAt)) return undefined;
  const [sha256, hash] = [known.files.find((file) => file.kind === kind)?.sha256, known.byteHashes[kind]];
  return sha256 && hash ? { sha256, hash } : undefined;
}

function requiredKinds(trace: Trace, isModuleFile: boolean, version: LakeVersion): (OutputKind | TraceKind)[] {
  const required = new Set<OutputKind | TraceKind>(["olean", "ilean", "c"]);
  for (const kind of isModuleFile ? version.moduleOutputs : []) required.add(kind);
  if (isModuleFile && postponesCompilation(trace)) required.add("ir.trace");
  for (const kind of OUTPUT_KINDS) if (trace.outputs?.[kind] !== undefined) required.add(kind);
  return [...required];
}
