import { readFileSync } from "node:fs";
import { sha256 } from "../../protocol/digest.js";
import type { EntryFile } from "../../protocol/entry.js";
import { digestFile, fold, type HexHash, hashString, mix, NIL, toHex } from "../lake/hash.js";
import { OUTPUT_KINDS, type OutputKind, type OutputStems, outputPath, type TraceKind } from "../lake/outputs.js";
import { FAULTS, type Fault, MISSING } from "../lake/traces/faults.js";
import { minorVersion, OLEAN_HEADER_BYTES, type OleanHeader, parseOleanHeader } from "../lake/traces/olean-header.js";
import { type RecordedInputs, recordedInputs } from "../lake/traces/recorded-inputs.js";
import { parseTrace, postponesCompilation, type Trace } from "../lake/traces/trace.js";
import type { Reason } from "../lake/workspace.js";
import { errorMessage } from "../support/errors.js";
import { readRange } from "../support/files.js";
import { readStamp, type Stamp, sameStamp } from "../support/stamp.js";

export interface BuildPlace {
  stems: OutputStems;
  isModuleFile: boolean;
}

/** All that follows from the bytes of one module's outputs and trace. Plain JSON, so that it can be remembered. */
export interface BuildFacts {
  outputs: Outputs;
  /** Absent when the `.olean` has none. */
  header?: OleanHeader;
  /** The name of the toolchain's folder, where the trace logs that one of elan's ran. */
  elanFolder?: string;
  /** Lake's hash of each file. */
  hashes: Partial<Record<OutputKind, HexHash>>;
  /** Whether this Lake writes hashes in hex, and not in decimal. */
  spellsHex: boolean;
  inputs?: RecordedInputs;
  /** What is wrong between the trace and the files, whatever the sources are. */
  fault?: Fault;
}

export function readBuild(place: BuildPlace): BuildFacts | Reason {
  try {
    return readFiles(place);
  } catch (error) {
    return MISSING.unreadable(errorMessage(error));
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

function readFiles({ stems, isModuleFile }: BuildPlace): BuildFacts | Reason {
  const stamps: Record<string, Stamp> = {};
  const exists = (kind: OutputKind | TraceKind) => {
    const stamp = stamps[kind] ?? readStamp(outputPath(stems, kind));
    if (stamp !== undefined) stamps[kind] = stamp;
    return stamp !== undefined;
  };

  if (!exists("trace")) return MISSING.incomplete(["trace"]);
  const trace = parseTrace(readFileSync(outputPath(stems, "trace"), "utf8"));
  if (trace === undefined) return MISSING.badTrace;
  const header = exists("olean")
    ? parseOleanHeader(readRange(outputPath(stems, "olean"), 0, OLEAN_HEADER_BYTES))
    : undefined;
  const minor = minorVersion(header?.version);

  const absent = requiredKinds(trace, isModuleFile, minor).filter((kind) => !exists(kind));
  if (absent.length > 0) return trace.isSynthetic ? MISSING.inArtifactCache : MISSING.incomplete(absent);
  // A trace that lists no outputs leaves open whether this toolchain writes these.
  if (trace.outputs === undefined) (isModuleFile ? OUTPUT_KINDS : (["bc"] as const)).forEach(exists);

  const files: EntryFile[] = [];
  const hashes: BuildFacts["hashes"] = {};
  let changed: OutputKind | undefined;
  for (const kind of OUTPUT_KINDS) {
    const size = stamps[kind]?.[0];
    if (size === undefined) continue;
    const algorithm = minor !== undefined && minor <= 20 ? "bytefold" : "murmur";
    const { sha256, hash: plain } = digestFile(outputPath(stems, kind), size, algorithm);
    files.push({ kind, size, sha256 });
    // The file hash changed during Lean 4.29, so the trace knows better than the version which is in use.
    const recorded = trace.outputs?.[kind];
    const isWrapped = recorded === undefined ? (minor ?? 0) >= 29 : recorded !== plain;
    const hash = isWrapped ? mix(NIL, plain) : plain;
    if (recorded !== undefined && recorded !== hash) changed ??= kind;
    hashes[kind] = toHex(hash);
  }

  const depHash = toHex(trace.depHash);
  const inputs = trace.inputs.length > 0 ? recordedInputs(trace.inputs) : undefined;
  const facts: BuildFacts = {
    outputs: { files, stamps, wrongHashFiles: [], depHash, build: buildId(depHash, files) },
    header,
    elanFolder: trace.command?.match(/[\\/]toolchains[\\/]([^\\/]+)[\\/]bin[\\/]lean(?:\.exe)? /)?.[1],
    hashes,
    spellsHex: trace.json?.schemaVersion !== undefined || (minor ?? 0) > 25,
    inputs: typeof inputs === "string" ? undefined : inputs,
    fault: changed ? FAULTS.outputChanged(changed) : traceFault(trace, inputs),
  };
  return { ...facts, outputs: withHashFiles(facts, stems) };
}

function requiredKinds(trace: Trace, isModuleFile: boolean, minor = 0): (OutputKind | TraceKind)[] {
  const required = new Set<OutputKind | TraceKind>(["olean", "ilean", "c"]);
  if (isModuleFile && minor >= 22) required.add("olean.server").add("olean.private");
  if (isModuleFile && minor >= 23) required.add("ir");
  if (isModuleFile && minor >= 33) required.add("ir.sig");
  if (isModuleFile && postponesCompilation(trace)) required.add("ir.trace");
  for (const kind of OUTPUT_KINDS) {
    if (trace.outputs?.[kind] !== undefined) required.add(kind);
  }
  return [...required];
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

/** A module's outputs on disk, when every required file and a readable trace are there. */
export interface Outputs {
  /** In the order of `OUTPUT_KINDS`. */
  files: EntryFile[];
  /** By kind, traces and `<kind>.hash` files included, each taken before the file was read. */
  stamps: Record<string, Stamp>;
  /** Paths of the `.hash` files that do not hold Lake's hash of the output beside them. */
  wrongHashFiles: string[];
  /** The trace's, as 16 hex digits. */
  depHash: string;
  /** See `buildId`. */
  build: string;
}

export type LocalBuild =
  /** Shown to come from the sources and imports that are on disk now. */
  | { state: "fresh"; outputs: Outputs }
  /** `stale`: shown not to. `unproven`: the trace cannot tell, and Lake did not. */
  | { state: "stale" | "unproven"; outputs: Outputs; reason: Reason }
  /** Not built, or only in part. */
  | { state: "missing"; outputs?: undefined; reason: Reason };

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

// Lake believes the `.hash` file beside an output. Nothing here does: they are only checked.

/** `facts.outputs`, brought up to date with the `.hash` files on disk: the same object if none has changed. */
export function withHashFiles(facts: BuildFacts, stems: OutputStems): Outputs {
  let { outputs } = facts;
  for (const { kind } of facts.outputs.files) {
    const name = `${kind}.hash`;
    const path = `${outputPath(stems, kind as OutputKind)}.hash`;
    const stamp = attempt(() => readStamp(path));
    if (stamp === undefined ? outputs.stamps[name] === undefined : sameStamp(stamp, outputs.stamps[name])) continue;

    const { [name]: _, ...stamps }: Record<string, Stamp> = outputs.stamps;
    const wrongHashFiles = outputs.wrongHashFiles.filter((other) => other !== path);
    if (stamp !== undefined) {
      stamps[name] = stamp;
      const hex = facts.hashes[kind as OutputKind] ?? "0";
      const expected = facts.spellsHex ? hex : BigInt(`0x${hex}`).toString();
      if (attempt(() => readFileSync(path, "utf8").trim()) !== expected) wrongHashFiles.push(path);
    }
    outputs = { ...outputs, stamps, wrongHashFiles };
  }
  return outputs;
}

/** Lake does without a `.hash` file that it cannot read. */
function attempt<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
