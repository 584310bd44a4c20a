// Packing and installing run on worker threads. Each kind has a script that serves its codec there.

import type { EntryFile } from "../../protocol/entry.js";
import type { HashTexts, Installation, Installed, Touch } from "../checkout/install.js";
import { totalSize } from "../formats/archive-files.js";
import type { OutputHashes } from "../lake/traces/input-hashes.js";
import type { Kind } from "../model/target.js";
import type { Arrived } from "../remote/download-archives.js";
import type { Sharing } from "../store/links.js";
import type { StoredCopy } from "../store/packs.js";
import type { VerifiedStat } from "../store/verified-stats.js";
import { createPool, type Pool } from "../support/pool.js";
import { createSerialQueue } from "../support/serial-queue.js";
import type { Slices } from "../support/slices.js";

export interface Codec {
  /** Gives the digest of what it wrote, or undefined when a file is no longer the one that was checked. */
  pack(task: PackTask, write: (bytes: Uint8Array) => void): Promise<string | undefined>;
  /** Undefined unless it holds the listed files. The server never decodes an archive, so an entry can list any. */
  unpack(archive: Slices, task: InstallTask): Promise<Unpacked | undefined>;
  hashTexts(task: InstallTask, hashes: Hashes): HashTexts;
}

/** Lake's hashes of a build's files, and the version of Lean that decides how it makes them. */
export interface Hashes {
  byteHashes: OutputHashes;
  lean: string;
}

export interface Unpacked extends Hashes {
  outputs: ({ bytes: Uint8Array } | { staged: string })[];
}

/** `source` is its path, or its bytes. */
export type PackedFile = EntryFile & { source: string | Uint8Array };

export interface PackTask {
  files: PackedFile[];
  /** A build is running, and needs the processor more. */
  inBackground: boolean;
  /** Where to write an archive that may be too large for memory. */
  spool?: string;
}

/** `bytes` is empty if there is a spool. */
export type PackReply = { digest: string; size: number; bytes: Uint8Array } | undefined;

/** A download, whose digest has been checked, or the local store's copies, which are checked as they are read. */
export type ArchiveContent = Arrived | StoredCopy[];

export interface InstallTask extends Installation {
  files: EntryFile[];
  isExecutable: boolean;
  unlessTouched: Touch;
  mustUnpack?: true;
  /** Absent when only the store's blobs will do. */
  archive?: { digest: string; content: ArchiveContent };
  /** Present when the outputs on disk are the right ones, and only the traces change. */
  inPlace?: Hashes;
  sharing: Sharing;
  /** What the store knows of each of `files`. */
  verified: (VerifiedStat | undefined)[];
}

export type RestoreFault = "archive-gone" | "archive-damaged" | "unknown-encoding" | "cannot-write" | "lake-at-work";

export type InstallReply = Written | { fault: RestoreFault; detail?: string };

export interface Written extends Installed {
  byteHashes: OutputHashes;
  /** For each file that the store has now. */
  verified: (VerifiedStat | undefined)[];
  /** Whether this client has seen the archive decode to these files, now or earlier. */
  isArchiveKnown: boolean;
  /** Whether the store has gained a file. */
  isStoreGrown: boolean;
}

const LARGE_BYTES = 4 * 1024 * 1024;

/** A large build may take seconds on every core. */
export const isLarge = (kind: Kind, files: EntryFile[]) => kind.mayBeHuge && totalSize(files) > LARGE_BYTES;

export type Codecs = ReturnType<typeof openCodecs>;

/** A kind's threads start when its first task comes. Large builds go one at a time, so that memory is bounded. */
export function openCodecs() {
  const pools = new Map<Kind, Pool<PackTask | InstallTask, unknown>>();
  const oneAtATime = createSerialQueue();

  function poolOf(kind: Kind) {
    const pool = pools.get(kind) ?? createPool(kind.worker);
    pools.set(kind, pool);
    return pool;
  }

  function run(kind: Kind, task: PackTask | InstallTask, transfer?: ArrayBuffer[]) {
    const start = () => poolOf(kind).run(task, transfer);
    return isLarge(kind, task.files) ? oneAtATime(start) : start();
  }

  return {
    pack: (kind: Kind, task: PackTask) => run(kind, task) as Promise<PackReply>,
    install: (kind: Kind, task: InstallTask, transfer?: ArrayBuffer[]) =>
      run(kind, task, transfer) as Promise<InstallReply>,
    prepare: (kind: Kind, taskCount: number) => poolOf(kind).prepare(taskCount),
    dropWaiting(reason: unknown) {
      for (const pool of pools.values()) pool.dropWaiting(reason);
    },
    hasLostWorker: () => [...pools.values()].some((pool) => pool.hasLostWorker()),
    async close(reason?: unknown) {
      await Promise.all([...pools.values()].map((pool) => pool.close(reason)));
    },
  };
}
