// A verified stat says that this client has hashed one of the store's files and found it to be what its name says. VerifiedStats only
// save work: a file that has none, or whose stamp is no longer its verified stat's, is hashed again before it is handed out.
// Each folder of files has its own list of them, so that a small run reads and writes only a part.
import { existsSync } from "node:fs";
import { sep } from "node:path";
import type { EntryFile } from "../../protocol/entry.js";
import type { HexHash } from "../lake/hash.js";
import type { LakeVersion } from "../lake/versions.js";
import { readCheckedJson, writeCheckedJson } from "../support/checked-files.js";
import type { Stamp } from "../support/stamp.js";

/** In the local store. The number is the version of what is inside. */
export const FILES_FOLDER = "files-1";
export const STATS_FILE = "seals";

export interface VerifiedStat {
  stamp: Stamp;
  /** Lake's hash of the bytes, and how it was made. */
  hash: HexHash;
  hashedBy: LakeVersion["fileHash"];
  /** For an `.olean`, the version that its header states, or "". */
  lean?: string;
  /** Names an archive together with the files that it was seen to decode to, this one among them. */
  unpackedFrom?: string;
  /** When it was last cloned or copied. A hard link shows in the file's own change time. */
  usedAt?: number;
  /** The latest clone in a checkout. No file system tells whether blocks are still shared. */
  clone?: [path: string, stamp: Stamp];
}

export interface VerifiedStats {
  get(digest: string): VerifiedStat | undefined;
  /** Undefined removes it. */
  set(digest: string, stat: VerifiedStat | undefined): void;
  /** Whether the store seems to have these. Only `findFiles` can be sure. */
  hasAll(files: EntryFile[]): boolean;
  /** The files that this run has seen a checkout share. */
  shared: Set<string>;
  /** It never fails. Of two runs that save at one moment, one may lose its verified stats. */
  save(): void;
}

const folderOf = (home: string, digest: string) => `${home}${sep}${FILES_FOLDER}${sep}${digest.charAt(0)}`;

export function storedPath(home: string, digest: string): string {
  return `${folderOf(home, digest)}${sep}${digest}`;
}

type StatList = Record<string, VerifiedStat | undefined>;

export function openVerifiedStats(home: string): VerifiedStats {
  const [lists, changes] = [new Map<string, StatList>(), new Map<string, StatList>()];
  const pathOf = (prefix: string) => `${folderOf(home, prefix)}${sep}${STATS_FILE}`;
  const read = (prefix: string) => readCheckedJson<StatList>(pathOf(prefix)) ?? {};

  function listFor(digest: string, among: typeof lists, make: (prefix: string) => StatList): StatList {
    const prefix = digest.charAt(0);
    const list = among.get(prefix) ?? make(prefix);
    among.set(prefix, list);
    return list;
  }

  const get = (digest: string) => listFor(digest, lists, read)[digest];
  return {
    get,
    set(digest, stat) {
      listFor(digest, lists, read)[digest] = stat;
      listFor(digest, changes, () => ({}))[digest] = stat;
    },
    hasAll: (files) => files.every(({ sha256 }) => get(sha256) !== undefined || existsSync(storedPath(home, sha256))),
    shared: new Set(),
    save() {
      for (const [prefix, changed] of changes) {
        const list = Object.assign(read(prefix), changed);
        // ext4 flushes a file that is renamed over another, and verified stats are not worth the wait.
        writeCheckedJson(pathOf(prefix), undefined);
        if (Object.values(list).some(Boolean)) writeCheckedJson(pathOf(prefix), list);
      }
      changes.clear();
    },
  };
}
