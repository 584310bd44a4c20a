// Installs one build: from the store's unpacked files where it has them, and else from an archive, whose files it
// then shares with the store.
import { sha256 } from "../../protocol/digest.js";
import { contentId, type EntryFile } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { createInstaller, type Installation, type Installed, type NewFile } from "../checkout/install.js";
import { unpackArchive } from "../formats/archive.js";
import type { ArchiveFile, OutputKind } from "../formats/archive-files.js";
import { hashFileTexts } from "../kinds/module/disk/hash-files.js";
import { digestBytes } from "../lake/hash.js";
import { outputPath } from "../lake/outputs.js";
import type { OutputHashes } from "../lake/traces/input-hashes.js";
import { lakeVersion } from "../lake/versions.js";
import {
  addNewFile,
  findFiles,
  leanVersionOf,
  methodFor,
  READ_ONLY,
  type Sharing,
  statAfterUse,
  takeFile,
} from "../store/blobs.js";
import { readStoredArchive, type StoredCopy } from "../store/packs.js";
import { storedPath, type VerifiedStat } from "../store/verified-stats.js";
import { serveTasks } from "../support/pool.js";
import { readStamp } from "../support/stamp.js";

export interface RestoreTask extends Installation {
  files: EntryFile[];
  /** The digest of the archive that the entry names. */
  digest: string;
  /** Its bytes, or where the store has it. Absent when only the store's unpacked files will do. */
  archive?: Uint8Array | StoredCopy[];
  /** Present when the outputs on disk are the right ones, and only the traces change. */
  inPlace?: { byteHashes: OutputHashes; lean: string };
  sharing: Sharing;
  /** What the store's verified stats say of each of `files`. */
  verified: (VerifiedStat | undefined)[];
}

export type RestoreFault = "archive-gone" | "archive-damaged" | "unknown-encoding" | "cannot-write";

export type RestoreReply = Written | { fault: RestoreFault; detail?: string };

export interface Written extends Installed {
  byteHashes: OutputHashes;
  /** For each file that the store has now. */
  verified: (VerifiedStat | undefined)[];
  /** Whether this client has seen the entry's archive decode to these files, now or earlier. */
  isArchiveKnown: boolean;
}

const installer = createInstaller();

serveTasks<RestoreTask, RestoreReply>(async (task) => {
  const { files, sharing, inPlace } = task;
  if (inPlace !== undefined) {
    const hashTexts = hashFileTexts(inPlace.byteHashes, task.traces.trace, inPlace.lean);
    return { ...installer.install(task, undefined, hashTexts), byteHashes: {}, verified: [], isArchiveKnown: false };
  }
  const found = findFiles(sharing.home, files, task.verified);
  const linked = found.includes(undefined) ? undefined : unlessTrimmed(() => install(task, found));
  if (linked !== undefined) return linked;

  const outputs = await unpack(task);
  if (typeof outputs === "string") return { fault: outputs };
  const unpacked = hashIfListed(outputs, files);
  if (unpacked === undefined) return { fault: "archive-damaged" };
  return unlessTrimmed(() => install(task, found, unpacked)) ?? install({ ...task, isRepeat: true }, [], unpacked);
});

/** Another process may remove a file from the store between our finding it and our linking it. */
function unlessTrimmed(work: () => Written): Written | undefined {
  try {
    return work();
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}

/** Each file is in `found` or in `unpacked`. */
function install(task: RestoreTask, found: (VerifiedStat | undefined)[], unpacked?: Unpacked): Written {
  const { files, sharing, stems } = task;
  const { home } = sharing;
  const lean = unpacked?.lean ?? found[files.findIndex(({ kind }) => kind === "olean")]?.lean ?? "";
  const byteHashes = unpacked?.byteHashes ?? Object.fromEntries(files.map(({ kind }, at) => [kind, found[at]?.hash]));
  const added = new Set<string>();

  const newFiles = files.map(({ kind, sha256: digest }, at): NewFile => {
    const [method, bytes] = [methodFor(sharing, kind), unpacked?.outputs[at]?.bytes];
    if (bytes === undefined || (found[at] !== undefined && method !== "copy")) {
      return { kind, create: (path) => takeFile(home, digest, method, path) };
    }
    // A copy in the store would double the writing, and save only the unpacking.
    if (method === "copy") return { kind, bytes };
    const onWritten = (path: string) => addNewFile(home, digest, method, path) && added.add(kind);
    return { kind, bytes, mode: method === "hardlink" ? READ_ONLY : undefined, onWritten };
  });
  const installed = installer.install(task, newFiles, hashFileTexts(byteHashes, task.traces.trace, lean));

  const unpackedFrom = sha256(`${task.digest} ${contentId(files)}`).slice(0, 32);
  const hashedBy = lakeVersion(lean).fileHash;
  const verified = files.map(({ kind, sha256: digest }, at) => {
    const [method, stamp, hash] = [methodFor(sharing, kind), installed.stamps[kind], byteHashes[kind as OutputKind]];
    let stat = found[at];
    if (added.has(kind) && hash !== undefined) {
      const stored = method === "hardlink" ? stamp : readStamp(storedPath(home, digest));
      stat = stored && { stamp: stored, hash, hashedBy, lean: kind === "olean" ? lean : undefined, unpackedFrom };
    }
    if (stat === undefined || stamp === undefined) return undefined;
    return statAfterUse(stat, method, outputPath(stems, kind as OutputKind), stamp);
  });
  const isArchiveKnown = unpacked !== undefined || found.some((stat) => stat?.unpackedFrom === unpackedFrom);
  return { ...installed, byteHashes, verified, isArchiveKnown };
}

async function unpack({ archive, digest, files }: RestoreTask): Promise<ArchiveFile[] | RestoreFault> {
  const bytes = archive instanceof Uint8Array ? archive : readStoredArchive(digest, archive);
  if (bytes === undefined) return "archive-gone";
  try {
    return await unpackArchive(bytes, files);
  } catch (error) {
    if (errorCode(error) === "bad-archive") return "archive-damaged";
    if (errorCode(error) === "unknown-encoding") return "unknown-encoding";
    throw error;
  }
}

interface Unpacked {
  outputs: ArchiveFile[];
  byteHashes: OutputHashes;
  lean: string;
}

/** Undefined unless these are the listed files. The server never decodes an archive, so an entry can list any. */
function hashIfListed(outputs: ArchiveFile[], listed: EntryFile[]): Unpacked | undefined {
  const olean = outputs.find(({ kind }) => kind === "olean");
  const lean = olean === undefined ? "" : leanVersionOf(olean.bytes);
  const { fileHash } = lakeVersion(lean);
  const byteHashes: OutputHashes = {};
  for (const [index, { kind, bytes }] of outputs.entries()) {
    const { sha256, hash } = digestBytes(bytes, fileHash);
    if (sha256 !== listed[index]?.sha256) return undefined;
    byteHashes[kind as OutputKind] = hash;
  }
  return { outputs, byteHashes, lean };
}
