// What a run of `get` has come to: as its caller is told, and as the server's statistics are.
import { LIMITS } from "../../protocol/limits.js";
import type { ReportRequest } from "../../protocol/transfer-api.js";
import type { Miss } from "../kinds/module/compare-history.js";
import type { MathlibOutcome } from "../kinds/module/mathlib-cache.js";
import type { Restoration } from "../kinds/module/planner.js";
import { importsOf, type ModuleTarget } from "../kinds/module/target.js";
import type { LakeCacheError } from "../support/errors.js";
import { costOfMiss, type TimeSaved, timeSaved } from "../sync/build-times.js";
import type { EntrySource } from "../sync/entry-source.js";
import { summariseFiles, type TargetFigures } from "../sync/summarise-files.js";

export interface GetOutcome {
  run: Restoration;
  misses: Map<ModuleTarget, Miss>;
  /** Absent when nobody had to be asked, or nobody answered. */
  source: EntrySource | undefined;
  /** The server's or the network's. */
  failure: LakeCacheError | undefined;
  /** Received before the sources were generated. */
  earlierBytes?: number;
  mathlib: MathlibOutcome | undefined;
}

export interface MissedModule {
  package: string;
  module: string;
  /** Stable. */
  code: string;
  reason: string;
  /** The root cause, in the same words for all the modules that share it. */
  cause: string;
  /** How long an earlier build of it took, where one is known. */
  seconds?: number;
}

/** `restored`, `upToDate` and `unconfirmed` count every module, needed or not. The hit rate is `hits` of `needed`. */
export interface GetResult extends TimeSaved {
  /** The modules that the named targets require, else the root's default targets, else all of the root. */
  needed: number;
  /** The other modules that were read. They are restored too, if the cache has them. */
  unneeded: number;
  /** The needed modules that are restored or up to date. */
  hits: number;
  restored: number;
  upToDate: number;
  /** On disk now, and for Lake to judge: above an import that it must still build, or with inputs that only it knows. */
  unconfirmed: number;
  /** Needed modules only. */
  missed: MissedModule[];
  /** The same figures for what is not a module: object files, libraries, executables and custom targets' files. */
  targets: TargetFigures;
  /** Archive and entry bytes received. */
  bytes: number;
  /** The names behind the first three counts. */
  modules: Record<Standing, string[]>;
  /** Dependencies that were not served, because they are absent or cannot be read. */
  leftPackages: { package: string; code: string; reason: string }[];
  /** The server's or the network's, if one cut the run short. */
  failure?: { code: string; message: string };
  /** Present if needed modules were to be had only from Mathlib's own cache. */
  mathlib?: MathlibOutcome;
}

type Standing = "restored" | "upToDate" | "unconfirmed";

/** Undefined for a miss. */
export function standingOf({ run, misses }: GetOutcome, target: ModuleTarget): Standing | undefined {
  const choice = run.plan.choices.get(target);
  if (choice?.result === undefined || misses.has(target)) return undefined;
  if (!choice.confirmed) return "unconfirmed";
  return run.written.has(target) || !choice.result.inPlace ? "restored" : "upToDate";
}

export function summarise(outcome: GetOutcome): GetResult {
  const { run, misses, source, failure, mathlib } = outcome;
  const modules: GetResult["modules"] = { restored: [], upToDate: [], unconfirmed: [] };
  const missed: MissedModule[] = [];
  for (const module of run.targets) {
    const standing = standingOf(outcome, module);
    const miss = misses.get(module);
    if (standing !== undefined) modules[standing].push(module.name);
    if (miss === undefined) continue;
    missed.push({
      package: module.package.name,
      module: module.name,
      code: miss.code,
      reason: miss.message,
      cause: miss.cause,
      ...costOfMiss(run, module, miss),
    });
  }
  const { restored, upToDate } = countNeeded(outcome);
  return {
    needed: run.project.needed.size,
    unneeded: run.targets.length - run.project.needed.size,
    hits: restored + upToDate,
    restored: modules.restored.length,
    upToDate: modules.upToDate.length,
    unconfirmed: modules.unconfirmed.length,
    missed,
    bytes: (outcome.earlierBytes ?? 0) + (source?.bytes() ?? 0),
    targets: summariseFiles(run, failure),
    ...timeSaved(
      run,
      [...run.project.needed].filter((target) => standingOf(outcome, target) === "restored"),
    ),
    modules,
    leftPackages: run.project.workspace.leftPackages.map((it) => ({
      package: it.name,
      code: it.reason.code,
      reason: it.reason.message,
    })),
    ...(failure && { failure: { code: failure.code, message: failure.message } }),
    ...(mathlib && { mathlib }),
  };
}

function countNeeded(outcome: GetOutcome): Record<Standing, number> {
  const counts = { restored: 0, upToDate: 0, unconfirmed: 0 };
  for (const target of outcome.run.project.needed) {
    const standing = standingOf(outcome, target);
    if (standing !== undefined) counts[standing]++;
  }
  return counts;
}

export function reportOf({ missed, savedSeconds }: GetResult, outcome: GetOutcome): ReportRequest {
  const inherits = ([, miss]: [ModuleTarget, Miss]) => Number(miss.below !== undefined);
  const causesFirst = [...outcome.misses].sort((a, b) => inherits(a) - inherits(b));
  const missedModules = causesFirst.slice(0, LIMITS.reportedMisses).map(([module]) => module.name);
  return { ...countNeeded(outcome), missed: missed.length, missedModules, causes: causesOf(outcome), savedSeconds };
}

/** The modules at the root of what is not a hit, each with how many others it cost, the costliest first. */
function causesOf(outcome: GetOutcome): ReportRequest["causes"] {
  const roots = new Map<ModuleTarget, string>();
  const importers = new Map<string, number>();
  for (const target of outcome.run.targets) {
    let miss = outcome.misses.get(target);
    while (miss?.below !== undefined) miss = miss.below;
    const isOpen = outcome.run.project.needed.has(target) && standingOf(outcome, target) === "unconfirmed";
    const root = isOpen ? importsOf(target).flatMap((imported) => roots.get(imported) ?? [])[0] : miss?.module;
    if (root === undefined) continue;
    roots.set(target, root);
    importers.set(root, (importers.get(root) ?? 0) + Number(root !== target.name));
  }
  const costliest = [...importers].sort((a, b) => b[1] - a[1]).slice(0, LIMITS.reportedMisses);
  return costliest.map(([module, count]) => ({ module, importers: count }));
}
