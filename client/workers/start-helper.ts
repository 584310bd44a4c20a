import { Worker, type WorkerOptions } from "node:worker_threads";

/** A thread that only saves time: nobody waits for it, and it may fail or, at a limit on threads, not start at all. */
export function startHelper(script: URL, options: WorkerOptions): Worker | undefined {
  try {
    const worker = new Worker(script, { ...options, execArgv: [] });
    worker.on("error", () => {}).unref();
    return worker;
  } catch {
    return undefined;
  }
}
