import { type Stats, statSync } from "node:fs";
import { errorCode } from "../../protocol/support/error-code.js";

/** What changes whenever a file does: size, modification time, change time, inode. `links` is left out when it is one. */
export type Stamp = [size: number, mtimeMs: number, ctimeMs: number, ino: number, links?: number];

/** The coarsest timestamps in use are FAT's. */
const TIMESTAMP_TICK_MS = 2000;

const UNLESS_ABSENT = { throwIfNoEntry: false } as const;

export function stampOf(stats: Stats): Stamp {
  const { size, mtimeMs, ctimeMs, ino, nlink } = stats;
  return nlink > 1 ? [size, mtimeMs, ctimeMs, ino, nlink] : [size, mtimeMs, ctimeMs, ino];
}

/** A stamp from another thread arrives with each number in a box of its own. This copy takes half the memory. */
export function unboxed(stamps: Record<string, Stamp>): Record<string, Stamp> {
  const copies: Record<string, Stamp> = {};
  for (const [kind, [size, mtimeMs, ctimeMs, ino, links]] of Object.entries(stamps))
    copies[kind] = links === undefined ? [size, mtimeMs, ctimeMs, ino] : [size, mtimeMs, ctimeMs, ino, links];
  return copies;
}

/** Undefined when there is no such file. */
export function readStamp(path: string): Stamp | undefined {
  try {
    const stats = statSync(path, UNLESS_ABSENT);
    return stats?.isFile() ? stampOf(stats) : undefined;
  } catch (error) {
    if (errorCode(error) === "ENOTDIR") return undefined;
    throw error;
  }
}

/** The change time also moves when a hard link comes or goes, so it counts only while their number is the same. */
export function sameStamp(a: Stamp, b: Stamp | undefined): boolean {
  return b !== undefined && a[0] === b[0] && a[1] === b[1] && a[3] === b[3] && (a[2] === b[2] || a[4] !== b[4]);
}

const MAX_STAMPS = 32;
const numbers = new Float64Array(4 * MAX_STAMPS);
const numberBytes = Buffer.from(numbers.buffer);

/** One word that is equal only for equal stamps. Spelling their numbers in decimal would cost as much as a `stat`. */
export function stampsText(stamps: Stamp[]): string {
  let count = 0;
  for (const stamp of stamps) for (let field = 0; field < 4; field++) numbers[count++] = stamp[field] ?? 0;
  return numberBytes.toString("base64", 0, count * numbers.BYTES_PER_ELEMENT);
}

/** A file written within a tick of `readAt` could be written again, after we read it, and keep its stamp. */
export function isSettled(stamp: Stamp, readAt: number): boolean {
  return stamp[1] <= readAt - TIMESTAMP_TICK_MS;
}

/** A time for a new file. Being a tick back, any later write changes the stamp, so that can be relied on at once. */
export function settledSeconds(): number {
  return (Date.now() - TIMESTAMP_TICK_MS - 2) / 1000;
}
