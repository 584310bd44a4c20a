import type { EntryFile } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { createInstaller, type Installation } from "../checkout/install.js";
import { unpackArchive } from "../formats/archive.js";
import type { ArchiveFile, OutputKind } from "../formats/archive-files.js";
import { digestBytes } from "../lake/hash.js";
import type { OutputHashes } from "../lake/traces/input-hashes.js";
import { OLEAN_HEADER_BYTES, parseOleanHeader } from "../lake/traces/olean-header.js";
import { lakeVersion } from "../lake/versions.js";
import { readStoredArchive, type StoredCopy } from "../store/packs.js";
import { serveTasks } from "../support/pool.js";
import type { Stamp } from "../support/stamp.js";

export interface RestoreTask extends Installation {
  files: EntryFile[];
  /** Absent when the outputs on disk are the right ones, and only the traces change. */
  archive?: ArchiveSource;
}

type ArchiveSource = { bytes: Uint8Array } | { digest: string; copies: StoredCopy[] | undefined };

export type RestoreFault = "archive-gone" | "archive-damaged" | "unknown-encoding" | "cannot-write";

/** The stamps and hashes are those of the files that were written. */
export type RestoreReply =
  { stamps: Record<string, Stamp>; byteHashes: OutputHashes } | { fault: RestoreFault; detail?: string };

const installer = createInstaller();

serveTasks<RestoreTask, RestoreReply>(async (task) => {
  const outputs = task.archive && (await unpack(task.archive, task.files));
  if (typeof outputs === "string") return { fault: outputs };
  const byteHashes = outputs === undefined ? {} : hashIfListed(outputs, task.files);
  if (byteHashes === undefined) return { fault: "archive-damaged" };
  return { stamps: installer.install(task, outputs), byteHashes };
});

async function unpack(archive: ArchiveSource, files: EntryFile[]): Promise<ArchiveFile[] | RestoreFault> {
  const bytes = "bytes" in archive ? archive.bytes : readStoredArchive(archive.digest, archive.copies);
  if (bytes === undefined) return "archive-gone";
  try {
    return await unpackArchive(bytes, files);
  } catch (error) {
    if (errorCode(error) === "bad-archive") return "archive-damaged";
    if (errorCode(error) === "unknown-encoding") return "unknown-encoding";
    throw error;
  }
}

/** Undefined unless these are the listed files. The server never decodes an archive, so an entry can list any. */
function hashIfListed(outputs: ArchiveFile[], listed: EntryFile[]): OutputHashes | undefined {
  const olean = outputs.find(({ kind }) => kind === "olean")?.bytes.subarray(0, OLEAN_HEADER_BYTES);
  const { fileHash } = lakeVersion(olean && parseOleanHeader(Buffer.from(olean))?.version);
  const hashes: OutputHashes = {};
  for (const [index, { kind, bytes }] of outputs.entries()) {
    const { sha256, hash } = digestBytes(bytes, fileHash);
    if (sha256 !== listed[index]?.sha256) return undefined;
    hashes[kind as OutputKind] = hash;
  }
  return hashes;
}
