// The codec's entry points. ../README.md describes the format. Any failure is a trap.
import { resetArena } from "./arena";
import { bitStream, literalStream, Stream, startWriting, symbolStream } from "./entropy/writer";
import { resetFileOdds } from "./files";
import { resetGraphModel } from "./graph/model";

export { isOutOfMemory } from "./arena";
export { finishReading, startReading } from "./entropy/reader";
export { finishWriting } from "./entropy/writer";
export { decodeFile, encodeFile, reserve } from "./files";

// Far more than real modules need.
const MEMORY_PER_BYTE: u64 = 24;
const FIXED_MEMORY: u64 = 1 << 20;

/** Forgets the last module. `contentBytes` is the size of all the next one's files together. */
export function reset(contentBytes: u32): void {
  resetArena(FIXED_MEMORY + MEMORY_PER_BYTE * contentBytes);
  resetFileOdds();
  resetGraphModel(contentBytes);
  startWriting();
}

/** The streams are numbered: symbols, bits, literals. */
export function streamStart(index: u32): usize {
  return streamAt(index).start;
}

export function streamLength(index: u32): usize {
  return streamAt(index).length;
}

function streamAt(index: u32): Stream {
  if (index === 0) return symbolStream;
  return index === 1 ? bitStream : literalStream;
}
