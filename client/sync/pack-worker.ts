import { readFileSync } from "node:fs";
import { constants, getPriority, setPriority } from "node:os";
import { sha256 } from "../../protocol/digest.js";
import type { EntryFile } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { packArchive } from "../formats/archive.js";
import type { ArchiveFile } from "../formats/archive-files.js";
import { serveTasks } from "../support/pool.js";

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

/**
 * Beside a busy `lean` this leaves a quarter of a core. At the lowest priority the uploads would fall far behind, as
 * they would at any lower one on Windows, which takes so small a step as none.
 */
const NICE_STEP = 5;
let hasGivenWay = false;

/** On Linux this is for the thread, and elsewhere for the process. Lake has started by now, and keeps its own. */
function giveWay(): void {
  if (hasGivenWay) return;
  hasGivenWay = true;
  try {
    setPriority(Math.min(getPriority() + NICE_STEP, constants.priority.PRIORITY_LOW));
  } catch {
    // A sandbox may forbid it.
  }
}

function readIfPresent(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}
