import { closeSync, openSync, readSync } from "node:fs";

/** Shorter than `length` if the file ends first. */
export function readRange(path: string, start: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  const file = openSync(path, "r");
  try {
    return bytes.subarray(0, readInto(bytes, file, start));
  } finally {
    closeSync(file);
  }
}

/** Returns how many bytes were filled: all, unless the file ends first. */
export function readInto(bytes: Buffer, file: number, offset: number): number {
  let filled = 0;
  while (filled < bytes.length) {
    const count = readSync(file, bytes, filled, bytes.length - filled, offset + filled);
    if (count === 0) break;
    filled += count;
  }
  return filled;
}
