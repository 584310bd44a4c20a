import { randomBytes } from "node:crypto";
import {
  closeSync,
  type Dirent,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  renameSync,
  statSync,
  unlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { devNull, homedir } from "node:os";
import { dirname, relative, sep } from "node:path";
import { decodeText } from "../../protocol/support/decode-text.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { attempt } from "./attempt.js";
import { errorMessage, usageError } from "./errors.js";

/** Every regular file below `folder` that can be listed. Links are not followed. */
export function* listFiles(folder: string): Generator<{ path: string; name: string }> {
  for (const child of attempt(() => entriesOf(folder)) ?? []) {
    const path = folder + sep + child.name;
    if (child.isDirectory()) yield* listFiles(path);
    else if (child.isFile()) yield { path, name: child.name };
  }
}

/** None if the folder cannot be read, for whatever reason. */
export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

/** A user that the system does not list, as in a container, may have none. Nothing can be made below the stand-in. */
export function userHome(): string {
  try {
    return homedir() || devNull;
  } catch {
    return devNull;
  }
}

/** `dir` and each folder above it, nearest first. */
export function ancestors(dir: string): string[] {
  const parent = dirname(dir);
  return parent === dir ? [dir] : [dir, ...ancestors(parent)];
}

/** Both paths are absolute and normalised. A folder is inside itself. */
export function isInside(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

/** The way from a folder to a path, with `/` on every system. */
export function portableRelative(folder: string, path: string): string {
  return relative(folder, path).replaceAll(sep, "/");
}

/**
 * Visits the files under a folder in the same order on every system, following links but never in a circle.
 * `folders` are the names on the way down, and the same array for all files of one folder.
 */
export function walkFiles(
  top: string,
  enters: (name: string, dir: string) => boolean,
  visit: (path: string, folders: string[], name: string) => void,
): void {
  function walk(dir: string, folders: string[]): void {
    for (const entry of entriesOf(dir).sort((a, b) => (a.name < b.name ? -1 : 1))) {
      if (!enters(entry.name, dir)) continue;
      const path = dir + sep + entry.name;
      const target = entry.isSymbolicLink() ? linkTarget(path) : undefined;
      if ((target ?? entry).isFile()) visit(path, folders, entry.name);
      else if (entry.isDirectory()) walk(path, [...folders, entry.name]);
      else if (target?.isDirectory() && !leadsBack(dir, target)) {
        walk(path, [...folders, entry.name]);
      }
    }
  }

  walk(top, []);
}

function entriesOf(dir: string): Dirent[] {
  try {
    return readdirSync(dir, { withFileTypes: true });
  } catch (error) {
    if (meansAbsent(error)) return [];
    throw error;
  }
}

function meansAbsent(error: unknown): boolean {
  return errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR";
}

function linkTarget(path: string) {
  try {
    return statSync(path, { bigint: true });
  } catch {
    return undefined;
  }
}

function leadsBack(dir: string, target: { dev: bigint; ino: bigint }): boolean {
  return ancestors(dir)
    .map(linkTarget)
    .some((above) => above?.dev === target.dev && above.ino === target.ino);
}

/** Shorter than `length` if the file ends first. */
export function readRange(path: string, start: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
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

/** A settings file's text, without a byte-order mark and with CRLF as LF. Undefined when there is no such file. */
export function readText(path: string): string | undefined {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    if (meansAbsent(error)) return undefined;
    throw usageError("unreadable-file", `Cannot read ${path}: ${errorMessage(error)}`, "Make it a readable file.");
  }
  try {
    return decodeText(bytes).replaceAll("\r\n", "\n");
  } catch {
    throw usageError("not-utf8", `${path} is not UTF-8 text.`, "Save it as UTF-8.");
  }
}

/** The file need not exist. Not `rmSync`, which in some releases of Node on Windows passes over non-ASCII paths. */
export function removeFile(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if (errorCode(error) !== "ENOENT") throw error;
  }
}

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
export function replaceFile(path: string, data: string | Uint8Array | ((file: number) => void), mode?: number): void {
  const temporary = temporaryPathIn(dirname(path));
  try {
    const file = openSync(temporary, "wx", mode);
    try {
      if (typeof data === "function") data(file);
      else writeFileSync(file, data);
    } finally {
      closeSync(file);
    }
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

/** A folder's time is the only sign that an input was deleted from it, so files of our own must not move it. */
export function keepingTimeOf<Value>(folder: string, change: () => Value): Value {
  const before = attempt(() => statSync(folder));
  const value = change();
  if (before) attempt(() => utimesSync(folder, before.atimeMs / 1000, before.mtimeMs / 1000));
  return value;
}
