import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { totalSize } from "../formats/archive-files.js";
import { POOL_CAPACITY } from "../support/pool.js";
import { fileSlices, type Slices } from "../support/slices.js";
import { isLarge, openCodecs } from "./codec.js";
import type { Upload } from "./kinds.js";

export const BATCH_BYTES = 4 * 1024 * 1024;
export const BATCH_TARGETS = 1000;
/** In the background, no archive waits longer than this for its batch to fill. */
const BATCH_WAIT_MS = 1000;

type Packer = ReturnType<typeof createPacker>;

/** The archive of a large build waits in a temporary file until `close`. */
export function createPacker(signal: AbortSignal | undefined) {
  const codecs = openCodecs();
  const interrupt = () => void codecs.close(signal?.reason);
  signal?.addEventListener("abort", interrupt);
  let folder: string | undefined;
  let serial = 0;

  function nextSpool(): string {
    folder ??= mkdtempSync(join(tmpdir(), "lake-cache-"));
    return join(folder, String(serial++));
  }

  return {
    /** Undefined when a file is no longer the one that was checked. */
    async pack({ target, files }: Upload, inBackground: boolean): Promise<Packed["packed"]> {
      signal?.throwIfAborted();
      const spool = isLarge(target.kind, files) ? nextSpool() : undefined;
      const packed = await codecs.pack(target.kind, { files, inBackground, spool });
      return packed && { digest: packed.digest, bytes: spool ? fileSlices(spool, packed.size) : packed.bytes };
    },
    async close(): Promise<void> {
      signal?.removeEventListener("abort", interrupt);
      await codecs.close();
      if (folder !== undefined) rmSync(folder, { recursive: true, force: true });
    },
  };
}

export interface Packed {
  upload: Upload;
  packed: { digest: string; bytes: Slices } | undefined;
}

/** Packs on every core, and hands the archives to `send` a batch at a time while the next batch is packed. */
export async function packInBatches(
  { pack }: Packer,
  uploads: Upload[],
  inBackground: boolean,
  send: (batch: Packed[]) => Promise<void>,
  onPacked: () => void,
): Promise<void> {
  const sizeOf = ({ files }: Upload) => totalSize(files);
  let batch: Packed[] = [];
  let batchBytes = 0;
  let flushedAt = Date.now();
  let sending = Promise.resolve();

  /** Returns when the batch before this one has gone, so that packing runs at most one batch ahead. */
  function flush(): Promise<void> {
    const [full, previous] = [batch, sending];
    [batch, batchBytes, flushedAt] = [[], 0, Date.now()];
    sending = previous.then(() => send(full));
    // Whoever waits for it next gets the error.
    sending.catch(() => {});
    return previous;
  }

  // The largest go first, so that no core is left alone with one at the end. In the background, imports do.
  const ordered = inBackground ? uploads : uploads.toSorted((a, b) => sizeOf(b) - sizeOf(a));
  let backPressure = Promise.resolve();
  await mapInParallel(ordered, POOL_CAPACITY, async (upload) => {
    const packed = await pack(upload, inBackground);
    batch.push({ upload, packed });
    batchBytes += packed?.bytes.length ?? 0;
    const isDue = inBackground && Date.now() - flushedAt >= BATCH_WAIT_MS;
    if (isDue || batchBytes >= BATCH_BYTES || batch.length >= BATCH_TARGETS) backPressure = flush();
    await backPressure;
    onPacked();
  });
  if (batch.length > 0) await flush();
  await sending;
}
