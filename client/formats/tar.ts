import { badArchive, type Member } from "./archive-files.js";

const BLOCK = 512;
const END_BYTES = 2 * BLOCK;
const ZEROS = Buffer.alloc(END_BYTES);
const REGULAR_FILE = "0".charCodeAt(0);
/** Offsets in a ustar header. */
const FIELD = { name: 0, mode: 100, size: 124, mtime: 136, type: 156, prefix: 345 };

/** The length of a tarball whose members have these sizes. */
export function tarBytes(sizes: number[]): number {
  return sizes.reduce((sum, size) => sum + BLOCK + padded(size), END_BYTES);
}

/**
 * The members of a tarball, as views into it. Only regular files with short names pass: a general reader would
 * honour links and extended headers, and its streams cost more than decoding a small module does.
 */
export function readTar(bytes: Uint8Array): Member[] {
  const tar = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const end = tar.length - END_BYTES;
  if (end < 0 || end % BLOCK !== 0 || ZEROS.compare(tar, end) !== 0) throw badArchive("its tarball has no proper end");

  const members: Member[] = [];
  for (let at = 0; at < end; ) {
    if (tar[at + FIELD.type] !== REGULAR_FILE) throw badArchive("it holds something other than regular files");
    if (tar[at + FIELD.prefix] !== 0) throw badArchive("it holds a file in a folder");
    const name = text(tar, at + FIELD.name, at + FIELD.mode);
    const octalSize = text(tar, at + FIELD.size, at + FIELD.mtime);
    const size = /^[0-7]{11} ?$/.test(octalSize) ? Number.parseInt(octalSize, 8) : Number.POSITIVE_INFINITY;
    const start = at + BLOCK;
    if (start + size > end) throw badArchive("its tarball is cut short");
    members.push({ name, bytes: tar.subarray(start, start + size) });
    at = start + padded(size);
  }
  return members;
}

function text(tar: Buffer, start: number, end: number): string {
  let stop = start;
  while (stop < end && tar[stop] !== 0) stop++;
  return tar.toString("latin1", start, stop);
}

function padded(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK;
}
