// The local store's archives. It is only a cache: what cannot be read is absent, and what cannot be written is not kept.

import { existsSync, mkdirSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import { sep } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { removeFile } from "../files/remove-file.js";
import { ARCHIVES_FOLDER } from "./folders.js";

const madeFolders = new Set<string>();

export function hasStoredArchive(home: string, digest: string): boolean {
  return existsSync(archivePath(home, digest));
}

/** Undefined when it is absent or damaged. Reading counts as use, for trimming. */
export function readStoredArchive(home: string, digest: string): Buffer | undefined {
  const path = archivePath(home, digest);
  let bytes: Buffer | undefined;
  try {
    const found = readFileSync(path);
    if (sha256(found) === digest) bytes = found;
    if (bytes === undefined) removeFile(path);
    else utimesSync(path, new Date(), new Date());
  } catch {
    // Another process trimmed it, or the store is read-only.
  }
  return bytes;
}

/** It needs no temporary name: a reader checks the digest, and takes a part for damage. */
export function storeArchive(home: string, digest: string, bytes: Uint8Array): void {
  const folder = folderOf(home, digest);
  try {
    if (!madeFolders.has(folder)) mkdirSync(folder, { recursive: true });
    madeFolders.add(folder);
    writeFileSync(folder + sep + digest, bytes, { flag: "wx" });
  } catch (error) {
    // Unless another process has stored it, it will be downloaded again.
    if (errorCode(error) !== "EEXIST") removeQuietly(folder + sep + digest);
  }
}

function removeQuietly(path: string): void {
  try {
    removeFile(path);
  } catch {
    // The store is read-only.
  }
}

const folderOf = (home: string, digest: string) => home + sep + ARCHIVES_FOLDER + sep + digest.slice(0, 2);
const archivePath = (home: string, digest: string) => folderOf(home, digest) + sep + digest;
