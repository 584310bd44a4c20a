import { createPool } from "../support/pool.js";
import { codePiece, type PieceCoder, type PieceTask } from "./file-archive.js";

/** Below this, a piece is done before a thread has started. */
const THREAD_BYTES = 256 * 1024;

/** Codes large pieces on other threads, which start when the first one comes. */
export function createPiecePool(signal: AbortSignal | undefined): { code: PieceCoder; close(): Promise<void> } {
  const pool = createPool<PieceTask, Uint8Array>(new URL("./piece-worker.cjs", import.meta.url));
  return {
    async code(task) {
      signal?.throwIfAborted();
      if ((task.size ?? task.bytes.length) < THREAD_BYTES) return codePiece(task);
      // A copy, because posting a view would send all of the memory behind it.
      const bytes = new Uint8Array(task.bytes);
      return pool.run({ ...task, bytes }, [bytes.buffer]);
    },
    close: () => pool.close(),
  };
}
