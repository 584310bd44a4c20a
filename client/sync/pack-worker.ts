import { readFileSync } from "node:fs";
import { sha256 } from "../../protocol/digest.js";
import type { EntryFile } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { packArchive } from "../formats/archive.js";
import type { ArchiveFile } from "../formats/archive-files.js";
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
  // A copy, because posting a view would send all of the memory behind it.
  const bytes = new Uint8Array(await packArchive(read));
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
