import { workerData } from "node:worker_threads";
import { createReceiptChecker } from "./receipt-text.js";
import type { CheckTask } from "./receipts.js";

const { stems, receipts, untouched }: CheckTask = workerData;
const isUntouched = createReceiptChecker();
// From the back, because the main thread will start near the front.
for (let position = stems.length - 1; position >= 0; position--) {
  if (isUntouched(stems[position] ?? "", receipts[position] ?? "")) Atomics.store(untouched, position, 1);
}
