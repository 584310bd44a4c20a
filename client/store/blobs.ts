// The store's blobs: unpacked outputs, each named by its SHA-256. A name is only ever given to a whole file that
// this client has hashed, so what an entry claims can choose among the files, and never put other bytes under a name.
// A hard-linked file can still be changed through a checkout; its verified stat shows that. Nothing here takes a lock: a file
// that goes while it is being used is an `ENOENT`, and removing a name leaves the checkouts' own links as they are.

import { chmodSync, mkdirSync, renameSync, statSync, utimesSync } from "node:fs";
import { dirname } from "node:path";
import type { EntryFile } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { digestFile } from "../lake/hash.js";
import { OLEAN_HEADER_BYTES, parseOleanHeader } from "../lake/traces/olean-header.js";
import { type LakeVersion, lakeVersion } from "../lake/versions.js";
import { readRange, removeFile, temporaryPathIn } from "../support/files.js";
import { readStamp, type Stamp, sameStamp, settledSeconds, stampOf } from "../support/stamp.js";
import { fitsAsLink, type LinkMethod, linkFile, methodFor, READ_ONLY, type Sharing } from "./links.js";
import { storedPath, type VerifiedStat } from "./verified-stats.js";

const WRITABLE = 0o222;

/** The version that an `.olean` with this start states, as a verified stat has it. */
export function leanVersionOf(start: Uint8Array): string {
  return parseOleanHeader(Buffer.from(start.subarray(0, OLEAN_HEADER_BYTES)))?.version ?? "";
}

/**
 * For each of a build's files, a verified stat that holds now, or undefined if the store lacks it. `lean` is the version that the
 * `.olean` states; without it, nothing is found unless the `.olean` is. A file that was changed is removed.
 */
export function findFiles(home: string, files: EntryFile[], known: (VerifiedStat | undefined)[], lean?: string) {
  const oleanAt = files.findIndex(({ kind }) => kind === "olean");
  const olean = files[oleanAt] && verify(home, files[oleanAt], known[oleanAt], undefined);
  const version = lean ?? olean?.lean;
  const hashedBy = version === undefined && oleanAt >= 0 ? undefined : lakeVersion(version).fileHash;
  return files.map((file, at) => (at === oleanAt ? olean : hashedBy && verify(home, file, known[at], hashedBy)));
}

/** Without `hashedBy` it is an `.olean`, which says itself how Lake hashes it. */
function verify(home: string, file: EntryFile, stat: VerifiedStat | undefined, hashedBy?: LakeVersion["fileHash"]) {
  const path = storedPath(home, file.sha256);
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats === undefined) return undefined;
    const [stamp, isWritable] = [stampOf(stats), (stats.mode & WRITABLE) !== 0];
    const isEnough = hashedBy === undefined ? stat?.lean !== undefined : stat?.hashedBy === hashedBy;
    // An entry may state any size.
    if (isEnough && !isWritable && sameStamp(stamp, stat?.stamp)) return stats.size === file.size ? stat : undefined;

    if (isWritable) chmodSync(path, stats.mode & ~WRITABLE);
    const lean = hashedBy === undefined ? leanVersionOf(readRange(path, 0, OLEAN_HEADER_BYTES)) : stat?.lean;
    const algorithm = hashedBy ?? lakeVersion(lean).fileHash;
    const { sha256, hash } = digestFile(path, stats.size, algorithm);
    if (sha256 !== file.sha256) removeFile(path);
    else if (stats.size === file.size) return { ...stat, stamp, hash, hashedBy: algorithm, lean };
  } catch {
    // It was trimmed meanwhile, or is another user's.
  }
  return undefined;
}

/** Makes `to`, which must not exist, from a file that was just found. A hard link appears whole or not at all. */
export function takeFile(sharing: Sharing, { kind, sha256 }: EntryFile, to: string, isExecutable: boolean): void {
  const [from, method, { mode }] = [storedPath(sharing.home, sha256), methodFor(sharing, kind), sharing.newFile];
  if (method === "hardlink" && fitsAsLink(sharing, statSync(from))) {
    try {
      linkFile(method, from, to);
      return;
    } catch (error) {
      // Anything else may be a limit on links, or on linking to another user's file.
      if (errorCode(error) === "ENOENT" || errorCode(error) === "EEXIST") throw error;
    }
  }
  const temporary = temporaryPathIn(dirname(to));
  try {
    duplicate(method, from, temporary, () => mode | (isExecutable ? (mode & READ_ONLY) >> 2 : 0));
    renameSync(temporary, to);
  } catch (error) {
    removeFile(temporary);
    throw error;
  }
}

function duplicate(method: LinkMethod, from: string, to: string, modeOf: (mode: number) => number): void {
  try {
    linkFile(method === "clone" ? method : "copy", from, to);
  } catch (error) {
    if (method !== "clone") throw error;
    linkFile("copy", from, to);
  }
  chmodSync(to, modeOf(statSync(to).mode));
  utimesSync(to, settledSeconds(), settledSeconds());
}

/**
 * Shares a file that this thread has just written from verified bytes, and that nobody else can see yet. To be
 * hard-linked it must be read-only. Returns whether the store took it.
 */
export function addNewFile(home: string, digest: string, method: LinkMethod, from: string): boolean {
  if (method !== "hardlink") return addFile(home, digest, method, from, () => true);
  try {
    inNewFolder(storedPath(home, digest), (path) => linkFile(method, from, path));
    return true;
  } catch {
    return false;
  }
}

/**
 * Takes in a file of a build folder, where Lake may be at work. `verified` is a stamp under which the file is sure to
 * have this digest; without one it is hashed again. Returns its stamp in the store, if the store took it.
 */
export function adoptFile(home: string, file: EntryFile, method: LinkMethod, from: string, verified?: Stamp) {
  const isRight = (temporary: string) =>
    (verified !== undefined && sameStamp(verified, readStamp(method === "hardlink" ? temporary : from))) ||
    digestFile(temporary, statSync(temporary).size, "murmur").sha256 === file.sha256;
  return addFile(home, file.sha256, method, from, isRight) ? readStamp(storedPath(home, file.sha256)) : undefined;
}

function addFile(home: string, digest: string, method: LinkMethod, from: string, isRight: (path: string) => boolean) {
  const path = storedPath(home, digest);
  const temporary = temporaryPathIn(dirname(path));
  try {
    inNewFolder(temporary, () => {
      if (method === "hardlink") linkFile(method, from, temporary);
      else duplicate(method, from, temporary, (mode) => mode & ~WRITABLE);
    });
    if (!isRight(temporary)) return false;
    if (method === "hardlink") chmodSync(temporary, statSync(temporary).mode & ~WRITABLE);
    renameSync(temporary, path);
    return true;
  } catch {
    return false;
  } finally {
    // Renaming one link over another of the same file leaves both.
    if (readStamp(temporary) !== undefined) removeFile(temporary);
  }
}

function inNewFolder(path: string, create: (path: string) => void): void {
  try {
    create(path);
  } catch (error) {
    if (errorCode(error) !== "ENOENT") throw error;
    mkdirSync(dirname(path), { recursive: true });
    create(path);
  }
}

/** The verified stat of a file that a checkout has just been given, or has given, at `path` and with this stamp. */
export function statAfterUse(stat: VerifiedStat, method: LinkMethod, path: string, stamp: Stamp): VerifiedStat {
  if (method === "hardlink" && stamp[3] === stat.stamp[3] && stamp[1] === stat.stamp[1]) return { ...stat, stamp };
  return { ...stat, usedAt: Date.now(), clone: method === "clone" ? [path, stamp] : stat.clone };
}
