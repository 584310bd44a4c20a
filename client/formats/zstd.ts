import { compressUsingDict, createCCtx, createDCtx, decompressUsingDict, freeCCtx, init } from "@bokuweb/zstd-wasm";
import { badArchive } from "./archive-files.js";

const MAGIC = 0xfd2fb528;

/** The library's memory ends at 2 GiB, must hold input and output at once, and is not checked when it runs out. */
export const MAX_CONTENT_BYTES = 768 * 1024 * 1024;

const NO_DICTIONARY = new Uint8Array();

let ready: Promise<void> | undefined;
let decompressor: number | undefined;

/** Must have finished before the other functions are called. */
export function loadZstd(): Promise<void> {
  ready ??= init();
  return ready;
}

/** One frame, which states the size of its content. */
export function compressFrame(content: Uint8Array, level: number, dictionary: Uint8Array = NO_DICTIONARY): Uint8Array {
  const compressor = createCCtx();
  try {
    return compressUsingDict(compressor, content, dictionary, level);
  } finally {
    freeCCtx(compressor);
  }
}

/** The library allocates what the frame's header states and never writes more, so checking that bounds the output. */
export function decompressFrame(
  frame: Uint8Array,
  maxBytes: number,
  dictionary: Uint8Array = NO_DICTIONARY,
): Uint8Array {
  const size = statedSize(frame);
  if (size === undefined) throw badArchive("it is not a zstd frame that states its size");
  if (size > Math.min(maxBytes, MAX_CONTENT_BYTES))
    throw badArchive(`it unpacks to ${size} bytes, more than its files need`);
  decompressor ??= createDCtx();
  try {
    return decompressUsingDict(decompressor, frame, dictionary);
  } catch (error) {
    throw badArchive("its zstd frame is damaged", error);
  }
}

/** Frame_Content_Size of RFC 8878, section 3.1.1.1. */
function statedSize(frame: Uint8Array): number | undefined {
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  if (frame.length < 6 || view.getUint32(0, true) !== MAGIC) return undefined;
  const descriptor = view.getUint8(4);
  const singleSegment = (descriptor & 0x20) !== 0;
  const namesDictionary = (descriptor & 3) !== 0;
  const width = 1 << (descriptor >> 6);
  const at = singleSegment ? 5 : 6;
  if (namesDictionary || at + width > frame.length) return undefined;
  if (width === 1) return singleSegment ? view.getUint8(at) : undefined;
  if (width === 2) return view.getUint16(at, true) + 256;
  return width === 4 ? view.getUint32(at, true) : Number(view.getBigUint64(at, true));
}
