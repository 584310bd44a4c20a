import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import type { MemoPlace } from "../files/memo-file.js";
import { readStamp } from "../files/stamp.js";
import { openStatMemo, type StatMemo } from "../files/stat-memo.js";
import { walkFiles } from "../lake/workspace/folders.js";
import { passesFilter } from "../lake/workspace/lakefile/passes-filter.js";
import { textDigest } from "../lake/workspace/sources/text-digest.js";

/** Whether CRLF counts as LF. With `detect` it does in a file that is UTF-8 without a NUL. */
export type Reading = "text" | "binary" | "detect";

export interface HashedInput {
  path: string;
  digest: string;
  /** For a folder, the latest of all in it. */
  modifiedMs: number;
}

export interface InputHasher {
  /** A file, or the names and contents of the files under a folder. Undefined when there is neither. */
  hash(path: string, reading: Reading, filter?: unknown): HashedInput | undefined;
  save(): void;
}

/** What tools leave in a folder, and what no two checkouts share. */
const LITTER = new Set([".git", ".lake", ".DS_Store", "Thumbs.db"]);

export function openInputHasher(place: MemoPlace): InputHasher {
  const memos = new Map<Reading, StatMemo>();

  function hashFile(path: string, reading: Reading): HashedInput | undefined {
    const memo = memos.get(reading) ?? openStatMemo(place, `inputs-${reading}-2`);
    memos.set(reading, memo);
    const stamp = readStamp(path);
    if (stamp === undefined) return undefined;
    let digest = memo.get(path, stamp);
    if (digest === undefined) {
      const bytes = readFileSync(path);
      const isText = reading === "detect" ? isUtf8(bytes) && !bytes.includes(0) : reading === "text";
      digest = isText ? textDigest(bytes) : sha256(bytes);
      memo.set(path, stamp, digest);
    }
    return { path, digest, modifiedMs: stamp[1] };
  }

  function hashFolder(top: string, reading: Reading, filter: unknown): HashedInput | undefined {
    if (!statSync(top, { throwIfNoEntry: false })?.isDirectory()) return undefined;
    const files: [name: string, digest: string][] = [];
    const folders = new Set([top]);
    let modifiedMs = 0;
    walkFiles(top, isNotLitter, (path, parents, name) => {
      const relative = [...parents, name].join("/");
      const file = passesFilter(filter, relative) ? hashFile(path, reading) : undefined;
      if (file === undefined) return;
      files.push([relative, file.digest]);
      folders.add(dirname(path));
      modifiedMs = Math.max(modifiedMs, file.modifiedMs);
    });
    // Only a folder's own time shows that a file was deleted.
    for (const folder of folders) modifiedMs = Math.max(modifiedMs, statSync(folder).mtimeMs);
    return { path: top, digest: sha256(JSON.stringify(files)), modifiedMs };
  }

  return {
    hash: (path, reading, filter) => hashFile(path, reading) ?? hashFolder(path, reading, filter),
    save() {
      for (const memo of memos.values()) memo.save();
    },
  };
}

function isNotLitter(name: string): boolean {
  return !LITTER.has(name);
}
