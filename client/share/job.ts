// One job's part in a shared build. It claims modules whose imports are built, has Lake compile them, uploads them, and
// restores what the other jobs finish. Leases only ever save time: whatever goes wrong, the plain `lake build` that ends
// the job compiles what is left.

import type { Watch } from "../checkout/evidence.js";
import { withRecords } from "../checkout/records.js";
import { setupFileOf } from "../kinds/module/disk/compilation.js";
import { type ModuleTarget, withImports } from "../kinds/module/target.js";
import type { Lake } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import { describeError } from "../support/errors.js";
import { readStamp } from "../support/stamp.js";
import type { UploadSession } from "../sync/upload.js";
import { compileBatch } from "./compile-batch.js";
import { type Exchange, openExchange } from "./exchange.js";
import { openLeases } from "./leases.js";
import { type Batch, createSchedule } from "./schedule.js";
import { listTasks, type ModuleTask, type Restored, startUpMsFor, threadsOf } from "./work.js";

export interface ShareResult {
  compiled: number;
  received: number;
  /** With nothing to compile, while other jobs worked. */
  waitedSeconds: number;
  /** Lake failed a batch for a message alone, as under `--wfail`, and may not log that message again. */
  hasFatalMessage: boolean;
}

export interface SharingOptions extends RunOptions {
  onSharing?(done: number, total: number): void;
}

interface Sharing {
  got: Restored;
  lake: Lake;
  session: UploadSession;
  watch: Watch;
  /** For Lake. */
  variables: NodeJS.ProcessEnv;
}

/** A failure of the sharing itself is a warning. Nothing is being compiled or written when it returns. */
export async function shareBuild(sharing: Sharing, options: SharingOptions): Promise<ShareResult> {
  const { got, session, watch } = sharing;
  const result = { compiled: 0, received: 0, waitedSeconds: 0, hasFatalMessage: false };
  const tasks = await listTasks(got);
  if (tasks.length === 0) return result;
  await withRecords(got.modules.project.memoPlace, options, async (records) => {
    const exchange = openExchange(got, records, session, watch, options);
    try {
      await work(tasks, exchange, sharing, options, result);
    } catch (error) {
      options.signal?.throwIfAborted();
      options.onWarning?.(`The build is no longer shared, so Lake compiles the rest here: ${describeError(error)}`);
    } finally {
      await exchange.close();
    }
  });
  return result;
}

/** How long another job may hold a lease. It may lie in a batch for a while, and on a slower machine. */
const patienceMs = ({ costMs, isTimed }: ModuleTask, leaseMs: number) => 4 * costMs + (isTimed ? 4 : 40) * leaseMs;

async function work(
  tasks: ModuleTask[],
  exchange: Exchange,
  sharing: Sharing,
  options: SharingOptions,
  result: ShareResult,
) {
  const { got, lake, session, variables } = sharing;
  const { workspace, settings, targets: modules, onDisk } = got.modules;
  const schedule = createSchedule(tasks, { threads: threadsOf(settings.env), startUpMs: startUpMsFor(modules.length) });
  const taskOf = new Map(tasks.map((task) => [task.target, task]));
  const leases = openLeases(session.connection, tasks);
  const finished = new Set<ModuleTask>();
  /** Those that another job has built, until they are on disk here. */
  const arriving = new Map<ModuleTarget, Promise<unknown>>();
  const background = createBackground();
  // Two Lakes would race on what they both need and neither finds built, such as a native library or a configuration.
  let allowsOneLake = lake.args?.reconfigures === true || tasks.some(({ target }) => !target.keys?.isComplete);
  let hasRunLake = false;
  const shown = new Set<string>();

  function finish(task: ModuleTask): void {
    if (finished.has(task)) return;
    finished.add(task);
    schedule.finish(task);
    options.onSharing?.(finished.size, tasks.length);
    background.wake();
  }

  function receive(some: ModuleTask[]): void {
    const targets = some.map(({ target }) => target);
    const arrival = exchange.receive(targets).then((accepted) => {
      for (const target of targets) arriving.delete(target);
      result.received += targets.filter((target) => accepted.has(target)).length;
      // Whichever Lake first needs such a module will judge it, or compile it.
      if (targets.some((target) => !accepted.has(target))) allowsOneLake = true;
    });
    for (const target of targets) arriving.set(target, arrival);
    background.add(arrival);
    some.forEach(finish);
  }

  function send(task: ModuleTask): void {
    finish(task);
    background.add(exchange.send(task.target).then((isCached) => leases.end(task, isCached ? "built" : "alone")));
  }

  /** Takes out those that need no compiling after all. If one old build still fits, those above it may too. */
  async function sift(claimed: ModuleTask[]): Promise<ModuleTask[]> {
    const targets = claimed.map(({ target }) => target);
    await Promise.all(withImports(targets, (it) => !taskOf.has(it)).map((it) => arriving.get(it)));
    const cached = await exchange.findCached(targets);
    for (const target of cached.length > 0 ? await exchange.receive(cached) : []) {
      if (!cached.includes(target)) continue;
      result.received++;
      leases.end(taskOf.get(target) as ModuleTask, "built");
      finish(taskOf.get(target) as ModuleTask);
    }
    const withOldBuilds = (some: ModuleTask[]) =>
      some.flatMap((it) => (!finished.has(it) && onDisk.get(it.target)?.result ? it.target : []));
    const doubtful = withOldBuilds(claimed);
    if (doubtful.length > 0 && (await exchange.confirm(doubtful)).size > 0) {
      for (const target of await exchange.confirm(withOldBuilds(tasks))) {
        const task = taskOf.get(target) as ModuleTask;
        if (claimed.includes(task)) send(task);
        else finish(task);
      }
    }
    return claimed.filter((task) => !finished.has(task));
  }

  async function compile(batch: Batch<ModuleTask>): Promise<void> {
    const left = await sift([...batch.tasks]);
    if (left.length === 0) return;
    const env = left.length > batch.threads ? { ...variables, LEAN_NUM_THREADS: String(batch.threads) } : variables;
    const { succeeded, messages } = await compileBatch(
      lake,
      workspace.root,
      left.map(({ target }) => target),
      env,
      (target) => {
        const task = taskOf.get(target) as ModuleTask;
        schedule.observe(task, Date.now() - (readStamp(setupFileOf(target))?.[1] ?? Date.now() - task.costMs));
        result.compiled++;
        hasRunLake = true;
        send(task);
      },
    );
    options.signal?.throwIfAborted();
    hasRunLake = true;
    for (const message of messages) if (!shown.has(message) && shown.add(message)) options.onNote?.(message);
    result.hasFatalMessage ||= !succeeded && messages.length > 0 && left.every((task) => finished.has(task));
    for (const task of left.filter((it) => !finished.has(it))) {
      if (succeeded) send(task);
      else leases.end(task, "alone");
    }
  }

  let [jobs, taken] = [1, new Set<ModuleTask>()];
  try {
    while (!schedule.isOver() || background.isBusy()) {
      options.signal?.throwIfAborted();
      const woken = background.nextEvent();
      // Jobs start together, so until this one has compiled something, any number of others may be on their way.
      const plan = schedule.plan(hasRunLake ? jobs : Infinity, taken);
      const mayStart = schedule.batches.size === 0 || (hasRunLake && !allowsOneLake);
      const reply = await leases.exchange(plan.wanted, mayStart ? plan.limit : 0);
      [jobs, taken] = [reply.jobs, new Set(reply.taken.keys())];
      const overdue = [...reply.taken].flatMap(([task, ageMs]) =>
        ageMs > patienceMs(task, leases.leaseMs) ? task : [],
      );
      for (const task of [...reply.alone, ...overdue]) schedule.keepForItself(task);
      const built = reply.built.filter((task) => !finished.has(task));
      if (built.length > 0) receive(built);
      for (const task of reply.granted.filter((it) => finished.has(it))) send(task);
      const claimed = [...(mayStart ? plan.own : []), ...reply.granted].filter((task) => !finished.has(task));
      if (claimed.length > 0) {
        const batch = schedule.start(claimed);
        background.add(compile(batch).finally(() => schedule.end(batch)));
      }
      if (claimed.length + built.length + reply.alone.length + overdue.length > 0) continue;
      const [isIdle, waitingSince] = [schedule.batches.size === 0 && taken.size > 0, Date.now()];
      // A job with no free thread would gain nothing by hearing at once.
      await leases.wait(mayStart && schedule.freeThreads() > 0 ? [...taken] : [], woken);
      if (isIdle) result.waitedSeconds += (Date.now() - waitingSince) / 1000;
    }
  } finally {
    await background.drain();
    await leases.leave();
  }
}

/** Work that goes on beside the claiming. Its end wakes the job, and its failure ends the sharing. */
function createBackground() {
  const [running, failures] = [new Set<Promise<unknown>>(), [] as unknown[]];
  let event = new AbortController();
  const wake = () => event.abort();
  return {
    wake,
    add(work: Promise<unknown>): void {
      const ended = work
        .catch((error) => failures.push(error))
        .then(() => {
          running.delete(ended);
          wake();
        });
      running.add(ended);
    },
    isBusy: () => running.size + failures.length > 0,
    nextEvent(): AbortSignal {
      if (failures.length > 0) throw failures[0];
      event = new AbortController();
      return event.signal;
    },
    async drain(): Promise<void> {
      while (running.size > 0) await Promise.all(running);
    },
  };
}
