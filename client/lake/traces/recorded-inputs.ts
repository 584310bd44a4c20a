import { fold, type HexHash, NIL, toHex } from "../hash.js";
import type { TraceInput } from "./trace.js";

/** `below` stands for all that the import itself imports, `own` for its files. */
type RecordedImport = [name: string, below: HexHash, own: HexHash];

/** A trace's `inputs`, by what they mean. */
export interface RecordedInputs {
  githash: HexHash;
  source: HexHash;
  args: HexHash;
  /** From Lean 4.22; before, options are among the arguments. */
  options?: HexHash;
  /** These three from Lean 4.29. */
  isModule?: HexHash;
  name?: HexHash;
  packageId?: HexHash;
  imports: RecordedImport[];
  /** Up to Lean 4.22 an import counts by its `.olean` and by this hash of its own imports and libraries. */
  deps?: HexHash;
  /** Whether an import counts in that older way. */
  importsByOlean?: true;
  /** Whether extra targets or native libraries entered it. */
  hasOtherInputs?: true;
}

export const NO_EXTRA_TARGETS = fold([NIL]);
export const NO_LIBRARIES = fold([NIL, NIL, NIL, NIL]);

const CAPTIONS = [
  ["githash", /^Lean \S+, commit /],
  ["args", /^Module\.leanArgs: /],
  ["options", /^options$/],
  ["isModule", /^isModule: /],
  ["name", /^Module\.name: /],
  ["packageId", /^Package\.id\?: /],
  ["source", /\.lean$/],
] as const;

/** Or, in words, the first thing among them whose meaning is not known here. */
export function recordedInputs(inputs: TraceInput[]): RecordedInputs | string {
  const found: Partial<RecordedInputs> = {};
  // Up to about Lean 4.33 the first entry wraps `deps` and `libs`.
  const wrapper = inputs[0]?.caption.endsWith(":deps") ? inputs[0] : undefined;
  for (const input of wrapper ? [...wrapper.parts, ...inputs.slice(1)] : inputs) {
    if (!record(input, found)) return `the input ${JSON.stringify(input.caption)}`;
  }
  const { githash, source, args, imports } = found;
  if (!githash || !source || !args || !imports) return "an incomplete list of inputs";
  const mayCountByOlean = wrapper && (found.importsByOlean || imports.length === 0);
  return { ...found, githash, source, args, imports, deps: mayCountByOlean ? toHex(wrapper.hash) : undefined };
}

function record(input: TraceInput, found: Partial<RecordedInputs>): boolean {
  if (input.caption === "deps") return found.imports === undefined && recordDeps(input.parts, found);
  if (input.caption === "libs") {
    if (input.hash !== NO_LIBRARIES) found.hasOtherInputs = true;
    return true;
  }
  const field = CAPTIONS.find(([, pattern]) => pattern.test(input.caption))?.[0];
  if (field === undefined || found[field] !== undefined) return false;
  found[field] = toHex(input.hash);
  return true;
}

function recordDeps([extraTargets, imports, surplus]: TraceInput[], found: Partial<RecordedInputs>): boolean {
  if (!extraTargets?.caption.endsWith("extraDep") || !imports?.caption.startsWith("import") || surplus) return false;
  if (extraTargets.hash !== NO_EXTRA_TARGETS) found.hasOtherInputs = true;
  if (imports.parts.length === 0 && imports.hash !== NIL) return false;

  const byOlean = imports.parts.some((part) => part.parts.length > 0);
  if (byOlean) found.importsByOlean = true;
  const entries = byOlean ? imports.parts.flatMap((part) => part.parts) : imports.parts;
  if (byOlean && imports.parts.some((part) => part.parts.length !== 2)) return false;

  found.imports = [];
  for (let at = 0; at < entries.length; at += 2) {
    const [below, own] = [entries[at], entries[at + 1]];
    const name = below?.caption.match(byOlean ? /^(.+):deps$/ : /^(.+) transitive imports(?: \(\w+\))?$/)?.[1];
    if (!below || !own || name === undefined) return false;
    found.imports.push([name, toHex(below.hash), toHex(own.hash)]);
  }
  return true;
}
