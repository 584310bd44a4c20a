import { readRange } from "./files.js";

/** Bytes that are read a slice at a time, and so need not be in memory. A `Uint8Array` is one. */
export interface Slices {
  length: number;
  subarray(start: number, end: number): Uint8Array;
}

/** A slice comes short if the file has shrunk. */
export function fileSlices(path: string, length: number, offset = 0): Slices {
  return { length, subarray: (start, end) => readRange(path, offset + start, Math.min(end, length) - start) };
}
