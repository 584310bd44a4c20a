import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { totalSize } from "../archive/model.js";
import { outputStems } from "../lake/outputs.js";
import { createPool, POOL_CAPACITY } from "../workers/pool.js";
import type { Upload } from "./choose-uploads.js";
import type { PackReply, PackTask } from "./pack-worker.js";

export interface Packed {
  upload: Upload;
  archive: PackReply;
}

const BATCH_BYTES = 4 * 1024 * 1024;
const BATCH_MODULES = 1000;

/** Packs on every core, and hands the archives to `send` a batch at a time while the next batch is packed. */
export async function packInBatches(
  uploads: Upload[],
  send: (batch: Packed[]) => Promise<void>,
  onPacked: () => void,
): Promise<void> {
  const pool = createPool<PackTask, PackReply>(new URL("./pack-worker.cjs", import.meta.url));
  const sizeOf = ({ outputs }: Upload) => totalSize(outputs.files);
  let batch: Packed[] = [];
  let batchBytes = 0;
  let sending = Promise.resolve();

  /** Returns when the batch before this one has gone, so that packing runs at most one batch ahead. */
  function flush(): Promise<void> {
    const [full, previous] = [batch, sending];
    [batch, batchBytes] = [[], 0];
    sending = previous.then(() => send(full));
    // Whoever waits for it next gets the error.
    sending.catch(() => {});
    return previous;
  }

  try {
    // The largest go first, so that no core is left alone with one at the end.
    const largestFirst = uploads.toSorted((a, b) => sizeOf(b) - sizeOf(a));
    let backPressure = Promise.resolve();
    await mapInParallel(largestFirst, POOL_CAPACITY, async (upload) => {
      const archive = await pool.run({ stems: outputStems(upload.module), files: upload.outputs.files });
      batch.push({ upload, archive });
      batchBytes += archive?.bytes.length ?? 0;
      if (batchBytes >= BATCH_BYTES || batch.length >= BATCH_MODULES) backPressure = flush();
      await backPressure;
      onPacked();
    });
    if (batch.length > 0) await flush();
    await sending;
  } finally {
    await pool.close();
  }
}
