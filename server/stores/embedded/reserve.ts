// Revoking, purging and evicting must write a commit before they free anything, and another program may have filled the
// disk to its last byte. So the server keeps a file whose only use is to be cut short when a commit finds no room.
import { randomBytes } from "node:crypto";
import { statSync, truncateSync } from "node:fs";
import { statfs, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { isStoreFull } from "../store-error.js";
import type { Stores } from "../stores.js";

const LARGEST_RESERVE = 32 * 1024 * 1024;
/** Whatever filled the disk may take what is given up, so it is given up a little at a time. */
const SLICE_BYTES = 256 * 1024;
const REFILL_MS = 60_000;

const sizeOf = (path: string) => statSync(path, { throwIfNoEntry: false })?.size ?? 0;

/** Lets commits, and the claims that start purges and evictions, draw on the reserve at `path`. */
export function withReserve({ blobs, index }: Stores, path: string): Stores {
  async function drawing<Result>(write: () => Promise<Result>): Promise<Result> {
    for (let slice = SLICE_BYTES; ; slice *= 2) {
      try {
        return await write();
      } catch (error) {
        const left = isStoreFull(error) ? sizeOf(path) : 0;
        if (left === 0) throw error;
        truncateSync(path, Math.max(0, left - slice));
      }
    }
  }

  return {
    blobs: { ...blobs, create: (key, bytes) => drawing(() => blobs.create(key, bytes)) },
    index: {
      ...index,
      advance: (partition, step) => drawing(() => index.advance(partition, step)),
      claim: (name, milliseconds) => drawing(() => index.claim(name, milliseconds)),
    },
  };
}

/** Fills the reserve now and whenever there is room again, until the returned function is called. */
export async function keepReserveFilled(path: string, minFreeSpace: number): Promise<() => void> {
  const bytes = Math.min(LARGEST_RESERVE, Math.floor(minFreeSpace / 2));
  async function refill(): Promise<void> {
    const lacking = bytes - sizeOf(path);
    if (lacking <= 0) return;
    const { bavail, bsize } = await statfs(dirname(path));
    if (bavail * bsize < 2 * lacking) return;
    // A file system that compresses would keep no room for zeros.
    await writeFile(path, slicesOf(lacking), { flag: "a", mode: 0o600 });
  }
  // A failure means that the disk is full again, and the next attempt may succeed.
  const attempt = () => refill().catch(() => {});
  await attempt();
  const timer = setInterval(attempt, REFILL_MS).unref();
  return () => clearInterval(timer);
}

function* slicesOf(bytes: number): Generator<Buffer> {
  for (let left = bytes; left > 0; left -= SLICE_BYTES) yield randomBytes(Math.min(left, SLICE_BYTES));
}
