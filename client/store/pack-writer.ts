import { closeSync, mkdirSync, openSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { removeFile } from "../files/remove-file.js";
import { renameOver, temporaryPathIn } from "../files/replace-file.js";
import { ARCHIVES_FOLDER } from "./folders.js";
import { type Listed, MAX_LISTED, printList } from "./pack-list.js";

/** Neither call fails: what cannot be written is not kept, and will be downloaded again. */
export interface PackWriter {
  add(digest: string, bytes: Uint8Array): void;
  /** Until then, readers may not find the latest archives. */
  finish(): void;
}

/** A file for each archive would cost far more to write and to trim. Larger packs would keep more that is unused. */
const PACK_BYTES = 4 * 1024 * 1024;

/** Adds archives to the local store, up to `maxBytes` of them. */
export function createPackWriter(home: string, maxBytes = Number.POSITIVE_INFINITY): PackWriter {
  const folder = join(home, ARCHIVES_FOLDER);
  const temporary = temporaryPathIn(folder);
  // Under a small cap, trimming one pack must not empty the store.
  const fullBytes = Math.min(PACK_BYTES, maxBytes / 8);
  let file: number | undefined;
  let listed: Listed[] = [];
  let packBytes = 0;
  let room = maxBytes;

  function close(): void {
    const open = file;
    [file, listed, packBytes] = [undefined, [], 0];
    if (open !== undefined) closeSync(open);
  }

  function discard(): void {
    try {
      close();
      removeFile(temporary);
    } catch {
      // The store is read-only.
    }
  }

  function finish(): void {
    if (file === undefined) return;
    try {
      const { bytes, name } = printList(listed);
      writeFileSync(file, bytes);
      close();
      renameOver(temporary, join(folder, name));
    } catch {
      discard();
    }
  }

  function add(digest: string, bytes: Uint8Array): void {
    if (bytes.length > room) return;
    try {
      if (file === undefined) mkdirSync(folder, { recursive: true });
      file ??= openSync(temporary, "wx");
      writeFileSync(file, bytes);
      listed.push({ digest, size: bytes.length });
      packBytes += bytes.length;
      room -= bytes.length;
    } catch {
      discard();
    }
    if (packBytes >= fullBytes || listed.length === MAX_LISTED) finish();
  }

  return { add, finish };
}
