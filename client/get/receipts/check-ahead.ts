import { availableParallelism } from "node:os";
import { startHelper } from "../../workers/start-helper.js";

export interface CheckTask {
  stems: string[];
  receipts: string[];
  /** Shared. The worker sets a 1 for each receipt whose files are untouched. */
  untouched: Uint8Array;
}

/** With fewer, the work is over before another thread has started. */
const LEAST_RECEIPTS = 1000;

/**
 * Checks receipts, by stem, on another thread while this one reads the sources. Nobody waits for that thread: what it
 * has not reached, or has found changed, the caller checks itself.
 */
export function checkAhead(receipts: ReadonlyMap<string, string>) {
  if (receipts.size < LEAST_RECEIPTS || availableParallelism() === 1) return { foundUntouched: () => false, stop() {} };
  const workerData: CheckTask = {
    stems: [...receipts.keys()],
    receipts: [...receipts.values()],
    untouched: new Uint8Array(new SharedArrayBuffer(receipts.size)),
  };
  const worker = startHelper(new URL("./check-worker.cjs", import.meta.url), { workerData });
  const positions = new Map(workerData.stems.map((stem, position) => [stem, position]));
  return {
    foundUntouched(stem: string): boolean {
      const position = positions.get(stem);
      return position !== undefined && Atomics.load(workerData.untouched, position) === 1;
    },
    stop: () => void worker?.terminate(),
  };
}
