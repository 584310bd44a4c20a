// One job's view of a shared build: what is ready, what to claim next, and how much. It is pure, so that the
// benchmark can run it for many jobs on a clock of its own.
import { groupBy } from "../support/group-by.js";

export interface Task {
  /** Absent if each job must compile it for itself. */
  key: string | undefined;
  /** Those of its imports that are tasks too. */
  imports: this[];
  costMs: number;
}

export interface Batch<Of> {
  /** Those that have not ended. */
  tasks: Set<Of>;
  threads: number;
}

export interface Capacity {
  threads: number;
  /** How long Lake takes to start. */
  startUpMs: number;
}

/** A batch lasts this many of Lake's start-ups, where there is work enough for everybody. */
const START_UPS_PER_BATCH = 20;
/** Their names must fit a command line on Windows. */
const MAX_BATCH = 200;

/** For each task, the cost of the longest path from it to the end. `tasks` has imports first. */
export function remainingPaths<Of extends Task>(tasks: Of[]): Map<Of, number> {
  const paths = new Map<Of, number>();
  for (const task of tasks.toReversed()) {
    const path = (paths.get(task) ?? 0) + task.costMs;
    paths.set(task, path);
    for (const imported of task.imports) paths.set(imported, Math.max(paths.get(imported) ?? 0, path));
  }
  return paths;
}

export function createSchedule<Of extends Task>(tasks: Of[], { threads, startUpMs }: Capacity) {
  const paths = remainingPaths(tasks);
  const importers = groupBy(
    tasks.flatMap((task) => task.imports.map((imported) => ({ task, imported }))),
    (it) => it.imported,
  );
  const unbuiltImports = new Map(tasks.map((task) => [task, task.imports.length]));
  const ready = new Set(tasks.filter(({ imports }) => imports.length === 0));
  /** Ready tasks that this job compiles without a lease. */
  const own = new Set(tasks.filter(({ key }) => key === undefined));
  const batches = new Set<Batch<Of>>();
  const observed = { expectedMs: startUpMs, actualMs: startUpMs };

  const freeThreads = () => [...batches].reduce((free, it) => free - Math.min(it.threads, it.tasks.size), threads);

  /** Enough for the free threads, and then more until Lake's start-up is small, but no more than this job's share. */
  function batchSize(candidates: Of[], jobs: number): number {
    const free = freeThreads();
    const wantedMs = (free * START_UPS_PER_BATCH * startUpMs * observed.expectedMs) / observed.actualMs;
    const most = Math.min(MAX_BATCH, candidates.length, Math.max(free, Math.floor(candidates.length / jobs)));
    let size = 0;
    for (let costMs = 0; size < most && (size < free || costMs < wantedMs); size++)
      costMs += candidates[size]?.costMs ?? 0;
    return size;
  }

  return {
    batches,
    freeThreads,
    isOver: () => ready.size + batches.size === 0,

    /** What to ask the server for: up to `limit` of `wanted`, the most urgent first. `own` go in the same batch. */
    plan(jobs: number, taken: Set<Of>): { wanted: Of[]; limit: number; own: Of[] } {
      const ordered = [...ready].sort((a, b) => (paths.get(b) ?? 0) - (paths.get(a) ?? 0));
      const candidates = ordered.filter((task) => own.has(task) || !taken.has(task));
      const next = candidates.slice(0, batchSize(candidates, jobs));
      const mine = next.filter((task) => own.has(task));
      // A lease that was held a moment ago may have lapsed.
      const limit = Math.max(next.length, Math.min(freeThreads(), MAX_BATCH)) - mine.length;
      return { wanted: ordered.filter((task) => !own.has(task)), limit, own: mine };
    },

    start(claimed: Of[]): Batch<Of> {
      const batch = { tasks: new Set(claimed), threads: freeThreads() };
      for (const task of claimed) ready.delete(task);
      batches.add(batch);
      return batch;
    },

    /** Whoever built it. */
    finish(task: Of): void {
      ready.delete(task);
      // An old build may be found to fit before its imports are known to be built.
      unbuiltImports.set(task, Infinity);
      for (const batch of batches) batch.tasks.delete(task);
      for (const { task: importer } of importers.get(task) ?? []) {
        const left = (unbuiltImports.get(importer) ?? 0) - 1;
        unbuiltImports.set(importer, left);
        if (left === 0) ready.add(importer);
      }
    },

    /** Its tasks that have not finished have failed, and their importers never become ready. */
    end: (batch: Batch<Of>) => void batches.delete(batch),
    keepForItself: (task: Of) => void own.add(task),

    /** Costs may be guesses, or another machine's. */
    observe(task: Of, actualMs: number): void {
      observed.expectedMs += task.costMs;
      observed.actualMs += actualMs;
    },
  };
}
