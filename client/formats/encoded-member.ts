// Encoding 1: a line that lists the files and two lengths, then the codec's streams.

import { type ArchiveFile, badArchive, describeFiles, type ExpectedFile, totalSize } from "./archive-files.js";
import { isTrap } from "./codec/instance.js";
import { decodeStreams, encodeStreams } from "./codec/streams.js";
import { VOCABULARY } from "./codec/vocabulary.js";
import { compressFrame, decompressFrame } from "./zstd.js";

/** Larger modules are stored plain: the codec's memory is a multiple of their size, and ends at 4 GiB. */
export const MAX_ENCODED_BYTES = 128 * 1024 * 1024;

const MAX_LINE_BYTES = 1024;
const NEWLINE = 0x0a;
const LINE = /^((?:[\w.]+:\d{1,10} )*)(\d{1,10}) (\d{1,10})$/;

export function encodeMember(files: ArchiveFile[]): Uint8Array {
  const { symbols, bits, literals } = encodeStreams(files);
  const line = [...describeFiles(files).map(label), symbols.length, bits.length].join(" ");
  const frame = compressFrame(literals, literalsLevel(literals.length), VOCABULARY);
  return Buffer.concat([Buffer.from(`${line}\n`), symbols, bits, frame]);
}

/** The files in the order they were encoded, which are the expected ones. */
export function decodeMember(member: Uint8Array, expected: ExpectedFile[]): ArchiveFile[] {
  const head = Buffer.from(member.buffer, member.byteOffset, Math.min(member.length, MAX_LINE_BYTES));
  const symbolsStart = head.indexOf(NEWLINE) + 1;
  const [, labels, symbolBytes, bitBytes] = LINE.exec(head.toString("latin1", 0, symbolsStart - 1)) ?? [];
  if (labels === undefined) throw badArchive("its list of files is damaged");
  const listed = listedFiles(labels.split(" ").slice(0, -1), expected);
  if (totalSize(listed) > MAX_ENCODED_BYTES) throw badArchive("its files are too large to have been encoded");

  const bitsStart = symbolsStart + Number(symbolBytes);
  const frameStart = bitsStart + Number(bitBytes);
  const streams = {
    symbols: member.subarray(symbolsStart, bitsStart),
    bits: member.subarray(bitsStart, frameStart),
    // Each byte of a text can be a phrase of its own, with an end mark.
    literals: decompressFrame(member.subarray(frameStart), 2 * totalSize(listed), VOCABULARY),
  };
  try {
    return decodeStreams(streams, listed);
  } catch (error) {
    throw isTrap(error) ? badArchive("its encoded files are damaged", error) : error;
  }
}

function listedFiles(labels: string[], expected: ExpectedFile[]): ExpectedFile[] {
  const unlisted = new Map(expected.map((file) => [label(file), file]));
  if (labels.length !== expected.length) throw badArchive(`it holds ${labels.length} files, not ${expected.length}`);
  return labels.map((text) => {
    const file = unlisted.get(text);
    if (file === undefined) throw badArchive(`it holds an unexpected file (${text})`);
    unlisted.delete(text);
    return file;
  });
}

function label({ kind, size }: ExpectedFile): string {
  return `${kind}:${size}`;
}

/** The highest levels take too much time and memory on large inputs. */
function literalsLevel(length: number): number {
  return length <= 2 * 1024 * 1024 ? 19 : 9;
}
