export const PROBABILITY_BITS: u32 = 15;
export const TOTAL: u32 = 1 << PROBABILITY_BITS;
export const DISTRIBUTION_BYTES: usize = 48;

export const NOT_YET = u32.MAX_VALUE;

const SYMBOLS: u32 = 16;
/** After this many symbols, a distribution learns at a steady rate. */
const MAX_SEEN: u32 = 77;
/** A favourite counts as this many symbols seen. */
const FAVOURITE_WEIGHT: u32 = 2;

/** The least starts that leave no range empty. A distribution that is certain of a symbol adds SPARE to those above it. */
const LEAST = memory.data(SYMBOLS * 2, 32);
const SPARE = memory.data(SYMBOLS * 2, 32);
/** For each count of symbols seen, the share of the way to move toward certainty. */
const RATES = memory.data((MAX_SEEN + 1) * 2, 2);
const EVEN = memory.data(SYMBOLS * 2, 32);

for (let symbol: u32 = 0; symbol < SYMBOLS; symbol++) {
  store<u16>(EVEN + symbol * 2, symbol * (TOTAL / SYMBOLS));
  store<u16>(LEAST + symbol * 2, symbol);
  store<u16>(SPARE + symbol * 2, TOTAL - SYMBOLS);
}
for (let seen: u32 = 0; seen <= MAX_SEEN; seen++) store<u16>(RATES + seen * 2, TOTAL / (seen + 3));

/** The learnt odds of 16 symbols: 17 rising 16-bit starts from 0 to TOTAL, a count, and what lies ahead. */
@unmanaged
export class Distribution {
  /** The decoder's next symbol, or where the encoder has left room for it. NOT_YET before the first. */
  get ahead(): u32 {
    return load<u32>(changetype<usize>(this), 36);
  }

  set ahead(value: u32) {
    store<u32>(changetype<usize>(this), value, 36);
  }

  start(symbol: u32): u32 {
    return load<u16>(changetype<usize>(this) + (symbol << 1));
  }

  width(symbol: u32): u32 {
    return load<u16>(changetype<usize>(this) + (symbol << 1), 2) - this.start(symbol);
  }

  /** Takes a symbol out of an rANS state into `ahead`, and learns it. Returns what is left of the state. */
  decodeAhead(state: u64): u64 {
    const point = u32(state) & (TOTAL - 1);
    const low = v128.load(changetype<usize>(this));
    const high = v128.load(changetype<usize>(this), 16);
    const points = i16x8.splat(i16(point));
    const lowAbove = i16x8.gt_s(low, points);
    const highAbove = i16x8.gt_s(high, points);
    const symbol = popcnt(i8x16.bitmask(i8x16.narrow_i16x8_s(lowAbove, highAbove))) ^ (SYMBOLS - 1);
    const start = this.start(symbol);
    const width = this.width(symbol);
    this.ahead = symbol;
    this.moveStarts(low, high, lowAbove, highAbove);
    return u64(width) * (state >> PROBABILITY_BITS) + u64(point - start);
  }

  learn(symbol: u32): void {
    const symbols = i16x8.splat(i16(symbol));
    const lowAbove = i16x8.gt_s(v128.load(LEAST), symbols);
    const highAbove = i16x8.gt_s(v128.load(LEAST, 16), symbols);
    this.moveStarts(v128.load(changetype<usize>(this)), v128.load(changetype<usize>(this), 16), lowAbove, highAbove);
  }

  /** It goes by which starts lie above the symbol, as the decoder knows that well before it knows the symbol. */
  private moveStarts(low: v128, high: v128, lowAbove: v128, highAbove: v128): void {
    const self = changetype<usize>(this);
    const seen = u32(load<u16>(self, 34));
    const rate = v128.load16_splat(seen << 1, RATES);
    const spare = v128.load(SPARE);
    const lowTarget = v128.or(v128.and(lowAbove, spare), v128.load(LEAST));
    const highTarget = v128.or(v128.and(highAbove, spare), v128.load(LEAST, 16));
    v128.store(self, i16x8.add(low, i16x8.q15mulr_sat_s(i16x8.sub(lowTarget, low), rate)));
    v128.store(self, i16x8.add(high, i16x8.q15mulr_sat_s(i16x8.sub(highTarget, high), rate)), 16);
    store<u16>(self, seen + u32(seen < MAX_SEEN), 34);
  }

  /** Starts a fresh distribution off as if it had seen `symbol`. */
  favour(symbol: u32): void {
    for (let times: u32 = 0; times < FAVOURITE_WEIGHT; times++) this.learn(symbol);
  }
}

export function distributionAt(table: usize, index: u32): Distribution {
  return changetype<Distribution>(table + index * DISTRIBUTION_BYTES);
}

export function resetDistributions(table: usize, count: u32): void {
  for (let at = table; at < table + count * DISTRIBUTION_BYTES; at += DISTRIBUTION_BYTES) {
    v128.store(at, v128.load(EVEN));
    v128.store(at, v128.load(EVEN, 16), 16);
    store<u32>(at, TOTAL, 32);
    changetype<Distribution>(at).ahead = NOT_YET;
  }
}
