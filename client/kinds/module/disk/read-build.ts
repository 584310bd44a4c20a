// Reads one module's outputs and trace from disk. What it gives is plain JSON, so that it can be recorded.
import { readFileSync } from "node:fs";
import { sha256 } from "../../../../protocol/digest.js";
import type { EntryFile } from "../../../../protocol/entry.js";
import { findArtifact } from "../../../lake/artifact-cache.js";
import { digestFile, fold, fromHex, type HexHash, hashString, mix, NIL, toHex } from "../../../lake/hash.js";
import { OUTPUT_KINDS, type OutputKind, type OutputStems, outputPath, type TraceKind } from "../../../lake/outputs.js";
import { FAULTS, type Fault, MISSING } from "../../../lake/traces/faults.js";
import type { OutputHashes } from "../../../lake/traces/input-hashes.js";
import { OLEAN_HEADER_BYTES, type OleanHeader, parseOleanHeader } from "../../../lake/traces/olean-header.js";
import { type RecordedInputs, recordedInputs } from "../../../lake/traces/recorded-inputs.js";
import { parseTrace, postponesCompilation, type Trace } from "../../../lake/traces/trace.js";
import { type LakeVersion, lakeVersion } from "../../../lake/versions.js";
import type { Reason } from "../../../lake/workspace.js";
import { errorMessage } from "../../../support/errors.js";
import { readRange } from "../../../support/files.js";
import { isSettled, readStamp, type Stamp, sameStamp } from "../../../support/stamp.js";

/** What the files of one build are. */
export interface BuildFiles {
  /** In the order of `OUTPUT_KINDS`. */
  files: EntryFile[];
  /** Lake's hash of each file's bytes, which some versions mix once more. */
  byteHashes: OutputHashes;
  traceDigest: string;
  /** By kind, the traces included. Each was taken after `readAt`, and before its file was read. */
  stamps: Record<string, Stamp>;
  readAt: number;
  /** By kind, the paths of the outputs that are only in Lake's artifact cache. */
  artifacts?: Partial<Record<string, string>>;
}

/** What a build's trace and the header of its `.olean` say. */
export interface TraceFacts {
  /** Whether the files were looked for as those of a `module` file. */
  isModuleFile: boolean;
  depHash: HexHash;
  /** Absent when the `.olean` has none. */
  header?: OleanHeader;
  /** The name of the toolchain's folder, where the trace logs that one of elan's ran. */
  elanFolder?: string;
  /** Of each file, as traces and `.hash` files have it. */
  hashes: OutputHashes;
  spellsHex: boolean;
  inputs?: RecordedInputs;
  /** Whether the trace logs a run of Lean. One that came out of a cache does not. */
  ranLean: boolean;
  isSynthetic: boolean;
  unknownOutput?: string;
  /** What is wrong between the trace and the files, whatever the sources are. */
  fault?: Fault;
}

export interface ReadTask {
  stems: OutputStems;
  isModuleFile: boolean;
  /** An earlier reading. The files that have not changed since are not hashed again. */
  known?: BuildFiles;
  /** Where to look for the outputs that Lake has left in its artifact cache. Without this, they count as missing. */
  artifactFolders?: string[];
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

export function pathOf({ artifacts }: Pick<BuildFiles, "artifacts">, stems: OutputStems, kind: string): string {
  return artifacts?.[kind] ?? outputPath(stems, kind as OutputKind);
}

/** Whether every file is sure to be in the build folder, as it was read. */
export function isUntouched(build: BuildFiles, stems: OutputStems): boolean {
  if (build.artifacts !== undefined) return false;
  return Object.values(build.stamps).every((stamp) => isSettled(stamp, build.readAt)) && hasSameStamps(build, stems);
}

export function hasSameStamps(build: BuildFiles, stems: OutputStems): boolean {
  try {
    return Object.entries(build.stamps).every(([kind, it]) => sameStamp(it, readStamp(pathOf(build, stems, kind))));
  } catch {
    // Reading it afresh reports the error.
    return false;
  }
}

/** Lake's hash of a source, unless the file is no longer the one that has this digest. */
export function readSourceHash(path: string, digest: string): HexHash | undefined {
  try {
    const bytes = readFileSync(path);
    const text = bytes.includes(13) ? Buffer.from(bytes.toString("latin1").replaceAll("\r\n", "\n"), "latin1") : bytes;
    return sha256(text) === digest ? toHex(hashString(text)) : undefined;
  } catch {
    return undefined;
  }
}

export function traceDigest(text: string): string {
  return sha256(text).slice(0, 32);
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

function readFiles({ stems, isModuleFile, known, artifactFolders }: ReadTask): ReadBuild | Reason {
  const readAt = Date.now();
  const stamps: Record<string, Stamp> = {};
  let artifacts: BuildFiles["artifacts"];
  const path = (kind: OutputKind | TraceKind) => pathOf({ artifacts }, stems, kind);
  const exists = (kind: OutputKind | TraceKind) => {
    const stamp = stamps[kind] ?? readStamp(path(kind));
    if (stamp !== undefined) stamps[kind] = stamp;
    return stamp !== undefined;
  };

  if (!exists("trace")) return exists("olean") ? MISSING.incomplete(["trace"]) : MISSING.notBuilt;
  const text = readFileSync(path("trace"), "utf8");
  const trace = parseTrace(text);
  if (trace === undefined) return MISSING.badTrace;
  if (artifactFolders !== undefined && trace.isSynthetic) {
    for (const kind of OUTPUT_KINDS) {
      const hash = trace.outputs?.[kind];
      const found = hash === undefined || exists(kind) ? undefined : findArtifact(artifactFolders, hash, kind);
      if (found !== undefined) artifacts = { ...artifacts, [kind]: found };
    }
  }
  const header = exists("olean") ? parseOleanHeader(readRange(path("olean"), 0, OLEAN_HEADER_BYTES)) : undefined;
  const version = lakeVersion(header?.version);

  const absent = requiredKinds(trace, isModuleFile, version).filter((kind) => !exists(kind));
  if (absent.length > 0) return trace.isSynthetic ? MISSING.inArtifactCache : MISSING.incomplete(absent);
  // A trace that lists no outputs leaves open whether this toolchain writes these.
  if (trace.outputs === undefined) (isModuleFile ? OUTPUT_KINDS : (["bc"] as const)).forEach(exists);

  const build: BuildFiles = { files: [], byteHashes: {}, traceDigest: traceDigest(text), stamps, readAt, artifacts };
  for (const kind of OUTPUT_KINDS) {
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

export function compareWithTrace(byteHashes: OutputHashes, trace: Trace, version: LakeVersion) {
  const hashes: OutputHashes = {};
  let changed: OutputKind | undefined;
  for (const [kind, hex] of Object.entries(byteHashes) as [OutputKind, HexHash][]) {
    const [plain, recorded] = [fromHex(hex), trace.outputs?.[kind]];
    const isWrapped = recorded === undefined ? version.wrapsFileHash : recorded !== plain;
    const hash = isWrapped ? mix(NIL, plain) : plain;
    if (recorded !== undefined && recorded !== hash) changed ??= kind;
    hashes[kind] = toHex(hash);
  }
  const inputs = trace.inputs.length > 0 ? recordedInputs(trace.inputs) : undefined;
  return {
    depHash: toHex(trace.depHash),
    elanFolder: trace.command?.match(/[\\/]toolchains[\\/]([^\\/]+)[\\/]bin[\\/]lean(?:\.exe)? /)?.[1],
    hashes,
    spellsHex: trace.json?.schemaVersion !== undefined || version.spellsHex,
    inputs: typeof inputs === "string" ? undefined : inputs,
    ranLean: trace.command !== undefined,
    isSynthetic: trace.isSynthetic,
    unknownOutput: trace.unknownOutput,
    fault: changed ? FAULTS.outputChanged(changed) : traceFault(trace, inputs),
  };
}

function traceFault(trace: Trace, inputs: RecordedInputs | string | undefined): Fault | undefined {
  if (trace.unknown !== undefined) return FAULTS.traceUnknown(trace.unknown);
  if (inputs !== undefined && fold(trace.inputs.map((input) => input.hash)) !== trace.depHash) {
    return FAULTS.traceInconsistent;
  }
  if (typeof inputs === "string") return FAULTS.traceUnknown(inputs);
  if (postponesCompilation(trace)) return FAULTS.traceUnknown("a postponed compilation");
  return trace.outputs && !trace.outputs.olean ? FAULTS.traceUnknown("an incomplete list of outputs") : undefined;
}
