import { readFileSync } from "node:fs";
import { sha256 } from "../../protocol/digest.js";
import type { EntryFile } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { packArchive } from "../formats/archive.js";
import { type ArchiveFile, totalSize } from "../formats/archive-files.js";
import { MAX_ENCODED_BYTES } from "../formats/encoded-member.js";
import { packLargeArchive } from "../formats/large-archive.js";
import { serveTasks } from "../support/pool.js";
import { giveWay } from "../support/priority.js";

export interface PackTask {
  files: (EntryFile & { path: string })[];
  /** A build is running, and needs the processor more. */
  inBackground: boolean;
}

/** Undefined when a file is no longer the one that was checked. */
export type PackReply = { digest: string; bytes: Uint8Array } | undefined;

serveTasks<PackTask, PackReply>(async ({ files, inBackground }) => {
  if (inBackground) giveWay();
  const read: ArchiveFile[] = [];
  for (const file of files) {
    const bytes = readIfPresent(file.path);
    if (bytes === undefined || sha256(bytes) !== file.sha256) return undefined;
    read.push({ kind: file.kind, bytes });
  }
  const archive = totalSize(files) > MAX_ENCODED_BYTES ? await packLargeArchive(read) : await packArchive(read);
  // Posting a view would send all of the memory behind it.
  const bytes = archive.length === archive.buffer.byteLength ? archive : new Uint8Array(archive);
  return { digest: sha256(bytes), bytes };
});

function readIfPresent(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}
