// The local store's archives. It is only a cache: what cannot be read is absent, and what cannot be written
// is not kept.
// A pack holds archives back to back, then a list of their digests and sizes, then how many there are.
// Its name is the list's SHA-256.

import { createHash } from "node:crypto";
import {
  appendFileSync,
  closeSync,
  copyFileSync,
  fstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import { attempt } from "../support/attempt.js";
import { namesIn, readInto, readRange, removeFile, renameOver, temporaryPathIn } from "../support/files.js";
import { fileSlices, type Slices } from "../support/slices.js";

/** In the local store. The number is the version of what is inside. */
export const ARCHIVES_FOLDER = "archives-1";

interface Listed {
  digest: string;
  size: number;
}

const DIGEST_BYTES = 32;
const NUMBER_BYTES = 4;
const ROW_BYTES = DIGEST_BYTES + NUMBER_BYTES;
/** No pack lists more, so that a damaged count cannot ask for much memory. */
export const MAX_LISTED = 4096;

/** What ends a pack of these archives, and the pack's name. */
export function printList(archives: Listed[]): { bytes: Buffer; name: string } {
  const bytes = Buffer.alloc(archives.length * ROW_BYTES + NUMBER_BYTES);
  for (const [row, { digest, size }] of archives.entries()) {
    bytes.write(digest, row * ROW_BYTES, "hex");
    bytes.writeUInt32BE(size, row * ROW_BYTES + DIGEST_BYTES);
  }
  bytes.writeUInt32BE(archives.length, archives.length * ROW_BYTES);
  return { bytes, name: sha256(bytes) };
}

/** Empty if the list is damaged. */
export function readList(path: string): Listed[] {
  const file = openSync(path, "r");
  try {
    const { size } = fstatSync(file);
    const readEnd = (length: number) => {
      const bytes = Buffer.alloc(length);
      return bytes.subarray(0, readInto(bytes, file, size - length));
    };
    const count = size < NUMBER_BYTES ? 0 : readEnd(NUMBER_BYTES).readUInt32BE();
    const length = count * ROW_BYTES + NUMBER_BYTES;
    if (count > MAX_LISTED || length > size) return [];
    const bytes = readEnd(length);
    if (!path.endsWith(sha256(bytes))) return [];
    return Array.from({ length: count }, (_, row) => ({
      digest: bytes.toString("hex", row * ROW_BYTES, row * ROW_BYTES + DIGEST_BYTES),
      size: bytes.readUInt32BE(row * ROW_BYTES + DIGEST_BYTES),
    }));
  } finally {
    closeSync(file);
  }
}

/** Where a pack says that an archive is. */
export interface StoredCopy {
  pack: string;
  start: number;
  size: number;
}

/** The copies of each of these that has any. There are several if one was damaged, or two processes stored it. */
export function findStoredArchives(home: string, digests: string[]): Map<string, StoredCopy[]> {
  const wanted = new Set(digests);
  const found = new Map<string, StoredCopy[]>();
  if (wanted.size === 0) return found;
  const folder = join(home, ARCHIVES_FOLDER);
  for (const name of namesIn(folder)) {
    if (!/^[0-9a-f]{64}$/.test(name)) continue;
    const pack = join(folder, name);
    let start = 0;
    for (const { digest, size } of attempt(() => readList(pack)) ?? []) {
      if (wanted.has(digest)) found.set(digest, [...(found.get(digest) ?? []), { pack, start, size }]);
      start += size;
    }
  }
  return found;
}

/** A larger archive is never in memory whole. */
export const IN_MEMORY_BYTES = 8 * 1024 * 1024;

/** Undefined when every copy is gone or damaged. Reading counts as use of the pack, for trimming. */
export function readStoredArchive(digest: string, copies: StoredCopy[] = []): Slices | undefined {
  for (const { pack, start, size } of copies) {
    const archive = attempt(() => {
      const slices = size > IN_MEMORY_BYTES ? fileSlices(pack, size, start) : readRange(pack, start, size);
      const hash = createHash("sha256");
      for (let at = 0; at < size; at += IN_MEMORY_BYTES) hash.update(slices.subarray(at, at + IN_MEMORY_BYTES));
      return hash.digest("hex") === digest ? slices : undefined;
    });
    if (archive === undefined) continue;
    attempt(() => utimesSync(pack, new Date(), new Date()));
    return archive;
  }
  return undefined;
}

/** Makes a pack of one archive that is too large for memory, and uses up its file. It never fails. */
export function storeArchiveFile(home: string, archive: Listed, path: string): void {
  const folder = join(home, ARCHIVES_FOLDER);
  const { bytes, name } = printList([archive]);
  const temporary = temporaryPathIn(folder);
  attempt(() => {
    mkdirSync(folder, { recursive: true });
    try {
      renameOver(path, temporary);
    } catch {
      // The store is on another disk.
      copyFileSync(path, temporary);
    }
    appendFileSync(temporary, bytes);
    renameOver(temporary, join(folder, name));
  });
  attempt(() => removeFile(temporary));
}

/** Whether its list cannot be trusted, so that nothing in it can be found. */
export function isDamagedPack(path: string): boolean {
  return attempt(() => readList(path))?.length === 0;
}

/** Drops each of these packs that holds a damaged archive, and keeps its sound ones in a new pack. */
export function dropDamagedPacks(home: string, packs: Iterable<string>): void {
  for (const pack of new Set(packs)) {
    attempt(() => {
      const [listed, bytes] = [readList(pack), readFileSync(pack)];
      let end = 0;
      const archives = listed.map(({ digest, size }) => {
        end += size;
        return { digest, bytes: bytes.subarray(end - size, end) };
      });
      const sound = archives.filter((it) => sha256(it.bytes) === it.digest);
      if (sound.length === listed.length) return;
      removeFile(pack);
      const writer = createPackWriter(home);
      for (const it of sound) writer.add(it.digest, it.bytes);
      writer.finish();
    });
  }
}

/** Neither call fails: what cannot be written is not kept, and will be downloaded again. */
interface PackWriter {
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
