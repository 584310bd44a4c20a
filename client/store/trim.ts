import { statSync } from "node:fs";
import { join } from "node:path";
import { isTemporaryName, listFiles, removeFile } from "../support/files.js";
import { MEMOS_FOLDER } from "../support/memo.js";
import { ARCHIVES_FOLDER } from "./packs.js";
import { ENTRIES_FOLDER } from "./saved-entries.js";

interface TrimResult {
  removedFiles: number;
  removedBytes: number;
  keptBytes: number;
}

/** A younger temporary file may be one that another process is writing. */
const ABANDONED_AFTER_MS = 3_600_000;

/** Removes the least recently used files until the store fits `maxBytes`, and all that have been idle too long. */
export function trimStore(home: string, maxBytes: number, maxIdleMs = Number.POSITIVE_INFINITY): TrimResult {
  const now = Date.now();
  const result = { removedFiles: 0, removedBytes: 0, keptBytes: 0 };
  let full = false;
  for (const file of storedFiles(home).sort((a, b) => b.usedAt - a.usedAt)) {
    const idleMs = now - file.usedAt;
    if (file.temporary && idleMs < ABANDONED_AFTER_MS) continue;
    full ||= result.keptBytes + file.size > maxBytes;
    if (full || file.temporary || idleMs > maxIdleMs) {
      removeFile(file.path);
      result.removedFiles++;
      result.removedBytes += file.size;
    } else {
      result.keptBytes += file.size;
    }
  }
  return result;
}

/** Only files with names of our making, in case the store was pointed at a folder that holds other things. */
function storedFiles(home: string) {
  const files = [];
  for (const folder of [ARCHIVES_FOLDER, ENTRIES_FOLDER, MEMOS_FOLDER]) {
    for (const { path, name } of listFiles(join(home, folder))) {
      const temporary = isTemporaryName(name);
      const stats = temporary || /^[0-9a-f]{32}/.test(name) ? statSync(path, { throwIfNoEntry: false }) : undefined;
      if (stats !== undefined) files.push({ path, temporary, size: stats.size, usedAt: stats.mtimeMs });
    }
  }
  return files;
}
