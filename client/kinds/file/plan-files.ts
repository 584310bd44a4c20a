// Chooses a result for each file target, by the inputs that the results' traces list. It serves `get`, and with only
// the builds on disk it tells `put` which of them are up to date.

import { sha256 } from "../../../protocol/digest.js";
import type { EntryFile, EntryImport, EntryOutput } from "../../../protocol/entry.js";
import type { HexHash } from "../../lake/hash.js";
import type { OutputKind } from "../../lake/outputs.js";
import { FAULTS } from "../../lake/traces/faults.js";
import { type FileTrace, parseFileTrace, tracedForms, tracedLean } from "../../lake/traces/file-trace.js";
import { lakeVersion } from "../../lake/versions.js";
import type { Reason } from "../../lake/workspace.js";
import type { Result } from "../../model/build.js";
import { readStamp } from "../../support/stamp.js";
import type { ModuleTarget } from "../module/target.js";
import { REPOSITORY } from "./reads.js";
import {
  type Content,
  type FileBuild,
  type FileInputs,
  folderDigest,
  readContent,
  resolveInputs,
  shortDigest,
  unlessUnreadable,
} from "./survey.js";
import type { FileTarget, FileTargets } from "./target.js";

/** One build of a file target, on disk or on offer. */
export interface FileCandidate {
  file: EntryFile;
  output: EntryOutput;
  trace: FileTrace;
  inputs: FileInputs;
  inPlace: boolean;
  /** What is wrong with it, whatever its inputs are. */
  fault?: Shortfall;
  /** Absent for a build that only this checkout has. */
  offer?: Result;
}

/** With a `result` and no `reason`, Lake will accept it. With both, Lake judges it. */
export interface FileChoice {
  result?: FileCandidate;
  reason?: Shortfall;
}

/** One output of a module as it will be on disk, or undefined if Lake has yet to build the module. */
export type ModuleOutputs = (
  module: ModuleTarget,
  kind: OutputKind,
) => (Content & { isConfirmed: boolean }) | undefined;

/**
 * How a build falls short. The doubts, from the slightest, leave it for Lake to judge; a better build than one with the
 * first two is not to be had. The others rule it out, and `hidden` is what Lake would not notice.
 */
const DOUBTS = ["input-unconfirmed", "opaque", "settings", "hash", "input-not-built"] as const;
export type Shortfall = Reason & {
  type: (typeof DOUBTS)[number] | "not-selected" | "absent" | "input-changed" | "hidden" | "toolchain";
};

const reason = (type: Shortfall["type"], code: string, message: string): Shortfall => ({ type, code, message });

export const FILE_REASONS = {
  notSelected: reason("not-selected", "not-selected", "it is made from modules that were not asked for"),
  neverUploaded: reason("absent", "never-uploaded", "nobody has uploaded it for this platform, compiler and lakefile"),
  unreadable: reason("absent", "unreadable-input", "a file that it is made from cannot be read"),
  inputChanged: (name: string) => reason("input-changed", "input-changed", `built from another ${name}`),
  inputNotBuilt: (name: string) =>
    reason("input-not-built", "input-not-built", `it is made from ${name}, which Lake has yet to build`),
  inputUnconfirmed: (name: string) =>
    reason("input-unconfirmed", "input-unconfirmed", `it is made from ${name}, which only Lake can check`),
  untracedChanged: (what: string) =>
    reason(
      "hidden",
      "untraced-input-changed",
      `built with ${what}, which Lake does not notice; \`lake-cache build\` rebuilds it`,
    ),
  readsUnknown: reason("hidden", "unknown-input", "an earlier lake-cache stored it without asking what it read"),
  outputChanged: reason("hidden", "output-changed", "it is not the file that its trace records"),
  otherToolchain: (version: string) =>
    reason("toolchain", "other-toolchain", `built by another toolchain: Lean ${version}`),
  otherFolder: (what: string) =>
    reason("hidden", "other-folder", `it holds the path of its builder's ${what}, which differs here`),
  otherSettings: reason(
    "settings",
    "settings-unknown",
    "the lakefile, the pins or the set of sources differs from its build's",
  ),
  hashDiffers: reason("hash", "hash-differs", "it looks out of date, but only this Lake knows how it hashes"),
  opaque: reason("opaque", "other-inputs", "it has inputs that only Lake can check"),
};

export function candidateOnDisk(target: FileTarget, { record, trace, inputs }: FileBuild): FileCandidate {
  const otherInputs = FILE_REASONS.untracedChanged("another compiler, lakefile or extra input");
  const byKey = record.untraced === target.ownKey ? undefined : otherInputs;
  const fault = {
    sound: byKey,
    unproven: byKey,
    "other-inputs": otherInputs,
    "changed-output": FILE_REASONS.outputChanged,
    "edited-while-built": { ...FAULTS.editedWhileBuilt.reason, type: "hidden" as const },
    "mixed-imports": { ...FAULTS.editedWhileBuilt.reason, type: "hidden" as const },
  }[record.verdict];
  return { file: record.files[0] as EntryFile, output: record.output, trace, inputs, inPlace: true, fault };
}

/** The result has the target's own key. */
export function candidateFrom(graph: FileTargets, offer: Result): FileCandidate | undefined {
  const { files, output, traces } = offer.build;
  const [file, trace] = [files[0], parseFileTrace(traces.trace ?? "")];
  if (!file || !output || !trace || trace.inputs.length === 0) return undefined;
  return { file, output, trace, inputs: resolveInputs(graph, trace), inPlace: false, offer };
}

/** Of its traced inputs, and of those that Lake does not trace. */
export function fileKey({ ownKey }: FileTarget, { trace, output }: Pick<FileCandidate, "trace" | "output">): string {
  return sha256(
    JSON.stringify([ownKey, trace.depHash, conditionsOf(output), ...(output.system ? [output.system] : [])]),
  );
}

const CONDITIONS = ["settings", "headers", "workspace", "toolchain"] as const;

/** They follow the inputs among an entry's `imports`, so that the server finds the entry that has ours. */
export function conditionsOf(output: Pick<EntryOutput, (typeof CONDITIONS)[number]>): EntryImport[] {
  return CONDITIONS.flatMap((name) => (output[name] ? { module: `(${name})`, build: output[name] } : []));
}

export interface FilePlan {
  choiceOf(target: FileTarget): FileChoice;
  /** One build by itself, whatever others there are. */
  judge(target: FileTarget, result: FileCandidate): FileChoice;
  /** What a file will hold, where that is known. */
  contentAt(path: string): (Content & { doubt?: Shortfall }) | undefined;
  /** The conditions that a build like this one would have if it were made here. */
  conditionsHere(target: FileTarget, like: Pick<FileCandidate, "inputs" | "output">): EntryOutput;
}

type InputState = (Content & { doubt?: Shortfall }) | "not-built" | "not-selected" | "absent";

/** `resultsOf` lists the build on disk first, and then the offered ones in order of preference. */
export function planFiles(
  graph: FileTargets,
  resultsOf: (target: FileTarget) => FileCandidate[],
  moduleOutputs: ModuleOutputs,
): FilePlan {
  const { root, toolchain } = graph.workspace;
  const choices = new Map<FileTarget, FileChoice>();
  const states = new Map<string, InputState>();

  function findState(path: string): InputState {
    const output = graph.moduleOutputAt(path);
    if (output !== undefined) {
      if (output.module === undefined) return "not-selected";
      const content = moduleOutputs(output.module, output.kind);
      const doubt = content?.isConfirmed ? undefined : FILE_REASONS.inputUnconfirmed(output.module.name);
      return content ? { ...content, doubt } : "not-built";
    }
    const target = graph.at(path);
    const { result, reason } = target ? choiceOf(target) : {};
    if (result) return { sha256: result.file.sha256, hashes: result.output.hashes, doubt: reason };
    if (reason === FILE_REASONS.notSelected) return "not-selected";
    if (target && (target.type !== "custom" || resultsOf(target).length > 0)) return "not-built";
    const stamp = readStamp(path);
    if (stamp !== undefined) return unlessUnreadable(() => readContent(path, stamp[0], toolchain)) ?? "absent";
    return target ? "not-built" : "absent";
  }

  function stateOf(path: string): InputState {
    const state = states.get(path) ?? findState(path);
    states.set(path, state);
    return state;
  }

  function conditionsHere(
    target: FileTarget,
    { inputs, output }: Pick<FileCandidate, "inputs" | "output">,
  ): EntryOutput {
    const { inPackages, outside } = graph.hashReads(target, output.reads ?? []);
    return {
      ...output,
      settings: shortDigest(graph.settingsOf(target, inputs).digest),
      headers: inPackages && shortDigest(inPackages.digest),
      system: outside && shortDigest(outside.digest),
      workspace: output.workspace && folderDigest(root),
      toolchain: output.toolchain && folderDigest(graph.sysroot() ?? ""),
    };
  }

  function judge(target: FileTarget, result: FileCandidate): FileChoice {
    const { inputs, output, trace } = result;
    const doubts: Shortfall[] = [];
    const lean = tracedLean(trace);
    // With a Lean that we do not know, a hash that differs is no proof against the build that Lake left here.
    const mayHashOtherwise = result.inPlace && !lakeVersion(lean ?? toolchain.version).isKnown;
    const found = inputs.files.map(stateOf);
    if (found.includes("not-selected")) return { reason: FILE_REASONS.notSelected };
    for (const [index, state] of found.entries()) {
      const name = () => shownName(graph, target, inputs.files[index] ?? "");
      if (state === "not-built") doubts.push(FILE_REASONS.inputNotBuilt(name()));
      else if (typeof state === "string" || !hasHash(state.hashes, inputs.hashes[index])) {
        if (!mayHashOtherwise) return { reason: FILE_REASONS.inputChanged(name()) };
        doubts.push(FILE_REASONS.hashDiffers);
      } else if (state.doubt) doubts.push(state.doubt);
    }
    if (lean && toolchain.version && lean.split("-")[0] !== toolchain.version.split("-")[0]) {
      return { reason: FILE_REASONS.otherToolchain(lean) };
    }
    if (mayHashOtherwise && result.fault === FILE_REASONS.outputChanged) doubts.push(FILE_REASONS.hashDiffers);
    else if (result.fault) return { reason: result.fault };
    const here = conditionsHere(target, result);
    if (output.reads === undefined && graph.mayReadMore(target)) return { reason: FILE_REASONS.readsUnknown };
    if (here.headers !== output.headers) return { reason: FILE_REASONS.untracedChanged(describeReads(output.reads)) };
    if (here.system !== output.system)
      return { reason: FILE_REASONS.untracedChanged("other headers or libraries from outside the project") };
    if (here.workspace !== output.workspace) return { reason: FILE_REASONS.otherFolder("project") };
    if (here.toolchain !== output.toolchain) return { reason: FILE_REASONS.otherFolder("toolchain") };
    if (here.settings !== output.settings) doubts.push(FILE_REASONS.otherSettings);
    const isOpaque = trace.inputs.length === 0 || inputs.opaque.length > 0;
    if (isOpaque || !graph.settingsOf(target, inputs).isComplete) doubts.push(FILE_REASONS.opaque);
    return { result, reason: doubts.sort((a, b) => severity(b) - severity(a))[0] };
  }

  function choiceOf(target: FileTarget): FileChoice {
    let choice = choices.get(target);
    if (choice !== undefined) return choice;
    // What a trace that lists its own file finds.
    choices.set(target, {});
    if (target.type === "object" && target.module === undefined) choice = { reason: FILE_REASONS.notSelected };
    else {
      const judged = resultsOf(target).map(
        (result): FileChoice => unlessUnreadable(() => judge(target, result)) ?? { reason: FILE_REASONS.unreadable },
      );
      const usable = judged.filter(({ result }) => result !== undefined);
      choice = usable.sort((a, b) => severity(a.reason) - severity(b.reason))[0];
      // That its inputs differ is the least telling.
      choice ??= judged.find(({ reason }) => reason?.type !== "input-changed") ?? judged[0];
    }
    choice ??= { reason: FILE_REASONS.neverUploaded };
    choices.set(target, choice);
    return choice;
  }

  function contentAt(path: string) {
    const state = stateOf(path);
    return typeof state === "string" ? undefined : state;
  }

  return { choiceOf, judge, contentAt, conditionsHere };
}

const severity = (doubt: Shortfall | undefined) => (DOUBTS as readonly string[]).indexOf(doubt?.type ?? "");

export function couldBeBettered({ result, reason }: FileChoice): boolean {
  return result === undefined ? reason !== FILE_REASONS.notSelected : severity(reason) > 1;
}

function describeReads(names: string[] = []): string {
  if (names.includes(REPOSITORY)) return "another state of the repository, any file of which its code may read";
  const files = names.filter((name) => name.startsWith("@")).map((name) => name.slice(name.indexOf("/") + 1));
  return `other headers or libraries (it reads ${files.slice(0, 3).join(", ") || "a folder"}${files.length > 3 ? " and more" : ""})`;
}

function hasHash(hashes: HexHash[], traced: bigint | undefined): boolean {
  return traced !== undefined && tracedForms(hashes).includes(traced);
}

function shownName(graph: FileTargets, { package: pkg }: FileTarget, path: string): string {
  return (graph.portableName(path) ?? path).replace(`@${pkg.declaredName}/`, "");
}
