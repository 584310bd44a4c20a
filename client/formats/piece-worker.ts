import { serveTasks } from "../support/pool.js";
import { giveWay } from "../support/priority.js";
import { codePiece, type PieceTask } from "./file-archive.js";

serveTasks<PieceTask, Uint8Array>(
  (task) => {
    if (task.inBackground) giveWay();
    return codePiece(task);
  },
  (bytes) => [bytes.buffer as ArrayBuffer],
);
