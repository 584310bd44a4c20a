// File archive 1 holds one file of any size: each 4 MiB of it as a zstd frame, after a skippable frame that states the
// length of that one. So the pieces can be coded on all cores and in little memory, and `zstd -d` reads the whole.

import { createHash } from "node:crypto";
import { promisify } from "node:util";
import zlib from "node:zlib";
import { LakeCacheError } from "../support/errors.js";
import type { Slices } from "../support/slices.js";
import { badArchive, type ExpectedFile } from "./archive-files.js";

export const PIECE_BYTES = 4 * 1024 * 1024;
const SKIPPABLE_MAGIC = 0x184d2a50;
const HEADER_BYTES = 12;
/** zstd adds less than this to a piece that does not compress. */
const MAX_FRAME_BYTES = PIECE_BYTES + 64 * 1024;
const PIECES_AT_ONCE = 8;

/** To compress a piece, or with `size` to decompress one. */
export interface PieceTask {
  bytes: Uint8Array;
  size?: number;
  /** A build is running, and needs the processor more. */
  inBackground?: boolean;
}

/** Does `codePiece`, here or on another thread. */
export type PieceCoder = (task: PieceTask) => Promise<Uint8Array>;

/** The SHA-256 of a file, and that of its archive. */
interface Digests {
  file: string;
  archive: string;
}

/** Equal files give equal bytes. Each piece has been decompressed again and compared. */
export async function packFile(file: Slices, write: (bytes: Uint8Array) => void, code: PieceCoder): Promise<Digests> {
  const [ofFile, ofArchive] = [createHash("sha256"), createHash("sha256")];
  function* pieces(): Generator<PieceTask> {
    for (let start = 0; start < file.length; start += PIECE_BYTES) {
      const bytes = file.subarray(start, start + PIECE_BYTES);
      ofFile.update(bytes);
      yield { bytes };
    }
  }
  await codeInOrder(pieces(), code, (frame) => {
    const header = Buffer.alloc(HEADER_BYTES);
    for (const [index, word] of [SKIPPABLE_MAGIC, 4, frame.length].entries()) header.writeUInt32LE(word, 4 * index);
    for (const bytes of [header, frame]) {
      ofArchive.update(bytes);
      write(bytes);
    }
  });
  return { file: ofFile.digest("hex"), archive: ofArchive.digest("hex") };
}

/** Writes exactly `size` bytes, or throws `bad-archive`. Returns their SHA-256, for the caller to compare. */
export async function unpackFile(
  archive: Slices,
  { size }: Pick<ExpectedFile, "size">,
  write: (bytes: Uint8Array) => void,
  code: PieceCoder,
): Promise<string> {
  const ofFile = createHash("sha256");
  let at = 0;
  function take(length: number): Uint8Array {
    const bytes = archive.subarray(at, at + length);
    if (bytes.length < length) throw badArchive("it is cut short");
    at += length;
    return bytes;
  }
  function* frames(): Generator<PieceTask> {
    for (let left = size; left > 0; left -= PIECE_BYTES) {
      const header = Buffer.from(take(HEADER_BYTES));
      const length = header.readUInt32LE(8);
      const isHeader = header.readUInt32LE(0) === SKIPPABLE_MAGIC && header.readUInt32LE(4) === 4;
      if (!isHeader || length > MAX_FRAME_BYTES) throw badArchive("it is not the archive of one file");
      yield { bytes: take(length), size: Math.min(left, PIECE_BYTES) };
    }
    if (at < archive.length) throw badArchive(`it holds more than ${size} bytes`);
  }
  await codeInOrder(frames(), code, (bytes) => {
    ofFile.update(bytes);
    write(bytes);
  });
  return ofFile.digest("hex");
}

async function codeInOrder(tasks: Iterable<PieceTask>, code: PieceCoder, take: (bytes: Uint8Array) => void) {
  const running: Promise<Uint8Array>[] = [];
  for (const task of tasks) {
    const coded = code(task);
    // Its error is thrown when its turn comes, unless an earlier one is.
    coded.catch(() => {});
    running.push(coded);
    if (running.length === PIECES_AT_ONCE) take(await (running.shift() as Promise<Uint8Array>));
  }
  for (const coded of running) take(await coded);
}

/** On a large executable, level 9 is a tenth smaller and takes six times as long. */
const LEVEL = 4;

export async function codePiece({ bytes, size }: PieceTask): Promise<Uint8Array> {
  // Loaded here, since the thread that reads and writes has no use for it.
  const { compressFrame, decompressFrame, loadZstd } = await import("./zstd.js");
  await loadZstd();
  if (size !== undefined) {
    const piece = decompressFrame(bytes, size);
    if (piece.length !== size) throw badArchive("a piece of it has the wrong size");
    return piece;
  }
  const frame = compressFrame(bytes, LEVEL);
  if (Buffer.compare(decompressFrame(frame, bytes.length), bytes) === 0) return frame;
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

/** Node's own zstd, from 22.15. Only decompression may use it: its versions would pack one file into different bytes. */
const nativeDecompress = zstdDecompress && promisify(zstdDecompress);

/** Decompresses on Node's own threads, where it can. */
export const nativeDecoder: PieceCoder | undefined =
  nativeDecompress &&
  (async ({ bytes, size = 0 }) => {
    const piece = await nativeDecompress(bytes, { maxOutputLength: size, chunkSize: size + 64 }).catch((error) => {
      throw badArchive("its zstd frame is damaged", error);
    });
    if (piece.length !== size) throw badArchive("a piece of it has the wrong size");
    return piece;
  });
