// Downloads the archives of a plan's steps, and adds them to the local store.
import { mkdirSync } from "node:fs";
import type { Archive } from "../model/build.js";
import type { Connection } from "../remote/connection.js";
import { type ArchiveRef, type Download, downloadArchives } from "../remote/download-archives.js";
import type { LocalStore } from "../store/local-store.js";
import { createPackWriter, findStoredArchives, IN_MEMORY_BYTES, storeArchiveFile } from "../store/packs.js";
import { removeFile, temporaryPathIn } from "../support/files.js";
import { groupBy } from "../support/group-by.js";
import type { Step } from "./kinds.js";

/** A kept build has only its blobs. */
export const archiveOf = ({ result }: Step): Archive | undefined =>
  result.place === "server" ? result.build.archive : undefined;

export function findArchives({ home }: LocalStore, steps: Step[]) {
  const stored = findStoredArchives(
    home,
    steps.flatMap((step) => archiveOf(step)?.digest ?? []),
  );
  return (step: Step) => stored.get(archiveOf(step)?.digest ?? "");
}

/** What carrying out these steps would download, by a quick look at the store. */
export function bytesToDownload(steps: Step[], store: LocalStore): number {
  const copiesOf = findArchives(store, steps);
  const lacking = steps.filter(
    (it) => !it.outputsInPlace && !copiesOf(it) && !store.verified.hasAll(it.result.build.files),
  );
  const sizes = new Map(lacking.flatMap((step) => archiveOf(step) ?? []).map(({ digest, size }) => [digest, size]));
  return [...sizes.values()].reduce((sum, size) => sum + size, 0);
}

interface Transfer {
  connection: Connection | undefined;
  store: LocalStore;
  /** How much may be added to the store. */
  maxBytes: number;
  /** Called once for each archive, with the steps that share it. A spool is there until it returns. */
  receive(steps: Step[], download: Download): Promise<void> | void;
}

export async function transfer(steps: Step[], { connection, store, maxBytes, receive }: Transfer): Promise<void> {
  const byDigest = groupBy(steps, (step) => connection && archiveOf(step)?.digest);
  await receive(byDigest.get(undefined) ?? [], "archive-gone");
  byDigest.delete(undefined);
  if (connection === undefined || byDigest.size === 0) return;
  store.isGrown = true;
  const archives = [...byDigest.values()].map(([step]) => refOf(step as Step));
  const packs = createPackWriter(store.home, maxBytes);
  try {
    await downloadArchives(connection, archives, async (digest, download) => {
      if (download instanceof Uint8Array) packs.add(digest, download);
      await receive(byDigest.get(digest) ?? [], download);
      byDigest.delete(digest);
      if (typeof download !== "string" && "spool" in download && download.size <= maxBytes / 2)
        storeArchiveFile(store.home, { digest, size: download.size }, download.spool);
    });
  } finally {
    packs.finish();
    for (const { spool } of archives) if (spool !== undefined) removeFile(spool);
  }
}

/** A large archive is spooled beside its destination, because a temporary folder may lie in memory. */
function refOf(step: Step): ArchiveRef {
  const { digest, size } = archiveOf(step) as Archive;
  if (size <= IN_MEMORY_BYTES) return { digest, size };
  const { libDir } = step.target.package;
  mkdirSync(libDir, { recursive: true });
  return { digest, size, spool: temporaryPathIn(libDir) };
}
