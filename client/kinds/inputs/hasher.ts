// Digests of the files and folders that a build reads, remembered for as long as each file is untouched.
import { lstatSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { sha256 } from "../../../protocol/digest.js";
import { digestFile } from "../../lake/hash.js";
import { passesFilter } from "../../lake/lakefile/input-filter.js";
import { textDigest } from "../../lake/sources/source-reader.js";
import { isInside, walkFiles } from "../../support/files.js";
import { type MemoPlace, openStatMemo, type StatMemo } from "../../support/memo.js";
import { memoise } from "../../support/memoise.js";
import { readStamp } from "../../support/stamp.js";

/** In `text`, CRLF counts as LF. That is only for what Lake hashes so itself. */
type Reading = "text" | "binary";

export interface Hashed {
  digest: string;
  /** Of several files, the latest. A modification time can be set back, and a change time cannot. */
  modifiedMs: number;
  changedMs: number;
}

export interface InputHasher {
  /** A file, or the names and contents of the files under a folder. Undefined when there is neither. */
  hash(path: string, reading?: Reading, filter?: unknown): Hashed | undefined;
  save(): void;
}

/** What tools leave in a folder, and what no two checkouts share. */
export const isLitter = (name: string) =>
  /^(?:\.git|\.lake|\.DS_Store|Thumbs\.db|\.lake-cache[.-](?:lock|tmp).*)$/.test(name);

/** One digest of named parts, any of which may be absent. */
export function combine(parts: [name: string, part: Hashed | undefined][]): Hashed {
  const latest = (time: "modifiedMs" | "changedMs") =>
    parts.reduce((max, [, part]) => Math.max(max, part?.[time] ?? 0), 0);
  const digest = sha256(JSON.stringify(parts.map(([name, part]) => [name, part?.digest])));
  return { digest, modifiedMs: latest("modifiedMs"), changedMs: latest("changedMs") };
}

export const timeless = (digest: string): Hashed => ({ digest, modifiedMs: 0, changedMs: 0 });

/** When a file may last have gone from beside or above these, below `top`. Only a folder's own time shows that. */
export function lastDeletion(top: string, paths: string[]): number {
  const folders = new Set([top]);
  for (const path of paths) {
    for (let folder = dirname(path); !folders.has(folder); folder = dirname(folder)) folders.add(folder);
  }
  const timeOf = (folder: string) => statSync(folder, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return [...folders].reduce((latest, folder) => Math.max(latest, timeOf(folder)), 0);
}

export function openInputHasher(place: MemoPlace): InputHasher {
  const memos = new Map<Reading, StatMemo>();

  function hashFile(path: string, reading: Reading): Hashed | undefined {
    const memo = memos.get(reading) ?? openStatMemo(place, `inputs-${reading}-2`);
    memos.set(reading, memo);
    const stamp = readStamp(path);
    if (stamp === undefined) return undefined;
    let digest = memo.get(path, stamp);
    if (digest === undefined) {
      digest = reading === "text" ? textDigest(readFileSync(path)) : digestFile(path, stamp[0], "murmur").sha256;
      memo.set(path, stamp, digest);
    }
    return { digest, modifiedMs: stamp[1], changedMs: Math.max(stamp[2], redirectedAt(path)) };
  }

  /** When a path in the workspace last came to lead elsewhere: a link on it was made, or a folder moved there. */
  function redirectedAt(path: string): number {
    if (path === place.root || !isInside(path, place.root)) return 0;
    const stats = lstatSync(path, { throwIfNoEntry: false });
    // A folder's two times move together when only its entries change.
    const isRedirected = stats !== undefined && (stats.isSymbolicLink() || stats.ctimeMs > stats.mtimeMs);
    return Math.max(isRedirected ? stats.ctimeMs : 0, folderRedirectedAt(dirname(path)));
  }
  const folderRedirectedAt = memoise(redirectedAt);

  function hashFolder(top: string, reading: Reading, filter: unknown): Hashed | undefined {
    if (!statSync(top, { throwIfNoEntry: false })?.isDirectory()) return undefined;
    const files: [name: string, file: Hashed][] = [];
    walkFiles(
      top,
      (name) => !isLitter(name),
      (path, parents, name) => {
        const relative = [...parents, name].join("/");
        const file = passesFilter(filter, relative) ? hashFile(path, reading) : undefined;
        if (file !== undefined) files.push([relative, file]);
      },
    );
    const all = combine(files);
    all.modifiedMs = Math.max(
      all.modifiedMs,
      lastDeletion(
        top,
        files.map(([name]) => join(top, name)),
      ),
    );
    return all;
  }

  return {
    hash: (path, reading = "binary", filter = undefined) =>
      hashFile(path, reading) ?? hashFolder(path, reading, filter),
    save() {
      for (const memo of memos.values()) memo.save();
    },
  };
}
