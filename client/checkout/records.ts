// A checkout's records lie in the build folder, so they move and are deleted with it. Whoever changes them holds the
// folder's lock.

import { randomUUID } from "node:crypto";
import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { packageVersion } from "../../protocol/version.js";
import type { Package } from "../lake/workspace.js";
import type { Origin } from "../model/origin.js";
import type { BuildRecord, Provenance } from "../model/record.js";
import type { Target } from "../model/target.js";
import type { RunOptions } from "../settings/run-options.js";
import { readCheckedJson, writeCheckedText } from "../support/checked-files.js";
import { removeFile } from "../support/files.js";
import { groupBy } from "../support/group-by.js";
import { readStamp, type Stamp, sameStamp } from "../support/stamp.js";
import { lockFolder } from "./lock.js";
import { originsInMemo, RECORDS_1_FILE, type RecordsPlace, upgradeRecords } from "./records-1.js";

/** In each package's folder of `.olean` files. The number is the version of what is inside. */
export const RECORDS_FILE = ".lake-cache-records-2";

export const traceDigest = (text: string) => sha256(text).slice(0, 32);

/** Stands for a record while files are being installed, so that a run which is killed leaves none of unknown origin. */
export interface Incoming extends Provenance {
  /** The SHA-256 of the first output. */
  digest: string;
  traceDigest: string;
}

export interface Records {
  find(target: Target): BuildRecord | undefined;
  findIncoming(target: Target): Incoming | undefined;
  /** By name. Only a file target's has a slash outside «». */
  allOf(owner: Package): Map<string, BuildRecord>;
  /** Names this package's build folder until it is deleted. */
  folderId(owner: Package): string;
  /** Whether the package had no records when this run began. */
  isNew(owner: Package): boolean;
  /** For a build that has no record and that Lake did not compile. Undefined unless this client may have put it there. */
  guessOrigin(target: Target, output: Stamp): Origin | undefined;
  set(target: Target, record: BuildRecord): void;
  /**
   * Writes these to disk at once, and returns the error of each target for which that failed. The records of the files
   * that they are to replace stay.
   */
  announce(incoming: Map<Target, Incoming>): Map<Target, unknown>;
  /** For files that were announced and never written. A write that broke off may have left some. */
  withdraw(target: Target): void;
  /** A folder that cannot be written costs only time: nothing was installed there. */
  save(): void;
}

interface Contents {
  id: string;
  records: Map<string, BuildRecord>;
  incoming: Map<string, Incoming>;
  /** When an earlier file was found damaged. */
  lostAt?: number;
}

interface OpenFile extends Contents {
  owner: Package;
  path: string;
  stamp: Stamp | undefined;
  /** The names whose records this run has changed. */
  changed: Set<string>;
}

export function openRecords(place: RecordsPlace): Records {
  const files = new Map<Package, OpenFile>();
  const originInMemo = originsInMemo(place);

  function fileOf(owner: Package): OpenFile {
    const file = files.get(owner) ?? openFile(owner, place.cache);
    files.set(owner, file);
    return file;
  }

  return {
    find: (target) => fileOf(target.package).records.get(target.name),
    findIncoming: (target) => fileOf(target.package).incoming.get(target.name),
    allOf: (owner) => fileOf(owner).records,
    folderId: (owner) => fileOf(owner).id,
    isNew: (owner) => fileOf(owner).stamp === undefined,
    guessOrigin: (target, output) =>
      originInMemo(target, output) ??
      (output[1] < (fileOf(target.package).lostAt ?? 0) ? { type: "unknown" } : undefined),
    set(target, record) {
      const { records, incoming, changed } = fileOf(target.package);
      records.set(target.name, record);
      incoming.delete(target.name);
      changed.add(target.name);
    },
    announce(arriving) {
      const failures = new Map<Target, unknown>();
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
  place: RecordsPlace,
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

interface Stored {
  id?: string;
  /** A later release may understand a trace that this one does not. */
  readBy: string;
  records: [string, BuildRecord][];
  incoming: [string, Incoming][];
  lostAt?: number;
}

function openFile(owner: Package, cache?: string): OpenFile {
  const [path, formerPath] = [join(owner.libDir, RECORDS_FILE), join(owner.libDir, RECORDS_1_FILE)];
  const file: OpenFile = {
    id: randomUUID(),
    owner,
    path,
    stamp: undefined,
    changed: new Set(),
    records: new Map(),
    incoming: new Map(),
  };
  try {
    file.stamp = readStamp(path);
    if (file.stamp === undefined && readStamp(formerPath) === undefined) return file;
  } catch {
    // Records that cannot be read are as good as damaged.
  }
  const stored = file.stamp ? readCheckedJson<Stored>(path) : upgradeRecords(owner, readCheckedJson(formerPath), cache);
  if (stored === undefined) return { ...file, lostAt: Date.now() };
  const { id = file.id, readBy, records, incoming, lostAt }: Stored = stored;
  if (readBy !== packageVersion()) {
    for (const [, record] of records) Object.assign(record, { facts: undefined, accepted: undefined });
  }
  return { ...file, id, records: new Map(records), incoming: new Map(incoming), lostAt };
}

function writeFile(file: OpenFile): void {
  takeInOthersChanges(file);
  const { records, incoming, lostAt } = file;
  if (records.size + incoming.size === 0 && lostAt === undefined) removeFile(file.path);
  else writeCheckedText(file.path, printStored(file));
  removeFile(join(file.owner.libDir, RECORDS_1_FILE));
  file.stamp = readStamp(file.path);
  file.changed.clear();
}

const RECORDS_PER_PIECE = 32;

/** The JSON of a {@link Stored}. */
function* printStored({ id, records, incoming, lostAt }: Contents): Generator<string> {
  yield JSON.stringify({ id, readBy: packageVersion(), lostAt }).slice(0, -1);
  for (const [field, map] of Object.entries({ records, incoming })) {
    yield `,"${field}":[`;
    let comma = "";
    for (const some of inChunks<unknown>(map, RECORDS_PER_PIECE)) {
      yield comma + JSON.stringify(some).slice(1, -1);
      comma = ",";
    }
    yield "]";
  }
  yield "}";
}

/** Workspaces that share a path dependency have a lock each. */
function takeInOthersChanges(file: OpenFile): void {
  const stamp = readStamp(file.path);
  if (stamp === undefined || sameStamp(stamp, file.stamp)) return;
  const theirs = openFile(file.owner);
  for (const [name, record] of theirs.records) if (!file.changed.has(name)) file.records.set(name, record);
  for (const [name, incoming] of theirs.incoming) if (!file.changed.has(name)) file.incoming.set(name, incoming);
}
