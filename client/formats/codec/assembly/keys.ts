/** Joins two values into the key of a context. The top bits are the well mixed ones. */
export function join(a: u32, b: u32): u32 {
  return (rotl(a, 15) + b + 1) * 0x9e3779b1;
}

/** The bits of a table with one entry per `2^bytesPerEntryBits` bytes of content, within bounds. */
export function tableBits(contentBytes: u32, bytesPerEntryBits: i32, least: i32, most: i32): u32 {
  return min(max(32 - i32(clz(contentBytes)) - bytesPerEntryBits, least), most);
}
