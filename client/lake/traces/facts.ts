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
  /** The `weakLeanArgs` that Lean was run with, as `argumentsText` spells them. From Lean 4.20. */
  weakArgs?: string;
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
  const sourcePath = trace.inputs.find(({ caption }) => caption.endsWith(".lean"))?.caption;
  return {
    depHash: toHex(trace.depHash),
    elanFolder: trace.command?.match(/[\\/]toolchains[\\/]([^\\/]+)[\\/]bin[\\/]lean(?:\.exe)? /)?.[1],
    hashes,
    spellsHex: trace.json?.schemaVersion !== undefined || version.spellsHex,
    inputs: typeof inputs === "string" ? undefined : inputs,
    ranLean: trace.command !== undefined,
    sourcePath,
    // A later Lake may add arguments of its own.
    weakArgs: version.isKnown ? loggedWeakArgs(trace, sourcePath) : undefined,
    isSynthetic: trace.isSynthetic,
    unknownOutput: trace.unknownOutput,
    fault: changed ? FAULTS.outputChanged(changed) : traceFault(trace, inputs),
  };
}

/** Lake logs arguments with spaces between them, and lists them with commas, and escapes neither. */
export const argumentsText = (args: string[]) => `${args.join(" ")} `.replaceAll(/,* /g, " ").trim();

/** Lake runs `lean WEAK… TRACED… SOURCE`, and lists the traced ones among the inputs. */
function loggedWeakArgs({ command, inputs }: Trace, sourcePath: string | undefined): string | undefined {
  const end = command?.indexOf(` ${sourcePath} `) ?? -1;
  const logged = end < 0 ? undefined : command?.slice(0, end).match(/[\\/]bin[\\/]lean(?:\.exe)?(?: (.*))?$/s);
  const traced = logged && inputs.flatMap(({ caption }) => caption.match(/^Module\.leanArgs: #\[(.*)\]$/s)?.[1] ?? []);
  if (!logged || !traced?.length) return undefined;
  const [all, last] = [argumentsText([logged[1] ?? ""]), argumentsText(traced)];
  return all.endsWith(last) ? all.slice(0, all.length - last.length).trim() : undefined;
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
