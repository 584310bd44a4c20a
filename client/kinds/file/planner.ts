// The file targets of one run of `get`. They are made from the modules' outputs, so their plan follows the modules'.

import type { Records } from "../../checkout/records.js";
import { toHex } from "../../lake/hash.js";
import type { Package, Reason } from "../../lake/workspace.js";
import type { OpenedEntry } from "../../remote/entries.js";
import type { Settings } from "../../settings/settings.js";
import { originOf } from "../../sync/origins.js";
import type { Situation } from "../module/plan.js";
import type { Choice } from "../module/select.js";
import type { ModuleTarget } from "../module/target.js";
import {
  FILE_REASONS,
  type FileCandidate,
  type FileChoice,
  type FilePlan,
  fileKey,
  fileResultOnDisk,
  type ModuleOutputs,
  planFiles,
} from "./plan-files.js";
import { surveyFiles } from "./survey.js";
import type { FileTarget, FileTargets } from "./target.js";

export interface FileRestoration {
  graph: FileTargets;
  /** Those that are on disk, that the lakefile is seen to need, or that the cache lists. */
  targets: Set<FileTarget>;
  onDisk: Map<FileTarget, FileCandidate>;
  /** From entries, in order of preference. Absent for a target until it was looked up. */
  offered: Map<FileTarget, FileCandidate[]>;
  /** Absent until they were looked up. */
  listings?: OpenedEntry[];
  written: Set<FileTarget>;
  /** Why an entry was of no use. */
  faults: Map<FileTarget, Reason>;
}

/** What the file targets need of the modules' restoration. */
interface Modules extends Pick<Situation, "targets" | "onDisk"> {
  plan: { choices: Map<ModuleTarget, Choice> };
  files: FileRestoration;
  records: Records;
  setAside: Map<Package, Reason>;
}

export function emptyFileRestoration(graph: FileTargets): FileRestoration {
  const learnt = { onDisk: new Map(), offered: new Map(), written: new Set<FileTarget>(), faults: new Map() };
  return { graph, targets: new Set(), ...learnt };
}

/** Starts from the records, since a search of the build folders would cost more than the rest of an idle `get`. */
export function findFilesOnDisk(run: Modules): void {
  const { graph } = run.files;
  const recorded = graph.packages.flatMap((owner) =>
    run.records.fileNames(owner).flatMap((name) => graph.named(owner, name) ?? []),
  );
  addFileTargets(run, graph.neededExecutables(), recorded);
}

/** Those of `ifOnDisk` count only if they are. */
export function addFileTargets(
  { files, records, setAside }: Modules,
  added: FileTarget[],
  ifOnDisk: FileTarget[] = [],
) {
  const isNew = (target: FileTarget) => !files.targets.has(target) && !setAside.has(target.package);
  const builds = surveyFiles(files.graph, [...added, ...ifOnDisk].filter(isNew), records);
  for (const [target, build] of builds) if (isNew(target)) files.onDisk.set(target, fileResultOnDisk(target, build));
  for (const target of [...added, ...builds.keys()].filter(isNew)) files.targets.add(target);
}

export interface WantedFiles extends FilePlan {
  /** The targets that `get` answers for. */
  wanted: Map<FileTarget, FileChoice>;
}

/** A larger download is not made on the chance that Lake will keep it. */
const MAX_GUESS_BYTES = 8 * 1024 * 1024;

export function planWantedFiles({ files, plan: { choices }, onDisk }: Modules): WantedFiles {
  const { graph } = files;
  const moduleOutputs: ModuleOutputs = (module, kind) => {
    const { result, confirmed = false } = choices.get(module) ?? {};
    const file = result?.files.find((it) => it.kind === kind);
    if (result === undefined || file === undefined) return undefined;
    const recorded = result.inPlace ? onDisk.get(module)?.record.byteHashes[kind] : undefined;
    const traced = recorded === undefined ? result.trace()?.outputs?.[kind] : undefined;
    const hash = traced === undefined ? recorded : toHex(traced);
    return hash === undefined ? undefined : { sha256: file.sha256, hashes: [hash], isConfirmed: confirmed };
  };
  const plan = planFiles(graph, (target) => resultsOf(files, target), moduleOutputs);

  const isWanted = ({ kind }: FileTarget) => kind !== "executable" || graph.setting === "all";
  const reached = new Set([...files.targets].filter(isWanted));
  for (const target of files.targets.size > 0 ? graph.neededExecutables() : []) reached.add(target);
  const wanted = new Map<FileTarget, FileChoice>();
  for (const target of reached) {
    const choice = plan.choiceOf(target);
    const { result, reason } = choice;
    if (reason === FILE_REASONS.notSelected || !files.targets.has(target)) continue;
    if (result === undefined && !graph.isNeeded(target)) continue;
    const isLarge = !result?.inPlace && (result?.entry?.body.archive.size ?? 0) > MAX_GUESS_BYTES;
    if (isLarge && reason?.code === "input-not-built") wanted.set(target, { reason });
    else wanted.set(target, result === undefined ? { reason: files.faults.get(target) ?? reason } : choice);
    for (const path of result?.inputs.files ?? []) reached.add(graph.at(path) ?? target);
  }
  return { ...plan, wanted };
}

/** An offered result may be the very build that is on disk. Then it needs no download, and may know more of it. */
function resultsOf({ onDisk, offered }: FileRestoration, target: FileTarget): FileCandidate[] {
  const local = onDisk.get(target);
  const cached = offered.get(target) ?? [];
  if (local === undefined) return cached;
  const isSame = ({ file, trace, output }: FileCandidate) =>
    file.sha256 === local.file.sha256 &&
    trace.depHash === local.trace.depHash &&
    output.executable === local.output.executable;
  return [local, ...cached.map((result) => (isSame(result) ? { ...result, inPlace: true } : result))];
}

export interface FileStep {
  target: FileTarget;
  result: FileCandidate;
  entry: OpenedEntry;
}

/** The chosen results that are not on disk yet. */
export function fileSteps(run: Modules): FileStep[] {
  return [...planWantedFiles(run).wanted].flatMap(([target, { result }]) =>
    result?.entry && !result.inPlace ? { target, result, entry: result.entry } : [],
  );
}

export function hasOpenFiles(run: Modules): boolean {
  const { setting } = run.files.graph;
  // In a fresh clone it is the missing modules that lead to the listings, and a project may have no modules.
  if (setting === "all" || (setting !== "none" && run.targets.length === 0)) return true;
  return [...planWantedFiles(run).wanted.values()].some(({ reason }) => reason !== undefined);
}

/** Records what an entry says of a build on disk, so that the next run need not ask. That is its uploader's claim. */
export function adoptFiles(run: Modules, settings: Settings): void {
  for (const [target, { result, reason }] of planWantedFiles(run).wanted) {
    const record = run.records.find(target);
    if (reason || !result?.inPlace || !result.entry || !record || run.files.written.has(target)) continue;
    const isSame = fileKey(target, result) === fileKey(target, { ...result, ...record });
    if (isSame && record.untraced === target.ownKey && !record.wasEditedMeanwhile) continue;
    const claimed = { output: result.output, untraced: target.ownKey, wasEditedMeanwhile: undefined };
    run.records.set(target, { ...record, ...claimed, origin: originOf(result.entry, settings) });
  }
}
