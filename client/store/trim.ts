// Keeps the local store under its cap. The cap counts what only the store holds: a file that a checkout shares costs
// nothing, and removing it would free nothing. Only names in the store are removed, so no checkout is touched.

import { rmdirSync, type Stats, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { attempt } from "../support/attempt.js";
import { isTemporaryName, listFiles, namesIn, removeFile } from "../support/files.js";
import { MEMOS_FOLDER } from "../support/memo.js";
import { readStamp, sameStamp } from "../support/stamp.js";
import { FOLDERS_1 } from "./builds-1.js";
import { BUILDS_FOLDER } from "./kept-builds.js";
import { ARCHIVES_FOLDER, isDamagedPack } from "./packs.js";
import {
  FILES_FOLDER,
  openVerifiedStats,
  STATS_FILE,
  type VerifiedStat,
  type VerifiedStats,
} from "./verified-stats.js";

/** In the local store. Each number is the version of what is inside. */
export const ENTRIES_FOLDER = "entries-2";
export const REVOCATIONS_FOLDER = "revocations-1";

export interface TrimOptions {
  /** Zero empties the store, of what checkouts share too. */
  maxBytes: number;
  maxIdleMs?: number;
  /** Only say what would go. */
  dryRun?: boolean;
  /** Those of a run that has just used the store. What it shares is not looked at, nor counted in `sharedBytes`. */
  verified?: VerifiedStats;
}

export interface TrimResult {
  removedFiles: number;
  /** Without the files that a checkout still has. */
  removedBytes: number;
  /** What only the store holds. */
  keptBytes: number;
  /** What it holds together with a checkout. */
  sharedBytes: number;
  /** The folders with files that should have gone, and that this user may not remove. Absent if there are none. */
  stuckIn?: string[];
}

interface StoredFile {
  path: string;
  size: number;
  usedAt: number;
  /** Of an unpacked file. */
  digest?: string;
  isShared?: boolean;
  /** It can be unpacked again from an archive of a tenth its size, so it goes first. */
  isSpare?: boolean;
  /** Nothing will ever read it. */
  isUseless?: boolean;
}

/** Of formats that nothing reads any more. */
const FORMER_FOLDERS = ["entries-1"];
const FOLDERS = [
  ARCHIVES_FOLDER,
  ENTRIES_FOLDER,
  MEMOS_FOLDER,
  BUILDS_FOLDER,
  FILES_FOLDER,
  REVOCATIONS_FOLDER,
  ...FOLDERS_1,
  ...FORMER_FOLDERS,
];

/** A younger temporary file may be one that another process is writing. */
const ABANDONED_AFTER_MS = 3_600_000;

/** Removes the least recently used files until the store fits, and all that have been idle too long. */
export function trimStore(home: string, options: TrimOptions): TrimResult {
  const {
    maxBytes,
    maxIdleMs = Number.POSITIVE_INFINITY,
    dryRun = false,
    verified = openVerifiedStats(home),
  } = options;
  const now = Date.now();
  const stuckIn = new Set<string>();
  const result = {
    removedFiles: 0,
    removedBytes: 0,
    keptBytes: maxBytes > 0 ? statListBytes(home) : 0,
    sharedBytes: 0,
  };
  const mostWantedFirst = (a: StoredFile, b: StoredFile) =>
    Number(a.isSpare ?? false) - Number(b.isSpare ?? false) || b.usedAt - a.usedAt;
  let full = false;
  for (const file of [...storedFiles(home, verified, now)].sort(mostWantedFirst)) {
    if (file.isShared && maxBytes > 0) {
      result.sharedBytes += file.size;
      continue;
    }
    const isUnwanted = file.isUseless || file.isShared || now - file.usedAt > maxIdleMs;
    full ||= !isUnwanted && result.keptBytes + file.size > maxBytes;
    const goes = full || isUnwanted;
    if (goes && !dryRun && attempt(() => [removeFile(file.path)]) === undefined) {
      stuckIn.add(dirname(file.path));
      result.keptBytes += file.size;
    } else if (goes) {
      if (!dryRun && file.digest !== undefined) verified.set(file.digest, undefined);
      result.removedFiles++;
      result.removedBytes += file.isShared ? 0 : file.size;
    } else {
      result.keptBytes += file.size;
    }
  }
  if (dryRun) return result;
  verified.save();
  if (options.verified === undefined) for (const folder of FOLDERS) removeEmptyFolders(join(home, folder));
  return stuckIn.size > 0 ? { ...result, stuckIn: [...stuckIn].sort() } : result;
}

function statListBytes(home: string): number {
  const folder = join(home, FILES_FOLDER);
  return namesIn(folder).reduce(
    (sum, name) => sum + (attempt(() => readStamp(join(folder, name, STATS_FILE)))?.[0] ?? 0),
    0,
  );
}

/** Only files with names of our making, in case the store was pointed at a folder that holds other things. */
function* storedFiles(home: string, verified: VerifiedStats, now: number): Generator<StoredFile> {
  for (const folder of FOLDERS) {
    for (const { path, name } of listFiles(join(home, folder))) {
      const isTemporary = isTemporaryName(name);
      if (!isTemporary && (!/^[0-9a-f]{32}/.test(name) || verified.shared.has(name))) continue;
      const stats = attempt(() => statSync(path));
      if (stats === undefined) continue;
      const file = { path, size: stats.size, usedAt: stats.mtimeMs };
      if (isTemporary) {
        // A link has the modification time of its file, which may be old.
        const madeAt = folder === FILES_FOLDER ? stats.ctimeMs : stats.mtimeMs;
        if (now - madeAt >= ABANDONED_AFTER_MS) yield { ...file, isUseless: true };
      } else if (folder === FILES_FOLDER) {
        yield { ...file, digest: name, ...useOf(stats, () => verified.get(name)) };
      } else if (folder === REVOCATIONS_FOLDER) {
        // They must outlast the builds that they revoke.
        yield { ...file, usedAt: Number.MAX_SAFE_INTEGER };
      } else {
        const isUseless = FORMER_FOLDERS.includes(folder) || (folder === ARCHIVES_FOLDER && isDamagedPack(path));
        yield { ...file, isUseless };
      }
    }
  }
}

/** A hard-linked file's change time is when the last checkout let go of it. */
function useOf(stats: Stats, readStat: () => VerifiedStat | undefined) {
  if (stats.nlink > 1) return { isShared: true };
  const { clone, usedAt = 0, unpackedFrom } = readStat() ?? {};
  return {
    isShared: clone !== undefined && isStillThere(...clone),
    isSpare: unpackedFrom !== undefined,
    usedAt: Math.max(stats.ctimeMs, usedAt),
  };
}

function isStillThere(...[path, stamp]: NonNullable<VerifiedStat["clone"]>): boolean {
  return sameStamp(
    stamp,
    attempt(() => readStamp(path)),
  );
}

/** Those of our making, and then `top` itself. Whoever finds one gone makes it again. */
function removeEmptyFolders(top: string): void {
  const below = namesIn(top).filter((name) => /^([0-9a-f]|[0-9a-f]{32})$/.test(name));
  for (const folder of [...below.map((name) => join(top, name)), top]) {
    const names = namesIn(folder);
    try {
      if (names.length === 1 && names[0] === STATS_FILE) removeFile(join(folder, STATS_FILE));
      if (names.length <= 1) rmdirSync(folder);
    } catch {
      // It is not empty, or no folder.
    }
  }
}
