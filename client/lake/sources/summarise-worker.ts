import { type MessagePort, workerData } from "node:worker_threads";
import type { HelperReply, HelperTask } from "./source-reader.js";
import { summariseFile } from "./source-summary.js";

const port: MessagePort = workerData;
port.once("message", (batches: HelperTask) => {
  for (const [place, paths] of batches) {
    port.postMessage([place, JSON.stringify(paths.map(summariseFile))] satisfies HelperReply);
  }
});
