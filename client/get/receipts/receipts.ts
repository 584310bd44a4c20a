import { type MemoPlace, openMemoFile } from "../../files/memo-file.js";
import type { Stamp } from "../../files/stamp.js";
import type { Module } from "../../lake/model.js";
import { outputStems } from "../../lake/outputs.js";
import type { Candidate } from "../selection/model.js";
import { checkAhead } from "./check-ahead.js";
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
