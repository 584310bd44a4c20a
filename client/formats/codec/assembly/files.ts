// Each file starts with the method that codes it.
import { allocate, check, SLACK } from "./arena";
import { DISTRIBUTION_BYTES, Distribution, resetDistributions } from "./entropy/distribution";
import { readAtMost, readLiterals } from "./entropy/reader";
import { writeLiterals, writeNumber } from "./entropy/writer";
import { decodeGraph } from "./graph/decoder";
import { encodeGraph } from "./graph/encoder";
import { findBaseOffset, findFirstObject, mayBeReversed } from "./graph/file-header";
import { canAddPart } from "./graph/parts";
import { Order, reorder } from "./graph/reorder";
import { decodeText } from "./text/decoder";
import { encodeText } from "./text/encoder";

enum Method {
  Literal = 0,
  Text = 1,
  Graph = 2,
  ReversedGraph = 3,
}

const ODDS = changetype<Distribution>(memory.data(i32(DISTRIBUTION_BYTES), 16));

export function resetFileOdds(): void {
  resetDistributions(changetype<usize>(ODDS), 1);
}

/** Room for a file, or for the streams to decode. */
export function reserve(size: usize): usize {
  return allocate(u64(size) + SLACK);
}

export function encodeFile(file: usize, size: usize, isText: bool): void {
  const baseOffset = findBaseOffset(file, size);
  const headerBytes = baseOffset === 0 ? 0 : findFirstObject(file, size, baseOffset);
  if (headerBytes > 0 && canAddPart(load<u64>(file + baseOffset), size)) {
    const turned = mayBeReversed(file) ? turnForward(file, size, baseOffset, headerBytes) : 0;
    writeNumber(ODDS, turned === 0 ? Method.Graph : Method.ReversedGraph);
    writeNumber(ODDS, baseOffset >> 3);
    writeNumber(ODDS, ((headerBytes - baseOffset) >> 3) - 1);
    encodeGraph(turned === 0 ? file : turned, size, baseOffset, headerBytes);
  } else if (isText) {
    writeNumber(ODDS, Method.Text);
    encodeText(file, size);
  } else {
    writeNumber(ODDS, Method.Literal);
    writeLiterals(file, size);
  }
}

/** Returns where the file is. */
export function decodeFile(size: usize): usize {
  const method = readAtMost(ODDS, Method.ReversedGraph);
  if (method === Method.Literal) return readLiterals(size);
  const file = reserve(size);
  if (method === Method.Text) {
    decodeText(file, size);
    return file;
  }

  const baseOffset = readAtMost(ODDS, size >> 3) << 3;
  const headerBytes = baseOffset + ((readAtMost(ODDS, size >> 3) + 1) << 3);
  decodeGraph(file, size, baseOffset, headerBytes);
  if (method === Method.Graph) return file;
  const reversed = reserve(size);
  check(reorder(file, reversed, size, baseOffset, headerBytes, Order.LastFieldFirst));
  return reversed;
}

/** A copy in today's order, or 0 if turning that back would not give this file. */
function turnForward(file: usize, size: usize, baseOffset: usize, headerBytes: usize): usize {
  const forward = reserve(size);
  const back = reserve(size);
  const isExact =
    reorder(file, forward, size, baseOffset, headerBytes, Order.FirstFieldFirst) &&
    reorder(forward, back, size, baseOffset, headerBytes, Order.LastFieldFirst) &&
    memory.compare(file, back, size) === 0;
  return isExact ? forward : 0;
}
