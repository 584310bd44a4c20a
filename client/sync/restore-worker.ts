import { errorCode } from "../../protocol/support/error-code.js";
import { createInstaller, type Installation } from "../checkout/install.js";
import { unpackArchive } from "../formats/archive.js";
import type { ArchiveFile, ExpectedFile } from "../formats/archive-files.js";
import { readStoredArchive, type StoredCopy } from "../store/packs.js";
import { serveInStages } from "../support/pool.js";
import type { Stamp } from "../support/stamp.js";

export interface RestoreTask extends Installation {
  files: ExpectedFile[];
  /** Absent when the outputs on disk are the right ones, and only the traces change. */
  archive?: ArchiveSource;
}

type ArchiveSource = { bytes: Uint8Array } | { digest: string; copies: StoredCopy[] | undefined };

export type RestoreFault = "archive-gone" | "archive-damaged" | "unknown-encoding" | "cannot-write";
export type RestoreReply = { stamps: Record<string, Stamp> } | { fault: RestoreFault; detail?: string };

const installer = createInstaller();

serveInStages<RestoreTask, RestoreReply>(async (task) => {
  const { archive } = task;
  const outputs = archive && (await unpack(archive, task.files));
  if (typeof outputs === "string") return () => ({ fault: outputs });
  // The files are not hashed again: the archive's digest fixes them, and `put` compared what it unpacks to.
  const draft = installer.draft(task, outputs);
  return () => ({ stamps: installer.commit(draft) });
});

async function unpack(archive: ArchiveSource, files: ExpectedFile[]): Promise<ArchiveFile[] | RestoreFault> {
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
