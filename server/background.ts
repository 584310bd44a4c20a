import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Core } from "./core.js";

/** The longest delay that a timer takes as given. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface Background {
  /** Runs a task at intervals, never twice at once, and reports its failures. */
  every(milliseconds: number, doing: string, task: () => Promise<void>): void;
  /** Runs a task after the last request and before the stores close. */
  onStop(doing: string, task: () => Promise<void>): void;
  /** Aborted when the server starts to drain. */
  stopping: AbortSignal;
}

/** Work that goes on beside requests. A task's failure is reported, and never ends the process. */
export function createBackground({ reportFailure }: Core) {
  const controller = new AbortController();
  const stopping: AbortSignal = controller.signal;
  setMaxListeners(0, stopping);
  const loops: Promise<void>[] = [];
  const lastTasks: (() => Promise<void>)[] = [];
  const attempt = (doing: string, task: () => Promise<void>) =>
    task().catch((error) => {
      if (error !== stopping.reason) reportFailure(error, doing);
    });

  async function repeat(milliseconds: number, doing: string, task: () => Promise<void>): Promise<void> {
    const pause = () => sleep(Math.min(milliseconds, LONGEST_TIMER_MS), true, { signal: stopping }).catch(() => false);
    while (await pause()) await attempt(doing, task);
  }

  return {
    stopping,
    every(milliseconds: number, doing: string, task: () => Promise<void>): void {
      loops.push(repeat(milliseconds, doing, task));
    },
    onStop(doing: string, task: () => Promise<void>): void {
      lastTasks.push(() => attempt(doing, task));
    },

    /** Ends the loops at once, and runs the last tasks when `drain` is done. */
    async stop(drain?: () => Promise<void>): Promise<void> {
      controller.abort();
      await Promise.all([drain?.(), ...loops]);
      for (const task of lastTasks) await task();
    },
  };
}
