import { availableParallelism } from "node:os";
import { parentPort, type TransferListItem, Worker } from "node:worker_threads";
import { checkAddressSpace, workersThatFit } from "./address-space.js";
import { LakeCacheError } from "./errors.js";

export interface Pool<Task, Result> {
  /** Buffers in `transfer` move to the worker instead of being copied. */
  run(task: Task, transfer?: TransferListItem[]): Promise<Result>;
  /** Starts the threads for this many tasks now, to have them ready when the tasks come. */
  prepare(taskCount: number): void;
  /** Rejects the tasks that no worker has been sent yet. */
  dropWaiting(reason: unknown): void;
  /** Whether a worker has died, and so left its tasks at any point. */
  hasLostWorker(): boolean;
  /** Ends the workers at once, even in the middle of a task. With a reason, the unfinished tasks are rejected. */
  close(reason?: unknown): Promise<void>;
}

type Reply<Result> = { result: Result } | { error: unknown; fields: ErrorFields };

/** A message between threads keeps an error's built-in class, text, stack and cause, and drops these. */
type ErrorFields = Partial<Pick<LakeCacheError, "name" | "code" | "hint" | "blame">>;

interface Job<Task, Result> {
  task: Task;
  transfer: TransferListItem[] | undefined;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Beyond this the disk is the limit, and each thread still costs its memory. */
const MAX_WORKERS = Math.min(availableParallelism(), 16, workersThatFit());
/** Each worker holds its next message already, so that it does not idle while the main thread is busy. */
const MESSAGES_PER_WORKER = 3;
/** Waking a thread costs about as much as a small task, so a long queue travels in bunches. */
const MAX_TASKS_PER_MESSAGE = 32;

/** A task leaves nothing behind, so V8's usual 48 MB for new objects would gain no speed. */
const YOUNG_HEAP_MB = 6;

/** How many tasks keep every worker busy. */
export const POOL_CAPACITY = MAX_WORKERS * MESSAGES_PER_WORKER;

/** Runs tasks on up to one thread a core, started as work arrives. `script` calls {@link serveTasks}. */
export function createPool<Task, Result>(script: URL): Pool<Task, Result> {
  checkAddressSpace();
  const assigned = new Map<Worker, Job<Task, Result>[][]>();
  let waiting: Job<Task, Result>[] = [];
  let nextWaiting = 0;
  let hasLostWorker = false;

  function start(): Worker {
    // A host program's flags, such as --input-type, may not suit a worker.
    const worker = new Worker(script, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MB } });
    const bunches: Job<Task, Result>[][] = [];
    assigned.set(worker, bunches);
    worker.on("message", (replies: Reply<Result>[]) => {
      const jobs = bunches.shift() ?? [];
      for (const [index, reply] of replies.entries()) {
        if ("result" in reply) jobs[index]?.resolve(reply.result);
        else jobs[index]?.reject(revive(reply.error, reply.fields));
      }
      dispatch();
    });
    function lose(error: Error): void {
      if (!assigned.delete(worker)) return;
      hasLostWorker = true;
      for (const job of bunches.splice(0).flat()) job.reject(error);
      dispatch();
    }
    worker.on("error", lose).on("exit", (status) => lose(new Error(`A worker thread ended with status ${status}.`)));
    return worker;
  }

  function leastBusy(): Worker | undefined {
    let best: Worker | undefined;
    let fewest = MESSAGES_PER_WORKER;
    for (const [worker, bunches] of assigned) {
      if (bunches.length < fewest) [best, fewest] = [worker, bunches.length];
    }
    return fewest > 0 && assigned.size < MAX_WORKERS ? start() : best;
  }

  function dispatch(): void {
    while (nextWaiting < waiting.length) {
      const worker = leastBusy();
      if (worker === undefined) break;
      // Bunches shrink with the queue, so that the workers finish together.
      const size = Math.min(MAX_TASKS_PER_MESSAGE, Math.ceil((waiting.length - nextWaiting) / (2 * POOL_CAPACITY)));
      const jobs = waiting.slice(nextWaiting, nextWaiting + size);
      nextWaiting += size;
      assigned.get(worker)?.push(jobs);
      worker.postMessage(
        jobs.map(({ task }) => task),
        jobs.flatMap(({ transfer }) => transfer ?? []),
      );
    }
    if (2 * nextWaiting >= waiting.length) [waiting, nextWaiting] = [waiting.slice(nextWaiting), 0];
  }

  return {
    run: (task, transfer) =>
      new Promise((resolve, reject) => {
        waiting.push({ task, transfer, resolve, reject });
        dispatch();
      }),
    prepare(taskCount) {
      while (assigned.size < Math.min(MAX_WORKERS, Math.floor(taskCount / MAX_TASKS_PER_MESSAGE))) start();
    },
    dropWaiting(reason) {
      for (const job of waiting.splice(nextWaiting)) job.reject(reason);
    },
    hasLostWorker: () => hasLostWorker,
    async close(reason) {
      if (reason)
        for (const job of [...waiting.slice(nextWaiting), ...[...assigned.values()].flat(2)]) job.reject(reason);
      waiting = [];
      const workers = [...assigned.keys()];
      assigned.clear();
      await Promise.all(workers.map((worker) => worker.terminate()));
    },
  };
}

/** The worker's side. Tasks run one at a time, in the order sent. `buffersOf` a result move instead of being copied. */
export function serveTasks<Task, Result>(
  perform: (task: Task) => Result | Promise<Result>,
  buffersOf: (result: Result) => ArrayBuffer[] = () => [],
): void {
  let previous = Promise.resolve();
  parentPort?.on("message", (tasks: Task[]) => {
    previous = previous.then(async () => {
      const replies: Reply<Result>[] = [];
      for (const task of tasks) {
        try {
          replies.push({ result: await perform(task) });
        } catch (error) {
          const fields = Object.entries(error ?? {}).filter(([, value]) => ["string", "number"].includes(typeof value));
          replies.push({ error, fields: Object.fromEntries(fields) });
        }
      }
      const results = replies.flatMap((reply) => ("result" in reply ? [reply.result] : []));
      parentPort?.postMessage(replies, results.flatMap(buffersOf));
    });
  });
}

function revive(error: unknown, fields: ErrorFields): unknown {
  if (!(error instanceof Error)) return error;
  if (fields.name === "LakeCacheError") Object.setPrototypeOf(error, LakeCacheError.prototype);
  return Object.assign(error, fields);
}
