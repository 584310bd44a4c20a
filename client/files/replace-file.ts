import { randomBytes } from "node:crypto";
import { renameSync, writeFileSync } from "node:fs";
import { dirname, sep } from "node:path";
import { errorCode } from "../../protocol/support/error-code.js";
import { removeFile } from "./remove-file.js";

const TEMPORARY_PREFIX = ".lake-cache-tmp-";
const threadTag = randomBytes(8).toString("hex");
let serial = 0;

/** A name that no other thread or process uses. It is not made from the final one, which may be at the length limit. */
export function temporaryPathIn(folder: string): string {
  return `${folder}${sep}${TEMPORARY_PREFIX}${threadTag}-${serial++}`;
}

export function isTemporaryName(name: string): boolean {
  return name.startsWith(TEMPORARY_PREFIX);
}

/** Readers see the old file or the new one, never a part; another hard link to the old one keeps its bytes. */
export function replaceFile(path: string, data: string | Uint8Array, mode?: number): void {
  const temporary = temporaryPathIn(dirname(path));
  try {
    writeFileSync(temporary, data, { flag: "wx", mode });
    renameOver(temporary, path);
  } catch (error) {
    removeFile(temporary);
    throw error;
  }
}

export function renameOver(from: string, to: string): void {
  try {
    renameSync(from, to);
  } catch (error) {
    // Windows will not rename over a read-only file, but does delete one.
    if (process.platform !== "win32" || errorCode(error) !== "EPERM") throw error;
    removeFile(to);
    renameSync(from, to);
  }
}
