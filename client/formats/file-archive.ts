// File archive 1 holds one file of any size: each 4 MiB of it as a zstd frame, after a skippable frame that states the
// length of that one. So the pieces can be compressed on all cores and read in little memory, and `zstd -d` reads the whole.

import { createHash } from "node:crypto";
import { promisify } from "node:util";
import zlib from "node:zlib";
import { LakeCacheError } from "../support/errors.js";
import { release } from "../support/release.js";
import type { Slices } from "../support/slices.js";
import { badArchive, type ExpectedFile } from "./archive-files.js";
import { compressFrame, decompressFrame, loadZstd } from "./zstd.js";

export const PIECE_BYTES = 4 * 1024 * 1024;
const SKIPPABLE_MAGIC = 0x184d2a50;
const HEADER_BYTES = 12;
/** zstd adds less than this to a piece that does not compress. */
const MAX_FRAME_BYTES = PIECE_BYTES + 64 * 1024;
const COMPRESSED_AT_ONCE = 8;

/** Does `compressPiece`, here or on another thread. */
export type PieceCompressor = (piece: Uint8Array) => Promise<Uint8Array>;

/** The SHA-256 of a file, and that of its archive. */
interface Digests {
  file: string;
  archive: string;
}

type Write = (bytes: Uint8Array) => void;

/** Equal files give equal bytes. Each piece has been decompressed again and compared. */
export async function packFile(file: Slices, write: Write, compress: PieceCompressor): Promise<Digests> {
  const [ofFile, ofArchive] = [createHash("sha256"), createHash("sha256")];
  function* frames(): Generator<Promise<Uint8Array>> {
    for (let start = 0; start < file.length; start += PIECE_BYTES) {
      const piece = file.subarray(start, start + PIECE_BYTES);
      ofFile.update(piece);
      yield compress(piece);
    }
  }
  await takeInOrder(frames(), COMPRESSED_AT_ONCE, (frame) => {
    const header = Buffer.alloc(HEADER_BYTES);
    for (const [index, word] of [SKIPPABLE_MAGIC, 4, frame.length].entries()) header.writeUInt32LE(word, 4 * index);
    for (const bytes of [header, frame]) {
      ofArchive.update(bytes);
      write(bytes);
    }
  });
  return { file: ofFile.digest("hex"), archive: ofArchive.digest("hex") };
}

/**
 * Writes exactly `size` bytes, or throws `bad-archive`. Returns their SHA-256, for the caller to compare. The bytes
 * that `write` gets are gone once it returns.
 */
export async function unpackFile(archive: Slices, { size }: Pick<ExpectedFile, "size">, write: Write): Promise<string> {
  const ofFile = createHash("sha256");
  let at = 0;
  function take(length: number): Uint8Array {
    const bytes = archive.subarray(at, at + length);
    if (bytes.length < length) throw badArchive("it is cut short");
    at += length;
    return bytes;
  }
  function* pieces(): Generator<Promise<Uint8Array>> {
    for (let left = size; left > 0; left -= PIECE_BYTES) {
      const header = Buffer.from(take(HEADER_BYTES));
      const length = header.readUInt32LE(8);
      const isHeader = header.readUInt32LE(0) === SKIPPABLE_MAGIC && header.readUInt32LE(4) === 4;
      if (!isHeader || length > MAX_FRAME_BYTES) throw badArchive("it is not the archive of one file");
      yield decompressPiece(take(length), Math.min(left, PIECE_BYTES));
    }
    if (at < archive.length) throw badArchive(`it holds more than ${size} bytes`);
  }
  await takeInOrder(pieces(), nativeDecompress ? 2 : 1, (piece) => {
    ofFile.update(piece);
    write(piece);
    release(piece);
  });
  return ofFile.digest("hex");
}

/** Starts no more than `atOnce` of the results before it has taken the first. */
async function takeInOrder(results: Iterable<Promise<Uint8Array>>, atOnce: number, take: Write): Promise<void> {
  const running: Promise<Uint8Array>[] = [];
  for (const result of results) {
    // Its error is thrown when its turn comes, unless an earlier one is.
    result.catch(() => {});
    running.push(result);
    if (running.length === atOnce) take(await (running.shift() as Promise<Uint8Array>));
  }
  for (const result of running) take(await result);
}

/** On a large executable, level 9 is a tenth smaller and takes six times as long. */
const LEVEL = 4;

export async function compressPiece(piece: Uint8Array): Promise<Uint8Array> {
  await loadZstd();
  const frame = compressFrame(piece, LEVEL);
  if (Buffer.compare(decompressFrame(frame, piece.length), piece) === 0) return frame;
  throw new LakeCacheError("pack-failed", "An archive did not unpack to the file it was made from.", {
    hint: "Try again. If it keeps happening, check this machine's memory and report it as a bug.",
  });
}

type Decompress = (
  frame: Uint8Array,
  options: zlib.ZlibOptions,
  done: (error: Error | null, bytes: Buffer) => void,
) => void;
const { zstdDecompress } = zlib as { zstdDecompress?: Decompress };

/** Node's own zstd, from 22.15, runs on other threads. It must not compress: its versions would give different bytes. */
const nativeDecompress = zstdDecompress && promisify(zstdDecompress);

async function decompressPiece(frame: Uint8Array, size: number): Promise<Uint8Array> {
  const piece = await (nativeDecompress?.(frame, { maxOutputLength: size, chunkSize: size + 64 }).catch((error) => {
    throw badArchive("its zstd frame is damaged", error);
  }) ?? loadZstd().then(() => decompressFrame(frame, size)));
  if (piece.length !== size) throw badArchive("a piece of it has the wrong size");
  return piece;
}
