// A number is a symbol that names a range, then plain bits for its place in that range.

/** The last bucket has no end: a 6-bit width follows, then that many bits and one more. */
export const OPEN_BUCKET: u32 = 15;
export const WIDTH_BITS: u32 = 6;

const BITS = memory.data<u8>([0, 0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 7, 8, 10, 12]);
const FLOORS = memory.data<u16>([0, 1, 2, 3, 5, 7, 11, 15, 23, 39, 71, 135, 263, 519, 1543, 5639]);

export function bucketBits(bucket: u32): u32 {
  return load<u8>(bucket, BITS);
}

export function bucketFloor(bucket: u32): u64 {
  return load<u16>(bucket << 1, FLOORS);
}

export function bucketOf(value: u64): u32 {
  let bucket: u32 = 0;
  while (bucket < OPEN_BUCKET && value >= bucketFloor(bucket + 1)) bucket++;
  return bucket;
}

/** Differences as numbers: 0, -1, 1, -2, … become 0, 1, 2, 3, … */
export function fold(difference: i64): u64 {
  return (difference << 1) ^ (difference >> 63);
}

export function unfold(folded: u64): i64 {
  return (folded >> 1) ^ -(folded & 1);
}
