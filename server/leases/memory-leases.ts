// The leases of embedded mode. The script in redis-scripts.ts has the same rules, and one contract tests both.
import { EventEmitter } from "node:events";
import type { LeaseOutcome } from "../../protocol/lease-api.js";
import {
  type LeaseScope,
  type LeaseStep,
  type LeaseStore,
  type LeaseTerms,
  nameOf,
  type StepResult,
} from "./lease-store.js";

interface Board extends LeaseScope {
  leases: Map<string, { job: string; grantedAt: number; until: number }>;
  /** Oldest first. A job that has left has a mark too, under its id. */
  marks: Map<string, { job: string; outcome: LeaseOutcome; until: number }>;
  jobs: Map<string, { until: number }>;
}

export function createMemoryLeases(): LeaseStore {
  const boards = new Map<string, Board>();
  const changes = new EventEmitter().setMaxListeners(0);
  const clock = () => Math.floor(performance.now());

  function sweepAll(): void {
    for (const [name, board] of boards) {
      sweep(board, clock());
      if (board.leases.size + board.marks.size + board.jobs.size === 0) boards.delete(name);
    }
  }

  return {
    async step({ cache, scope }, step, terms) {
      const name = nameOf({ cache, scope });
      const board = boards.get(name) ?? { cache, scope, leases: new Map(), marks: new Map(), jobs: new Map() };
      if (step.job !== undefined && !boards.has(name)) {
        sweepAll();
        boards.set(name, board);
      }
      const now = clock();
      sweep(board, now);
      const job = step.isResumed && board.marks.has(step.job ?? "") ? undefined : step.job;
      const { granted = [], builtTwice = 0, isChanged } = job === undefined ? {} : apply(board, job, step, terms, now);
      if (isChanged) changes.emit(name);
      return { granted, builtTwice, ...describe(board, step, terms, now) };
    },

    onChange(where, listener) {
      changes.on(nameOf(where), listener);
      return () => changes.off(nameOf(where), listener);
    },

    async underWay() {
      sweepAll();
      return [...boards.values()]
        .filter(({ jobs }) => jobs.size > 0)
        .map(({ cache, scope, jobs, leases }) => ({ cache, scope, jobs: jobs.size, leases: leases.size }));
    },

    close() {},
  };
}

function sweep({ leases, marks, jobs }: Board, now: number): void {
  for (const table of [leases, jobs]) for (const [key, { until }] of table) if (until <= now) table.delete(key);
  for (const [key, { until }] of marks) {
    if (until > now) break;
    marks.delete(key);
  }
}

function apply({ leases, marks, jobs }: Board, job: string, step: LeaseStep, terms: LeaseTerms, now: number) {
  const until = now + terms.leaseMs;
  const result = { granted: [] as string[], builtTwice: 0, isChanged: false };
  let held = [...leases.values()].filter((lease) => lease.job === job).length;

  function take(key: string): boolean {
    const hasRoom = held < terms.leasesPerJob && leases.size < terms.leasesPerScope;
    if (!hasRoom || leases.has(key) || marks.has(key)) return false;
    leases.set(key, { job, grantedAt: now, until });
    held++;
    return true;
  }

  function end(key: string): void {
    if (leases.get(key)?.job === job) held--;
    leases.delete(key);
    result.isChanged = true;
  }

  function finish(key: string, outcome: LeaseOutcome): void {
    end(key);
    const earlier = marks.get(key);
    if (earlier?.outcome === "built" && outcome === "alone") return;
    if (earlier?.outcome === "built" && earlier.job !== job) result.builtTwice++;
    marks.delete(key);
    marks.set(key, { job, outcome, until: now + terms.markMs });
  }

  for (const key of step.holding) {
    const lease = leases.get(key);
    if (lease?.job !== job) take(key);
    else if (now - lease.grantedAt >= terms.longestMs) finish(key, "alone");
    else lease.until = until;
  }
  for (const { key, outcome } of step.finished) finish(key, outcome);
  for (const key of step.leaving ? [...leases.keys()] : step.releasing) if (leases.get(key)?.job === job) end(key);

  if (step.leaving) {
    jobs.delete(job);
    finish(job, "alone");
  } else {
    marks.delete(job);
    if (jobs.has(job) || jobs.size < terms.jobsPerScope) jobs.set(job, { until });
    for (const key of step.wanted) if (result.granted.length < step.limit && take(key)) result.granted.push(key);
  }
  for (const key of marks.keys()) {
    if (marks.size <= terms.marksPerScope) break;
    marks.delete(key);
  }
  return result;
}

function describe({ leases, marks, jobs }: Board, { job, wanted }: LeaseStep, { leaseMs }: LeaseTerms, now: number) {
  const seen: Omit<StepResult, "granted" | "builtTwice"> = {
    taken: [],
    finished: [],
    jobs: jobs.size,
    nextLapseMs: leaseMs,
  };
  for (const key of wanted) {
    const [mark, lease] = [marks.get(key), leases.get(key)];
    if (mark) seen.finished.push({ key, outcome: mark.outcome });
    if (lease) seen.nextLapseMs = Math.min(seen.nextLapseMs, lease.until - now);
    if (lease && lease.job !== job) seen.taken.push({ key, ageMs: now - lease.grantedAt });
  }
  return seen;
}
