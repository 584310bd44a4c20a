// The file targets in one run of `get`. They are made from the modules' outputs, so their plan follows the modules'.
import { toHex } from "../../lake/hash.js";
import type { Result } from "../../model/build.js";
import type { ModuleRun } from "../module/run.js";
import {
  candidateOnDisk,
  FILE_REASONS,
  type FileCandidate,
  type FileChoice,
  type FilePlan,
  type ModuleOutputs,
  planFiles,
} from "./plan-files.js";
import { surveyFiles } from "./survey.js";
import type { FileTarget, FileTargets } from "./target.js";

export interface FileRun {
  modules: ModuleRun;
  graph: FileTargets;
  /** Those that are on disk, that the lakefile is seen to need, or that the cache lists. */
  targets: Set<FileTarget>;
  onDisk: Map<FileTarget, FileCandidate>;
  /** In order of preference. Absent for a target until it was looked up. */
  offered: Map<FileTarget, FileCandidate[]>;
  /** Absent until they were looked up. */
  listings?: Result[];
}

/** Starts from the records, since a search of the build folders would cost more than the rest of an idle `get`. */
export function startFileRun(modules: ModuleRun): FileRun {
  const graph = modules.project.files;
  const run: FileRun = { modules, graph, targets: new Set(), onDisk: new Map(), offered: new Map() };
  const recorded = graph.packages.flatMap((owner) =>
    [...modules.records.allOf(owner)].flatMap(([name, { output }]) => (output && graph.named(owner, name)) ?? []),
  );
  const names = new Set([...modules.onDisk.values()].flatMap(({ record }) => Object.keys(record.loaded ?? {})));
  const loaded = [...names].flatMap((name) => graph.at(graph.pathOf(name) ?? "") ?? []);
  addFileTargets(run, graph.neededExecutables(), [...recorded, ...loaded]);
  return run;
}

/** Those of `ifOnDisk` count only if they are. */
export function addFileTargets(
  { modules, graph, targets, onDisk }: FileRun,
  added: FileTarget[],
  ifOnDisk: FileTarget[] = [],
) {
  const isNew = (target: FileTarget) => !targets.has(target) && !modules.setAside.has(target.package);
  const builds = surveyFiles(graph, [...added, ...ifOnDisk].filter(isNew), modules.records);
  for (const [target, build] of builds) if (isNew(target)) onDisk.set(target, candidateOnDisk(target, build));
  for (const target of [...added, ...builds.keys()].filter(isNew)) targets.add(target);
}

export interface WantedFiles extends FilePlan {
  /** The targets that `get` answers for. */
  wanted: Map<FileTarget, FileChoice>;
}

/** A larger download is not made on the chance that Lake will keep it. */
const MAX_GUESS_BYTES = 8 * 1024 * 1024;

export function planWantedFiles(run: FileRun): WantedFiles {
  const { modules, graph, targets } = run;
  const moduleOutputs: ModuleOutputs = (module, kind) => {
    const { result, confirmed = false } = modules.plan.choices.get(module) ?? {};
    const file = result?.files.find((it) => it.kind === kind);
    if (result === undefined || file === undefined) return undefined;
    const recorded = result.inPlace ? modules.onDisk.get(module)?.record.byteHashes[kind] : undefined;
    const traced = recorded === undefined ? result.trace()?.outputs?.[kind] : undefined;
    const hash = traced === undefined ? recorded : toHex(traced);
    return hash === undefined ? undefined : { sha256: file.sha256, hashes: [hash], isConfirmed: confirmed };
  };
  const plan = planFiles(graph, (target) => candidatesOf(run, target), moduleOutputs);

  const reached = new Set([...targets].filter(({ type }) => type !== "executable" || graph.setting === "all"));
  for (const target of targets.size > 0 ? graph.neededExecutables() : []) reached.add(target);
  const wanted = new Map<FileTarget, FileChoice>();
  for (const target of reached) {
    const choice = plan.choiceOf(target);
    const { result, reason } = choice;
    if (reason === FILE_REASONS.notSelected || !targets.has(target)) continue;
    if (result === undefined && !graph.isNeeded(target)) continue;
    const download = !result?.inPlace && result?.offer?.place === "server" ? result.offer.build.archive.size : 0;
    wanted.set(target, download > MAX_GUESS_BYTES && reason?.type === "input-not-built" ? { reason } : choice);
    for (const path of result?.inputs.files ?? []) reached.add(graph.at(path) ?? target);
  }
  return { ...plan, wanted };
}

/** An offered result may be the very build that is on disk. Then it needs no download, and may know more of it. */
function candidatesOf({ onDisk, offered }: FileRun, target: FileTarget): FileCandidate[] {
  const local = onDisk.get(target);
  const cached = offered.get(target) ?? [];
  if (local === undefined) return cached;
  const isSame = ({ file, trace, output }: FileCandidate) =>
    file.sha256 === local.file.sha256 &&
    trace.depHash === local.trace.depHash &&
    output.executable === local.output.executable;
  return [local, ...cached.map((result) => (isSame(result) ? { ...result, inPlace: true } : result))];
}
