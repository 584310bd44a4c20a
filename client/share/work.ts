// What a `get` has left for Lake, as tasks with costs, and how many jobs are worth starting for it.

import { availableParallelism } from "node:os";
import { type MathlibOutcome, wantedFromMathlib } from "../kinds/module/mathlib-cache.js";
import type { ModuleRun } from "../kinds/module/run.js";
import { importsOf, type ModuleTarget } from "../kinds/module/target.js";
import type { Target } from "../model/target.js";
import { findNearest } from "../remote/cache-api.js";
import type { Connection } from "../remote/connection.js";
import { readStamp } from "../support/stamp.js";
import { type Finding, isHit } from "../sync/report.js";
import { remainingPaths, type Task } from "./schedule.js";

/** A `get` that has ended. */
export interface Restored {
  modules: ModuleRun;
  findings: Map<Target, Finding>;
  /** Absent when nothing was looked up there. */
  connection: Connection | undefined;
  failure: Error | undefined;
  mathlib: MathlibOutcome | undefined;
}

export interface ModuleTask extends Task {
  target: ModuleTarget;
  /** Whether its cost is a recorded build time, and not a guess from its source's size. */
  isTimed: boolean;
}

/** Of Batteries, roughly. It only orders the work and sizes the first batches. */
export const guessCostMs = (sourceBytes: number) => 700 + 0.3 * sourceBytes;

/** Lake loads the workspace, and reads the trace of each import. */
export const startUpMsFor = (modules: number) => 300 + 0.3 * modules;

/** Imports first. */
export async function listTasks({
  modules: run,
  findings,
  connection,
  failure,
  mathlib,
}: Restored): Promise<ModuleTask[]> {
  const leftToMathlib = new Set(run.isDryRun && mathlib && !mathlib.notRun ? wantedFromMathlib(run) : []);
  // A job must compile nothing that its own `lake build` would not.
  const needed = run.project.surelyNeeded();
  const open = run.targets.filter((target) => {
    const finding = findings.get(target);
    return finding && needed.has(target) && !isHit(finding) && !leftToMathlib.has(target);
  });
  const untimed = open.filter((target) => findings.get(target)?.buildMs === undefined);
  const recorded = connection && !failure ? await askBuildTimes(connection, untimed) : undefined;
  const tasks = new Map<ModuleTarget, ModuleTask>();
  for (const target of open) {
    const timeMs = findings.get(target)?.buildMs ?? recorded?.get(`${target.package.declaredName}/${target.name}`);
    tasks.set(target, {
      target,
      key: target.keys?.localOnly || run.setAside.has(target.package) ? undefined : target.keys?.key,
      imports: importsOf(target).flatMap((it) => tasks.get(it) ?? []),
      costMs: timeMs ?? guessCostMs(readStamp(target.sourcePath)?.[0] ?? 0),
      isTimed: timeMs !== undefined,
    });
  }
  return [...tasks.values()];
}

/** From each module's newest entry under any key, as from before a change of toolchain. Guesses will do instead. */
async function askBuildTimes(connection: Connection, targets: ModuleTarget[]) {
  const modules = targets.map((it) => ({ package: it.package.declaredName, module: it.name }));
  const entries = await findNearest({ ...connection }, { modules, limit: 1 }, []).catch(() => []);
  return new Map(entries.map(({ body }) => [`${body.package}/${body.module}`, body.buildMs]));
}

/** As many as Lake would use. */
export const threadsOf = (env: NodeJS.ProcessEnv) =>
  Math.max(0, Math.floor(Number(env.LEAN_NUM_THREADS))) || availableParallelism();

export interface Work {
  /** The needed modules that Lake will or may compile. */
  modules: number;
  /** How many of them have a recorded build time. The others' is guessed from their size. */
  timed: number;
  /** Their times added up, and along the longest chain of imports. */
  seconds: number;
  longestPathSeconds: number;
  /** How many jobs like this machine are worth starting with `build --share`. At least 1. */
  jobs: number;
}

/** A job takes a minute or so to start, so it should get at least twice that much to do. */
const LEAST_JOB_MS = 120_000;
const MAX_JOBS = 16;

export function measureWork(tasks: ModuleTask[], threads: number): Work {
  const sum = (some: ModuleTask[]) => some.reduce((total, { costMs }) => total + costMs, 0);
  const longestMs = [...remainingPaths(tasks).values()].reduce((most, it) => Math.max(most, it), 0);
  const sharedMs = sum(tasks.filter(({ key }) => key !== undefined)) / threads;
  const jobs = Math.min(MAX_JOBS, Math.ceil(sharedMs / Math.max(1, longestMs)), Math.floor(sharedMs / LEAST_JOB_MS));
  return {
    modules: tasks.length,
    timed: tasks.filter(({ isTimed }) => isTimed).length,
    seconds: Math.round(sum(tasks) / 1000),
    longestPathSeconds: Math.round(longestMs / 1000),
    jobs: Math.max(1, jobs),
  };
}
