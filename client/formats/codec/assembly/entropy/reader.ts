// Reads the three streams of an archive: symbols (rANS), plain bits, and literal bytes.
import { check } from "../arena";
import { bucketBits, bucketFloor, OPEN_BUCKET, WIDTH_BITS } from "./buckets";
import { Distribution, NOT_YET } from "./distribution";

export const LEAST_STATE: u64 = 1 << 31;

/** Symbols take turns between two states, so that their arithmetic overlaps. */
let state: u64 = 0;
let nextState: u64 = 0;
let symbols: usize = 0;
let symbolsEnd: usize = 0;
let bitPosition: u64 = 0;
let bitsEnd: usize = 0;
let literals: usize = 0;
let literalsEnd: usize = 0;

/** The streams lie one after another from `start`. */
export function startReading(start: usize, symbolBytes: usize, bitBytes: usize, literalBytes: usize): void {
  state = load<u64>(start);
  nextState = load<u64>(start, 8);
  symbols = start + 16;
  symbolsEnd = start + symbolBytes;
  bitPosition = u64(symbolsEnd) << 3;
  bitsEnd = symbolsEnd + bitBytes;
  literals = bitsEnd;
  literalsEnd = literals + literalBytes;
}

/** Symbols and bits are read unchecked. Reading past their end gives nonsense, which is refused here at the latest. */
export function finishReading(): void {
  check(state === LEAST_STATE && nextState === LEAST_STATE && symbols === symbolsEnd);
  check((bitPosition + 7) >> 3 === u64(bitsEnd) && literals === literalsEnd);
}

/**
 * Each distribution is decoded one symbol ahead of its use. The caller can branch on a symbol at once, while the
 * processor works out the next.
 */
export function readSymbol(distribution: Distribution): u32 {
  while (true) {
    const symbol = distribution.ahead;
    takeTurn(distribution.decodeAhead(state));
    if (symbol !== NOT_YET) return symbol;
  }
}

/** Refills the state that was just used, and brings up the other. */
function takeTurn(reduced: u64): void {
  const isLow = reduced < LEAST_STATE;
  state = nextState;
  nextState = select((reduced << 32) | u64(load<u32>(symbols)), reduced, isLow);
  symbols += usize(isLow) << 2;
}

export function readNumber(distribution: Distribution): u64 {
  const bucket = readSymbol(distribution);
  return bucketFloor(bucket) + (bucket < OPEN_BUCKET ? readBits(bucketBits(bucket)) : readWide());
}

export function readAtMost(distribution: Distribution, most: u32): u32 {
  const value = readNumber(distribution);
  check(value <= u64(most));
  return u32(value);
}

/** The address of the next `length` literal bytes. */
export function readLiterals(length: usize): usize {
  check(length <= literalsEnd - literals);
  literals += length;
  return literals - length;
}

/** How many literal bytes come before the next `terminator`. */
export function literalsBefore(terminator: u8): usize {
  const terminators = i8x16.splat(terminator);
  for (let at = literals; at < literalsEnd; at += 16) {
    const found = i8x16.bitmask(i8x16.eq(v128.load(at), terminators));
    if (found !== 0) return at + ctz(found) - literals;
  }
  return unreachable();
}

function readBits(count: u32): u64 {
  const bits = load<u64>(usize(bitPosition >> 3)) >> (bitPosition & 7);
  bitPosition += count;
  return bits & ((u64(1) << count) - 1);
}

function readWide(): u64 {
  const width = u32(readBits(WIDTH_BITS)) + 1;
  const low = readBits(min(width, 32));
  return width > 32 ? low | (readBits(width - 32) << 32) : low;
}
