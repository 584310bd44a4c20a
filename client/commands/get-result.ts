// What a run of `get` has come to: as its caller is told, and as the server's statistics are.

import { LIMITS } from "../../protocol/limits.js";
import type { FoundScope } from "../../protocol/scope-api.js";
import type { ReportRequest } from "../../protocol/transfer-api.js";
import type { FileRun } from "../kinds/file/run.js";
import type { MathlibOutcome } from "../kinds/module/mathlib-cache.js";
import type { ModuleRun } from "../kinds/module/run.js";
import { importsOf, isModule, type ModuleTarget } from "../kinds/module/target.js";
import { type Target, targetId } from "../model/target.js";
import type { Trust } from "../model/trust.js";
import type { Connection } from "../remote/connection.js";
import type { Work } from "../share/work.js";
import type { LakeCacheError } from "../support/errors.js";
import { memoise } from "../support/memoise.js";
import type { Planner } from "../sync/kinds.js";
import { type Finding, isHit, type Standing } from "../sync/report.js";

export interface GetOutcome {
  modules: ModuleRun;
  files: FileRun;
  planners: Planner[];
  findings: Map<Target, Finding>;
  trust: Trust;
  /** Scopes that were not read, and that have builds of what missed. */
  elsewhere: FoundScope[];
  /** Absent when nothing was looked up there. */
  connection: Connection | undefined;
  /** The server's or the network's. */
  failure: LakeCacheError | undefined;
  /** Received in earlier passes. */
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

export interface MissedTarget {
  package: string;
  /** Its path from the package's folder. */
  target: string;
  /** Stable. */
  code: string;
  reason: string;
}

/** Each needed target is counted once, in `restored`, `upToDate`, `unconfirmed` or `missed`. */
interface TargetFigures {
  restored: number;
  upToDate: number;
  unconfirmed: number;
  missed: MissedTarget[];
  needed: number;
  /** Those that were found, here or in the cache, and left alone. */
  unneeded: number;
}

/** `restored`, `upToDate` and `unconfirmed` count every module, needed or not. The hit rate is `hits` of `needed`. */
export interface GetResult {
  /** The modules that the named targets require, else the root's default targets, else all of the root. */
  needed: number;
  /** The other modules that were read. They are restored too, if the cache has them. */
  unneeded: number;
  /** The needed modules that are restored or up to date. */
  hits: number;
  /** With `missed`, these add up to `needed`. */
  ofNeeded: { restored: number; upToDate: number; unconfirmed: number };
  restored: number;
  upToDate: number;
  /** On disk now, and for Lake to judge: above an import that it must still build, or with inputs that only it knows. */
  unconfirmed: number;
  /** Needed modules only. */
  missed: MissedModule[];
  /** The same figures for what is not a module: object files, libraries, executables and custom targets' files. */
  targets: TargetFigures;
  /** How long the restored targets took to build, added up. Absent if none of them was timed. */
  savedSeconds?: number;
  /** With `savedSeconds`: how many restored modules it leaves out, because they were not timed. */
  untimed?: number;
  /** Archive and entry bytes received. */
  bytes: number;
  /** The names behind the first three counts. */
  modules: Record<Exclude<Standing, "missed">, string[]>;
  /** Dependencies that were not served, because they are absent or cannot be read. */
  leftPackages: { package: string; code: string; reason: string }[];
  /** The server's or the network's, if one cut the run short. */
  failure?: { code: string; message: string };
  /** Present if needed modules were to be had only from Mathlib's own cache. */
  mathlib?: MathlibOutcome;
  /** Present if scopes that were not read have builds of what missed. */
  otherScopes?: FoundScope[];
  /** From `status`: what is left for Lake. */
  work?: Work;
  /** From `status`: why `get` may come to other figures. */
  uncertain?: string;
}

type Found = Finding & { target: Target };

/** Packages of one repository may share a dependency. The first to restore it counts, and any that needs it. */
function findingsOf(outcomes: GetOutcome[]) {
  const all: Found[] = [];
  const foundIn = memoise((_folder: string) => new Map<string, Found>());
  for (const { findings } of outcomes) {
    for (const [target, { standing, isNeeded, miss, buildMs }] of findings) {
      const [found, byName] = [{ target, standing, isNeeded, miss, buildMs }, foundIn(target.package.dir)];
      const earlier = byName.get(target.name);
      if (earlier === undefined) {
        byName.set(target.name, found);
        all.push(found);
      } else {
        const telling = earlier.miss || earlier.standing === "restored" ? earlier : found;
        Object.assign(earlier, telling, { isNeeded: earlier.isNeeded || isNeeded });
      }
    }
  }
  return {
    modules: all.filter(({ target }) => isModule(target)),
    files: all.filter(({ target }) => !isModule(target)),
  };
}

const withStanding = (found: Found[], standing: Standing) => found.filter((it) => it.standing === standing);

function countNeeded(found: Found[]) {
  const needed = found.filter(({ isNeeded }) => isNeeded);
  const count = (standing: Standing) => withStanding(needed, standing).length;
  const counts = { restored: count("restored"), upToDate: count("upToDate"), unconfirmed: count("unconfirmed") };
  return { counts, needed: needed.length, unneeded: found.length - needed.length };
}

const bytesOf = (outcome: GetOutcome | undefined) => (outcome?.earlierBytes ?? 0) + (outcome?.connection?.bytes ?? 0);

export function summarise(outcomes: GetOutcome[]): GetResult {
  const [failure, mathlib] = [outcomes.find((it) => it.failure)?.failure, outcomes.find((it) => it.mathlib)?.mathlib];
  const { modules, files } = findingsOf(outcomes);
  const otherScopes = [...new Map(outcomes.flatMap((it) => it.elsewhere).map((it) => [it.name, it])).values()];
  const namesOf = (standing: Standing) => withStanding(modules, standing).map(({ target }) => target.name);
  const names = { restored: namesOf("restored"), upToDate: namesOf("upToDate"), unconfirmed: namesOf("unconfirmed") };
  const [{ counts, ...sizes }, { counts: fileCounts, ...fileSizes }] = [countNeeded(modules), countNeeded(files)];
  const missed = modules.flatMap(({ target, miss, buildMs }): MissedModule | [] => {
    if (miss === undefined) return [];
    const cost = buildMs !== undefined && { seconds: buildMs / 1000 };
    return {
      package: target.package.name,
      module: target.name,
      code: miss.code,
      reason: miss.message,
      cause: miss.cause,
      ...cost,
    };
  });
  const missedFiles = files.flatMap(({ target, miss }) =>
    miss ? { package: target.package.name, target: target.name, code: miss.code, reason: miss.message } : [],
  );
  return {
    ...sizes,
    hits: counts.restored + counts.upToDate,
    ofNeeded: counts,
    restored: names.restored.length,
    upToDate: names.upToDate.length,
    unconfirmed: names.unconfirmed.length,
    missed,
    bytes: outcomes.reduce((sum, it) => sum + bytesOf(it), 0),
    targets: { ...fileCounts, missed: missedFiles, ...fileSizes },
    ...timeSaved([...modules, ...files]),
    modules: names,
    leftPackages: outcomes
      .flatMap((it) => it.modules.workspace.leftPackages)
      .map((it) => ({
        package: it.name,
        code: it.reason.code,
        reason: it.reason.message,
      })),
    ...(failure && { failure: { code: failure.code, message: failure.message } }),
    ...(mathlib && { mathlib }),
    ...(otherScopes.length > 0 && { otherScopes }),
  };
}

function timeSaved(found: Found[]): Pick<GetResult, "savedSeconds" | "untimed"> {
  const restored = withStanding(found, "restored").filter(({ isNeeded }) => isNeeded);
  const times = restored.flatMap(({ buildMs }) => buildMs ?? []);
  if (times.length === 0) return {};
  const savedSeconds = Math.min(times.reduce((sum, ms) => sum + ms) / 1000, LIMITS.savedSeconds);
  return {
    savedSeconds,
    untimed: restored.filter(({ target, buildMs }) => isModule(target) && buildMs === undefined).length,
  };
}

export function reportOf(outcome: GetOutcome): ReportRequest {
  const { modules, files } = findingsOf([outcome]);
  const misses = modules.flatMap(({ miss }) => miss ?? []);
  const causesFirst = misses.sort((a, b) => Number(a.below !== undefined) - Number(b.below !== undefined));
  const missedModules = causesFirst.slice(0, LIMITS.reportedMisses).map(({ name }) => name);
  return {
    ...countNeeded(modules).counts,
    missed: misses.length,
    missedModules,
    causes: causesOf(outcome),
    savedSeconds: timeSaved([...modules, ...files]).savedSeconds,
  };
}

/** The modules at the root of what is not a hit, each with how many others it cost, the costliest first. */
function causesOf({ modules, findings }: GetOutcome): ReportRequest["causes"] {
  const roots = new Map<ModuleTarget, string>();
  const importers = new Map<string, number>();
  for (const target of modules.targets) {
    let { miss, isNeeded, standing } = findings.get(target) ?? {};
    while (miss?.below !== undefined) miss = miss.below;
    const isOpen = isNeeded && standing === "unconfirmed";
    const root = isOpen ? importsOf(target).flatMap((imported) => roots.get(imported) ?? [])[0] : miss?.name;
    if (root === undefined) continue;
    roots.set(target, root);
    importers.set(root, (importers.get(root) ?? 0) + Number(root !== target.name));
  }
  const costliest = [...importers].sort((a, b) => b[1] - a[1]).slice(0, LIMITS.reportedMisses);
  return costliest.map(([module, count]) => ({ module, importers: count }));
}

/** Counts in what an earlier pass of the same `get` has restored. */
export function withEarlierPass(last: GetOutcome, first: GetOutcome | undefined): GetOutcome {
  const restored = new Map(
    [...(first?.findings ?? [])]
      .filter(([, it]) => it.standing === "restored")
      .map(([it]) => [targetId(it), first?.modules.records.find(it)?.traceDigest]),
  );
  for (const [target, finding] of last.findings) {
    const traceThen = restored.get(targetId(target));
    if (isHit(finding) && traceThen && traceThen === last.modules.records.find(target)?.traceDigest)
      finding.standing = "restored";
  }
  return { ...last, earlierBytes: bytesOf(first) + (last.earlierBytes ?? 0) };
}
