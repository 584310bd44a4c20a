// A record says what this checkout knows of one target's files: what they are, what they were made from, and where
// they came from. The first part saves reading them again. The rest cannot be read from them at all, so it lies in
// the build folder, and moves and is deleted with it. Whoever changes records holds the folder's lock.
import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import type { EntryBody, EntryOutput } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { packageVersion } from "../../protocol/version.js";
import type { BuildFiles, TraceFacts } from "../kinds/module/disk/read-build.js";
import type { ModuleTarget } from "../kinds/module/target.js";
import type { HexHash } from "../lake/hash.js";
import type { Package } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import type { KeptOrigin } from "../store/kept-builds.js";
import { readCheckedJson, withChecksum } from "../support/checked-files.js";
import { removeFile, replaceFile } from "../support/files.js";
import { groupBy } from "../support/group-by.js";
import { type MemoPlace, openJsonMemo } from "../support/memo.js";
import { readStamp, type Stamp, sameStamp } from "../support/stamp.js";
import { lockFolder } from "./lock.js";

/** In each package's folder of `.olean` files. The number is the version of what is inside. */
export const RECORDS_FILE = ".lake-cache-records-1";

/** Where restored files came from. Unless they were built here, no `scope` means that the record of it was lost. */
export interface Origin extends KeptOrigin {
  /** It was made for another commit, and found by its own key. */
  byOwnKey?: boolean;
}

/** What the files of a build do not show. */
export interface Provenance {
  /** The `untraced` and `pins` of the keys that it was built under. */
  untraced: string;
  pins: string;
  /** Absent for what was built here. */
  origin?: Origin;
}

export interface BuildRecord extends BuildFiles, Provenance {
  /** What a file target has in place of `facts`. Its `untraced` is the own key that it was built under. */
  output?: EntryOutput;
  /** What its trace says, once that has been read. */
  facts?: TraceFacts;
  /** Lake's hash of the source that has this digest. */
  source?: [digest: string, hash: HexHash];
  /** By kind, the stamps of the `.hash` files that were found to be right. */
  hashFiles?: Record<string, Stamp>;
  /** An archive that this client has seen decode to these very files. No upload names any other. */
  archive?: EntryBody["archive"];
  /** Under this key, Lake accepts it beside these builds of its imports. */
  accepted?: { key: string; build: string; importBuilds: (string | null)[] };
  /** How long it took to build, where that was observed. */
  buildMs?: number;
  /** Its source was edited while Lake was at work, so the outputs may not be of the text that the trace names. */
  wasEditedMeanwhile?: true;
  /** Its files were deleted for Lake to build them again. */
  isRemoved?: true;
}

/** Stands for a record while files are being installed, so that a run which is killed leaves none of unknown origin. */
export interface Incoming extends Provenance {
  /** Or that of a file target's one file. */
  oleanDigest: string;
  traceDigest: string;
}

/** A module, or a file target. Only the name of the latter has a slash outside «». */
type Recorded = Pick<ModuleTarget, "package" | "name">;

export interface Records {
  find(target: Recorded): BuildRecord | undefined;
  findIncoming(target: Recorded): Incoming | undefined;
  /** Of the file targets that have a record. */
  fileNames(owner: Package): string[];
  allOf(owner: Package): BuildRecord[];
  /** For an `.olean` of which there is no record. Undefined if nothing speaks against its having been built here. */
  guessOrigin(target: ModuleTarget, olean: Stamp): Origin | undefined;
  set(target: Recorded, record: BuildRecord): void;
  /**
   * Writes these to disk at once, and returns the error of each target for which that failed. The records of the files
   * that they are to replace stay.
   */
  announce(incoming: Map<Recorded, Incoming>): Map<Recorded, unknown>;
  /** For files that were announced and never written. A write that broke off may have left some. */
  withdraw(target: Recorded): void;
  /** A folder that cannot be written costs only time: nothing was installed there. */
  save(): void;
}

interface Contents {
  records: Map<string, BuildRecord>;
  incoming: Map<string, Incoming>;
  /** When an earlier file was found damaged. */
  lostAt?: number;
}

interface OpenFile extends Contents {
  path: string;
  stamp: Stamp | undefined;
  /** The names whose records this run has changed. */
  changed: Set<string>;
}

export function openRecords(place: MemoPlace): Records {
  const files = new Map<Package, OpenFile>();
  const findReleasedOrigin = releasedOrigins(place);

  function fileOf(owner: Package): OpenFile {
    const file = files.get(owner) ?? openFile(join(owner.libDir, RECORDS_FILE));
    files.set(owner, file);
    return file;
  }

  return {
    find: (target) => fileOf(target.package).records.get(target.name),
    findIncoming: (target) => fileOf(target.package).incoming.get(target.name),
    fileNames: (owner) => [...fileOf(owner).records].flatMap(([name, { output }]) => (output ? name : [])),
    allOf: (owner) => [...fileOf(owner).records.values()],
    guessOrigin(target, olean) {
      const { lostAt = 0 } = fileOf(target.package);
      return findReleasedOrigin(target, olean) ?? (olean[1] < lostAt ? {} : undefined);
    },
    set(target, record) {
      const { records, incoming, changed } = fileOf(target.package);
      records.set(target.name, record);
      incoming.delete(target.name);
      changed.add(target.name);
    },
    announce(arriving) {
      const failures = new Map<Recorded, unknown>();
      for (const [owner, ofOwner] of groupBy([...arriving], ([target]) => target.package)) {
        const file = fileOf(owner);
        for (const [{ name }, incoming] of ofOwner) {
          file.incoming.set(name, incoming);
          file.changed.add(name);
        }
        try {
          mkdirSync(owner.libDir, { recursive: true });
          writeFile(file);
        } catch (error) {
          for (const [target] of ofOwner) failures.set(target, error);
        }
      }
      return failures;
    },
    withdraw(target) {
      const { incoming, changed } = fileOf(target.package);
      if (incoming.delete(target.name)) changed.add(target.name);
    },
    save() {
      for (const file of place.readOnly ? [] : files.values()) {
        try {
          if (file.changed.size === 0) continue;
          // Lake may have built other targets before any module.
          if (file.records.size > 0) mkdirSync(dirname(file.path), { recursive: true });
          writeFile(file);
        } catch (error) {
          if (errorCode(error) === undefined) throw error;
        }
      }
    },
  };
}

/** Holds the folder's lock while `work` reads and changes the records, and saves them. */
export async function withRecords<Value>(
  place: MemoPlace,
  options: RunOptions,
  work: (records: Records) => Value | Promise<Value>,
): Promise<Value> {
  const lock = await lockFolder(place.root, options);
  const records = openRecords(place);
  try {
    return await work(records);
  } finally {
    records.save();
    lock.release();
  }
}

/** The first release kept origins in the local store, by the time of the `.olean`. */
function releasedOrigins(place: MemoPlace) {
  let memo: ReturnType<typeof openJsonMemo<[modifiedAt: number, scope: string, verified: boolean]>> | undefined;
  return (target: ModuleTarget, olean: Stamp): Origin | undefined => {
    memo ??= openJsonMemo(place, "origins-2");
    const [modifiedAt, scope, verified] = memo.get(`${target.package.name}/${target.name}`) ?? [];
    return modifiedAt === olean[1] ? { scope, signer: verified ? "unnamed" : undefined } : undefined;
  };
}

interface Stored {
  /** A later release may understand a trace that this one does not. */
  readBy: string;
  records: [string, BuildRecord][];
  incoming: [string, Incoming][];
  lostAt?: number;
}

function openFile(path: string): OpenFile {
  const file: OpenFile = { path, stamp: undefined, changed: new Set(), records: new Map(), incoming: new Map() };
  try {
    file.stamp = readStamp(path);
    if (file.stamp === undefined) return file;
  } catch {
    // Records that cannot be read are as good as damaged.
  }
  const stored = readCheckedJson<Stored>(path);
  if (stored === undefined) return { ...file, lostAt: Date.now() };
  const { readBy, records, incoming, lostAt } = stored;
  if (readBy !== packageVersion()) {
    for (const [, record] of records) Object.assign(record, { facts: undefined, accepted: undefined });
  }
  return { ...file, records: new Map(records), incoming: new Map(incoming), lostAt };
}

function writeFile(file: OpenFile): void {
  takeInOthersChanges(file);
  const { records, incoming, lostAt } = file;
  const stored: Stored = { readBy: packageVersion(), records: [...records], incoming: [...incoming], lostAt };
  if (records.size + incoming.size === 0 && lostAt === undefined) removeFile(file.path);
  else replaceFile(file.path, withChecksum(JSON.stringify(stored)));
  file.stamp = readStamp(file.path);
  file.changed.clear();
}

/** Workspaces that share a path dependency have a lock each. */
function takeInOthersChanges(file: OpenFile): void {
  const stamp = readStamp(file.path);
  if (stamp === undefined || sameStamp(stamp, file.stamp)) return;
  const theirs = openFile(file.path);
  for (const [name, record] of theirs.records) if (!file.changed.has(name)) file.records.set(name, record);
  for (const [name, incoming] of theirs.incoming) if (!file.changed.has(name)) file.incoming.set(name, incoming);
}
