import { serveTasks } from "../support/pool.js";
import { giveWay } from "../support/priority.js";
import { compressPiece } from "./file-archive.js";

export interface PieceTask {
  piece: Uint8Array;
  /** A build is running, and needs the processor more. */
  inBackground: boolean;
}

serveTasks<PieceTask, Uint8Array>(
  ({ piece, inBackground }) => {
    if (inBackground) giveWay();
    return compressPiece(piece);
  },
  (frame) => [frame.buffer as ArrayBuffer],
);
