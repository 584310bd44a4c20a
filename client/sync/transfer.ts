// Downloads the archives of a plan's steps, and adds them to the local store.
import { mkdirSync } from "node:fs";
import type { Archive } from "../model/build.js";
import type { Connection } from "../remote/connection.js";
import { type Arrived, downloadArchives } from "../remote/download-archives.js";
import type { LocalStore } from "../store/local-store.js";
import { createPackWriter, findStoredArchives, IN_MEMORY_BYTES, storeArchiveFile } from "../store/packs.js";
import { removeFile, temporaryPathIn } from "../support/files.js";
import { groupBy } from "../support/group-by.js";
import type { RestoreFault } from "./codec.js";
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
  home: string;
  /** How much may be added to the store. */
  maxBytes: number;
  /** Called once for each archive, with the steps that share it. A spool is there until it returns. */
  receive(steps: Step[], download: Arrived | RestoreFault): Promise<void> | void;
}

export async function transfer(steps: Step[], { connection, home, maxBytes, receive }: Transfer): Promise<void> {
  const byDigest = groupBy(steps, (step) => connection && archiveOf(step)?.digest);
  await receive(byDigest.get(undefined) ?? [], "archive-gone");
  const archives = new Map(
    [...byDigest].flatMap(([digest, [step]]) => {
      if (digest === undefined || step === undefined) return [];
      const { size } = archiveOf(step) as Archive;
      // Beside its destination, because a temporary folder may lie in memory.
      const folder = size > IN_MEMORY_BYTES ? step.target.package.libDir : undefined;
      if (folder !== undefined) mkdirSync(folder, { recursive: true });
      return [[digest, { digest, size, spool: folder && temporaryPathIn(folder) }] as const];
    }),
  );
  if (connection === undefined) return;
  const packs = createPackWriter(home, maxBytes);
  try {
    await downloadArchives(connection, [...archives.values()], async (digest, download) => {
      if (download instanceof Uint8Array) packs.add(digest, download);
      await receive(byDigest.get(digest) ?? [], download);
      const archive = archives.get(digest);
      if (archive?.spool && typeof download !== "string" && archive.size <= maxBytes / 2)
        storeArchiveFile(home, archive, archive.spool);
    });
  } finally {
    packs.finish();
    for (const { spool } of archives.values()) if (spool !== undefined) removeFile(spool);
  }
}
