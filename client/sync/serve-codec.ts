// A worker thread's side. It installs a build from the store's blobs where it has them, and else from an archive, whose
// files it then shares with the store.

import { appendFileSync } from "node:fs";
import { sha256 } from "../../protocol/digest.js";
import { contentId } from "../../protocol/entry-ids.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { createInstaller, isTouchedByLake, type NewFile } from "../checkout/install.js";
import { lakeVersion } from "../lake/versions.js";
import { addNewFile, findFiles, statAfterUse, takeFile } from "../store/blobs.js";
import { methodFor, READ_ONLY } from "../store/links.js";
import { readStoredArchive } from "../store/packs.js";
import { storedPath, type VerifiedStat } from "../store/verified-stats.js";
import { removeFile } from "../support/files.js";
import { serveTasks } from "../support/pool.js";
import { giveWay } from "../support/priority.js";
import { fileSlices, type Slices } from "../support/slices.js";
import { readStamp } from "../support/stamp.js";
import type {
  ArchiveContent,
  Codec,
  InstallReply,
  InstallTask,
  PackReply,
  PackTask,
  RestoreFault,
  Unpacked,
} from "./codec.js";

export function serveCodec(codec: Codec): void {
  serveTasks<PackTask | InstallTask, PackReply | InstallReply>((task) =>
    "layout" in task ? install(codec, task) : pack(codec, task),
  );
}

async function pack(codec: Codec, task: PackTask): Promise<PackReply> {
  if (task.inBackground) giveWay();
  const parts: Uint8Array[] = [];
  let size = 0;
  const digest = await unlessGone(() =>
    codec.pack(task, (bytes) => {
      if (task.spool === undefined) parts.push(bytes);
      else appendFileSync(task.spool, bytes);
      size += bytes.length;
    }),
  );
  // Memory of its own, because posting a view would send all that lies behind it.
  const bytes = Buffer.allocUnsafeSlow(task.spool === undefined ? size : 0);
  let filled = 0;
  for (const part of parts) {
    bytes.set(part, filled);
    filled += part.length;
  }
  return digest === undefined ? undefined : { digest, size, bytes };
}

/** Lake may delete an output, and another process may trim a blob, between our finding it and our using it. */
async function unlessGone<Value>(work: () => Value): Promise<Awaited<Value> | undefined> {
  try {
    return await work();
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}

const installer = createInstaller();
const LEFT_TO_LAKE = { fault: "lake-at-work" } as const;

async function install(codec: Codec, task: InstallTask): Promise<InstallReply> {
  if (task.inPlace !== undefined) {
    if (isTouchedByLake(task.unlessTouched)) return LEFT_TO_LAKE;
    const installed = installer.install(task, undefined, codec.hashTexts(task, task.inPlace));
    return {
      ...installed,
      byteHashes: task.inPlace.byteHashes,
      verified: [],
      isArchiveKnown: false,
      isStoreGrown: false,
    };
  }
  const found = findFiles(task.sharing.home, task.files, task.verified);
  const linked =
    task.mustUnpack || found.includes(undefined) ? undefined : await unlessGone(() => write(codec, task, found));
  if (linked !== undefined) return linked;

  const unpacked = await unpack(codec, task);
  if (typeof unpacked === "string") return { fault: unpacked };
  try {
    const written = await unlessGone(() => write(codec, task, found, unpacked));
    return written ?? write(codec, { ...task, isRepeat: true }, [], unpacked);
  } finally {
    for (const output of unpacked.outputs) if ("staged" in output) removeFile(output.staged);
  }
}

async function unpack(codec: Codec, task: InstallTask): Promise<Unpacked | RestoreFault> {
  const archive = task.archive && openArchive(task.archive.digest, task.archive.content);
  if (archive === undefined) return "archive-gone";
  try {
    return (await codec.unpack(archive, task)) ?? "archive-damaged";
  } catch (error) {
    if (errorCode(error) === "bad-archive") return "archive-damaged";
    if (errorCode(error) === "unknown-encoding") return "unknown-encoding";
    throw error;
  }
}

function openArchive(digest: string, content: ArchiveContent): Slices | undefined {
  if (Array.isArray(content)) return readStoredArchive(digest, content);
  return content instanceof Uint8Array ? content : fileSlices(content.spool, content.size);
}

/** Each file is in `found` or in `unpacked`. */
function write(
  codec: Codec,
  task: InstallTask,
  found: (VerifiedStat | undefined)[],
  unpacked?: Unpacked,
): InstallReply {
  if (isTouchedByLake(task.unlessTouched)) return LEFT_TO_LAKE;
  const { files, sharing, layout } = task;
  const { home } = sharing;
  const lean = unpacked?.lean ?? found.find((stat) => stat?.lean !== undefined)?.lean ?? "";
  const byteHashes =
    unpacked?.byteHashes ?? Object.fromEntries(files.map(({ kind }, at) => [kind, found[at]?.hash ?? ""]));
  const added = new Set<string>();

  const newFiles = files.map((file, at): NewFile => {
    const { kind, sha256: digest } = file;
    const [method, output] = [methodFor(sharing, kind), unpacked?.outputs[at]];
    if (output === undefined || (found[at] !== undefined && method !== "copy")) {
      return { kind, create: (path) => takeFile(sharing, file, path, task.isExecutable) };
    }
    // Where nothing can be shared, a copy in the store would double the writing, and save only the unpacking.
    if (sharing.method === "copy" || "staged" in output || found[at] !== undefined) return { kind, ...output };
    const onWritten = (path: string) => addNewFile(home, digest, method, path) && added.add(kind);
    return { kind, bytes: output.bytes, mode: method === "hardlink" ? READ_ONLY : undefined, onWritten };
  });
  const installed = installer.install(task, newFiles, codec.hashTexts(task, { byteHashes, lean }));

  const unpackedFrom = sha256(`${task.archive?.digest} ${contentId(files)}`).slice(0, 32);
  const hashedBy = lakeVersion(lean).fileHash;
  const verified = files.map(({ kind, sha256: digest }, at) => {
    const [method, stamp, hash] = [methodFor(sharing, kind), installed.stamps[kind], byteHashes[kind]];
    let stat = found[at];
    if (added.has(kind) && hash !== undefined) {
      const stored = method === "hardlink" ? stamp : readStamp(storedPath(home, digest));
      stat = stored && { stamp: stored, hash, hashedBy, lean: kind === "olean" ? lean : undefined, unpackedFrom };
    }
    return stat && stamp && statAfterUse(stat, method, layout.outputs[kind] ?? "", stamp);
  });
  const isArchiveKnown = unpacked !== undefined || found.some((stat) => stat?.unpackedFrom === unpackedFrom);
  return { byteHashes, verified, isArchiveKnown, isStoreGrown: added.size > 0, ...installed };
}
