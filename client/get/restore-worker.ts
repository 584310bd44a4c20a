import { errorCode } from "../../protocol/support/error-code.js";
import type { ArchiveFile, ExpectedFile } from "../archive/model.js";
import { unpackArchive } from "../archive/unpack.js";
import type { Stamp } from "../files/stamp.js";
import { createInstaller, type Installation } from "../lake/install-outputs.js";
import { readStoredArchive, storeArchive } from "../store/archives.js";
import { serveInStages } from "../workers/pool.js";

export interface RestoreTask extends Installation {
  files: ExpectedFile[];
  /** Absent when the outputs on disk are the right ones, and only the traces change. */
  archive?: ArchiveSource;
}

interface ArchiveSource {
  home: string;
  digest: string;
  /** Absent: read them from the local store. */
  bytes?: Uint8Array;
  /** Whether to put `bytes` in the local store. */
  keep?: boolean;
}

export type RestoreFault = "archive-gone" | "archive-damaged" | "unknown-encoding" | "cannot-write";
export type RestoreReply = { stamps: Record<string, Stamp> } | { fault: RestoreFault; detail?: string };

const installer = createInstaller();

serveInStages<RestoreTask, RestoreReply>(async (task) => {
  const { archive } = task;
  const outputs = archive && (await unpack(archive, task.files));
  if (typeof outputs === "string") return () => ({ fault: outputs });
  // The files are not hashed again: the archive's digest fixes them, and `put` compared what it unpacks to.
  const draft = installer.draft(task, outputs);
  return () => {
    const stamps = installer.commit(draft);
    if (archive?.keep && archive.bytes) storeArchive(archive.home, archive.digest, archive.bytes);
    return { stamps };
  };
});

async function unpack(archive: ArchiveSource, files: ExpectedFile[]): Promise<ArchiveFile[] | RestoreFault> {
  const bytes = archive.bytes ?? readStoredArchive(archive.home, archive.digest);
  if (bytes === undefined) return "archive-gone";
  try {
    return await unpackArchive(bytes, files);
  } catch (error) {
    if (errorCode(error) === "bad-archive") return "archive-damaged";
    if (errorCode(error) === "unknown-encoding") return "unknown-encoding";
    throw error;
  }
}
