import { type MessagePort, workerData } from "node:worker_threads";
import { summariseFile } from "./source-summary.js";
import type { HelperReply, HelperTask } from "./summariser.js";

const port: MessagePort = workerData;
port.once("message", (batches: HelperTask) => {
  for (const [place, paths] of batches) {
    port.postMessage([place, JSON.stringify(paths.map(summariseFile))] satisfies HelperReply);
  }
});
