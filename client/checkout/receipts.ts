import { availableParallelism } from "node:os";
import { outputStems } from "../lake/outputs.js";
import type { Module } from "../lake/workspace.js";
import { type MemoPlace, openMemoFile } from "../support/memo.js";
import { startHelper } from "../support/pool.js";
import type { Stamp } from "../support/stamp.js";
import type { Candidate } from "../sync/select.js";
import { candidateIn, createReceiptChecker, printReceipt } from "./receipt-text.js";

/** Which build of each module an earlier `get` left or found on disk. With them, a `get` with nothing to do only stats. */
export interface Receipts {
  /** The build on disk, if an earlier run recorded it under this key and none of its files has changed. */
  find(module: Module, key: string): Candidate | undefined;
  /** Ends the thread that checks files ahead of `find`. */
  stopChecking(): void;
  /** Stamps are by kind, and by `<kind>.hash` for the `.hash` files that are right. They must be as new as `takenAfter`. */
  record(module: Module, key: string, candidate: Candidate, stamps: Record<string, Stamp>, takenAfter: number): void;
  save(): void;
}

export function openReceipts(place: MemoPlace): Receipts {
  const memo = openMemoFile(place, "receipts-2");
  const isUntouched = createReceiptChecker();
  const ahead = checkAhead(memo.all());
  return {
    find(module, key) {
      const stems = outputStems(module);
      const receipt = memo.get(stems.lib);
      if (receipt === undefined) return undefined;
      const candidate = candidateIn(receipt, stems, key);
      return candidate && (ahead.foundUntouched(stems.lib) || isUntouched(stems.lib, receipt)) ? candidate : undefined;
    },
    stopChecking: ahead.stop,
    record(module, key, candidate, stamps, takenAfter) {
      const stems = outputStems(module);
      const receipt = printReceipt(stems, key, candidate, stamps, takenAfter);
      if (receipt !== undefined) memo.set(stems.lib, receipt);
    },
    save: memo.save,
  };
}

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
