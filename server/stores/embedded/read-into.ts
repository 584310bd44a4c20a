import { closeSync, openSync, readSync } from "node:fs";

/** Whether the file could fill `target`. A small file is read sooner than the thread pool could be asked to. */
export function readInto(path: string, target: Buffer): boolean {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, "r");
    return readSync(descriptor, target, 0, target.length, 0) === target.length;
  } catch {
    return false;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
