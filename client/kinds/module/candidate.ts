// A candidate is one build of a module, on disk or on offer, in the terms that `select.ts` chooses by.

import { readFileSync } from "node:fs";
import type { EntryFile } from "../../../protocol/entry.js";
import type { Hash } from "../../lake/hash.js";
import { outputPath, outputStems } from "../../lake/outputs.js";
import { hasSameSettings } from "../../lake/traces/check-inputs.js";
import { isSetting, leavesOf } from "../../lake/traces/file-trace.js";
import { type RecordedInputs, recordedInputs } from "../../lake/traces/recorded-inputs.js";
import { parseTrace, type Trace } from "../../lake/traces/trace.js";
import type { Result } from "../../model/build.js";
import type { BuildRecord } from "../../model/record.js";
import { attempt } from "../../support/attempt.js";
import { pinsId } from "./graph/keys.js";
import type { KeyedModule } from "./target.js";

export interface Candidate {
  /** See `buildId`. */
  build: string;
  /** The build of each of the target's `imports` that it was compiled against, where that is known. */
  importBuilds: (string | null)[];
  /** It was compiled against other builds than those on disk. Only its trace says which. */
  hasOtherImports?: boolean;
  files: EntryFile[];
  /** Parsed when first asked for, which for most results is never. */
  trace(): CandidateTrace | undefined;
  /** Whether Lake is sure to accept it beside those imports. If not, only its trace or Lake can tell. */
  isCertain: boolean;
  /** Whether it was built under the pins that its package has here. */
  hasOurPins: boolean;
  /** Whether it is what lies in the build folder now. */
  inPlace: boolean;
  /** Absent for a build that only this checkout has. */
  offer?: Result;
}

interface CandidateTrace extends Pick<Trace, "depHash" | "outputs"> {
  inputs: RecordedInputs | undefined;
  /** Lake's hashes of the native libraries that were loaded. */
  libraries: Hash[];
}

export function candidateOnDisk(
  target: KeyedModule,
  { files, pins }: BuildRecord,
  known: Pick<Candidate, "build" | "importBuilds" | "isCertain" | "hasOtherImports">,
): Candidate {
  const { build, importBuilds, isCertain, hasOtherImports } = known;
  const [trace, hasOurPins] = [traceOf(target), pins === target.keys.pins];
  return { build, importBuilds, hasOtherImports, files, trace, isCertain, hasOurPins, inPlace: true };
}

/** The result has the target's key, or its own key. */
export function candidateFrom(target: KeyedModule, offer: Result): Candidate {
  const { key, build, imports, files } = offer.build;
  const builtAgainst = new Map(imports.map((imported) => [imported.module, imported.build]));
  const trace = traceOf(target, offer);
  const hasOurKey = key === target.keys.key;
  const hasOurPins = hasOurKey || pinsOf(offer) === target.keys.pins;

  function hasOurSettings(): boolean {
    const lakefile = offer.place === "server" ? offer.build.inputs.lakefile : undefined;
    if (hasOurKey || (hasOurPins && lakefile === target.keys.inputs().lakefile)) return true;
    const recorded = trace()?.inputs;
    return recorded !== undefined && hasSameSettings(target, recorded);
  }

  return {
    build,
    importBuilds: target.imports.map(({ name }) => builtAgainst.get(name) ?? null),
    files,
    trace,
    isCertain: target.keys.isComplete && hasOurSettings(),
    hasOurPins,
    inPlace: false,
    offer,
  };
}

/** Names the pins that it was built under. Empty where they are not known. */
export const pinsOf = ({ place, build }: Result) =>
  place === "server" ? pinsId(build.inputs.pins) : (build.module?.pins ?? "");

/** An offer that has been installed no longer holds its trace. */
function traceOf(target: KeyedModule, offer?: Result): Candidate["trace"] {
  let parsed: { trace: CandidateTrace | undefined } | undefined;
  return () => {
    const read = () => attempt(() => readFileSync(outputPath(outputStems(target), "trace"), "utf8"));
    parsed ??= { trace: summarise(parseTrace(offer?.build.traces.trace ?? read() ?? "")) };
    return parsed.trace;
  };
}

function summarise(trace: Trace | undefined): CandidateTrace | undefined {
  if (trace === undefined) return undefined;
  const inputs = trace.unknown === undefined ? recordedInputs(trace.inputs) : undefined;
  const loaded = [...trace.inputs, ...(trace.inputs[0]?.parts ?? [])].filter(({ caption }) => caption === "libs");
  const libraries = leavesOf(loaded).flatMap((leaf) => (isSetting(leaf) ? [] : leaf.hash));
  return {
    depHash: trace.depHash,
    outputs: trace.outputs,
    inputs: typeof inputs === "object" ? inputs : undefined,
    libraries,
  };
}
