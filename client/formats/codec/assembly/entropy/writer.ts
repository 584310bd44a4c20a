// Writes the three streams that reader.ts reads.
import { allocate } from "../arena";
import { bucketBits, bucketFloor, bucketOf, OPEN_BUCKET, WIDTH_BITS } from "./buckets";
import { Distribution, NOT_YET, PROBABILITY_BITS } from "./distribution";
import { LEAST_STATE } from "./reader";

/** Costs are in 256ths of a bit. */
export const BIT: u32 = 256;

/** Leans toward names that need no number: they decode faster, and grow cheaper with use. */
const NUMBER_PENALTY = 2 * BIT;

/** Growing bytes. */
@unmanaged
export class Stream {
  start: usize;
  length: usize;
  capacity: usize;

  clear(): void {
    this.length = 0;
    this.capacity = 0;
  }

  /** The address of `bytes` more bytes at the end. */
  extend(bytes: usize): usize {
    if (this.length + bytes > this.capacity) {
      this.capacity = max(2 * this.capacity, this.length + bytes + 4096);
      const start = allocate(this.capacity);
      memory.copy(start, this.start, this.length);
      this.start = start;
    }
    this.length += bytes;
    return this.start + this.length - bytes;
  }
}

export const symbolStream = changetype<Stream>(memory.data(offsetof<Stream>(), 4));
export const bitStream = changetype<Stream>(memory.data(offsetof<Stream>(), 4));
export const literalStream = changetype<Stream>(memory.data(offsetof<Stream>(), 4));

let pendingBits: u64 = 0;
let pendingCount: u32 = 0;

export function startWriting(): void {
  symbolStream.clear();
  bitStream.clear();
  literalStream.clear();
  pendingBits = 0;
  pendingCount = 0;
}

/** rANS codes last to first. Until now the stream held each symbol's range; the code replaces them from the end. */
export function finishWriting(): void {
  writeBits(0, 7);
  const rangesEnd = symbolStream.extend(16);
  let code = rangesEnd + 16;
  let state = LEAST_STATE;
  let nextState = LEAST_STATE;
  for (let range = rangesEnd; range > symbolStream.start; ) {
    range -= 4;
    const start = u64(load<u16>(range));
    const width = u64(load<u16>(range, 2));
    let reduced = nextState;
    if (reduced >= ((LEAST_STATE >> PROBABILITY_BITS) << 32) * width) {
      code -= 4;
      store<u32>(code, u32(reduced));
      reduced >>= 32;
    }
    nextState = state;
    state = ((reduced / width) << PROBABILITY_BITS) + (reduced % width) + start;
  }
  code -= 16;
  store<u64>(code, state);
  store<u64>(code, nextState, 8);
  symbolStream.start = code;
  symbolStream.length = rangesEnd + 16 - code;
}

/** The decoder reads one symbol ahead. Until the next is known, and for good after the last, this one is repeated. */
export function writeSymbol(distribution: Distribution, symbol: u32): void {
  if (distribution.ahead === NOT_YET) leaveRoom(distribution);
  fillRoom(distribution, symbol);
  distribution.learn(symbol);
  leaveRoom(distribution);
  fillRoom(distribution, symbol);
}

export function writeNumber(distribution: Distribution, value: u64): void {
  const bucket = bucketOf(value);
  const rest = value - bucketFloor(bucket);
  writeSymbol(distribution, bucket);
  if (bucket < OPEN_BUCKET) writeBits(rest, bucketBits(bucket));
  else writeWide(rest);
}

export function writeLiterals(from: usize, length: usize): void {
  memory.copy(literalStream.extend(length), from, length);
}

export function writeLiteral(byte: u8): void {
  store<u8>(literalStream.extend(1), byte);
}

/** A float's bits are close to its logarithm, and the same on every machine. */
export function symbolCost(distribution: Distribution, symbol: u32): u32 {
  return (127 + PROBABILITY_BITS) * BIT - (reinterpret<u32>(f32(distribution.width(symbol))) >> 15);
}

export function numberCost(distribution: Distribution, value: u64): u32 {
  const bucket = bucketOf(value);
  const bits = bucket < OPEN_BUCKET ? bucketBits(bucket) : WIDTH_BITS + widthOf(value);
  return symbolCost(distribution, bucket) + bits * BIT + NUMBER_PENALTY;
}

function leaveRoom(distribution: Distribution): void {
  distribution.ahead = symbolStream.length;
  symbolStream.extend(4);
}

function fillRoom(distribution: Distribution, symbol: u32): void {
  store<u32>(symbolStream.start + distribution.ahead, distribution.start(symbol) | (distribution.width(symbol) << 16));
}

function writeWide(value: u64): void {
  const width = widthOf(value);
  writeBits(width - 1, WIDTH_BITS);
  writeBits(u32(value), min(width, 32));
  if (width > 32) writeBits(value >> 32, width - 32);
}

function writeBits(value: u64, count: u32): void {
  pendingBits |= value << pendingCount;
  for (pendingCount += count; pendingCount >= 8; pendingCount -= 8) {
    store<u8>(bitStream.extend(1), u8(pendingBits));
    pendingBits >>= 8;
  }
}

function widthOf(value: u64): u32 {
  return 64 - u32(clz(value | 1));
}
