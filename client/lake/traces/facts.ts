import { fold, fromHex, type HexHash, mix, NIL, toHex } from "../hash.js";
import type { OutputKind } from "../outputs.js";
import type { LakeVersion } from "../versions.js";
import { FAULTS, type Fault } from "./faults.js";
import type { OutputHashes } from "./input-hashes.js";
import type { OleanHeader } from "./olean-header.js";
import { type RecordedInputs, recordedInputs } from "./recorded-inputs.js";
import { listedHash, postponesCompilation, type Trace } from "./trace.js";

/** What a module's trace and the header of its `.olean` say. */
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
  /** The source's path where it was compiled, from Lean 4.20. */
  sourcePath?: string;
  isSynthetic: boolean;
  unknownOutput?: string;
  /** What is wrong between the trace and the files, whatever the sources are. */
  fault?: Fault;
}

export function compareWithTrace(byteHashes: OutputHashes, trace: Trace, version: LakeVersion) {
  const hashes: OutputHashes = {};
  let changed: OutputKind | undefined;
  for (const [kind, hex] of Object.entries(byteHashes) as [OutputKind, HexHash][]) {
    const [plain, recorded] = [fromHex(hex), listedHash(trace, kind)];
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
    sourcePath: trace.inputs.find(({ caption }) => caption.endsWith(".lean"))?.caption,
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
