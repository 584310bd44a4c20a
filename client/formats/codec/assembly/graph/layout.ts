// How Lean lays objects out in a compacted file. Each starts with a word: a zero count (32 bits), a size (16),
// a number of fields (8) and a tag (8). A field is a boxed scalar if odd, else a pointer.

export const LAST_CONSTRUCTOR_TAG: u32 = 243;
export const ARRAY_TAG: u32 = 246;
const SCALAR_ARRAY_TAG: u32 = 248;
export const STRING_TAG: u32 = 249;

/** A header, a length and a capacity come before an array's elements. */
export const ARRAY_HEAD: usize = 24;
/** A header, a size, a capacity and a count of characters come before a string's bytes, which end with a zero. */
export const STRING_HEAD: usize = 32;
export const APP_BYTES: usize = 32;

export function header(tag: u32, fields: u32, size: usize): u64 {
  return (u64(tag) << 56) | (u64(fields) << 48) | (u64(size) << 32);
}

/** Objects of varying length state a size of 1. */
export function bigHeader(tag: u32): u64 {
  return header(tag, 0, 1);
}

export function tagOf(object: usize): u32 {
  return load<u8>(object, 7);
}

export function fieldCountOf(object: usize): u32 {
  return load<u8>(object, 6);
}

export function statedSizeOf(object: usize): usize {
  return load<u16>(object, 4);
}

/** A constructor states this size only where Lean was built with mimalloc. Otherwise it leaves out the padding. */
export function paddedSizeOf(object: usize): usize {
  return usize(wholeWords(statedSizeOf(object)));
}

export function fieldOf(object: usize, index: u32): u64 {
  return load<u64>(object + (index << 3), 8);
}

/** The word after a constructor's fields, where names, levels and expressions cache their hash. */
export function dataOf(object: usize): u64 {
  const fields = fieldCountOf(object);
  return select(fieldOf(object, fields), 0, statedSizeOf(object) >= 16 + (fields << 3));
}

/** The size of the object that starts here, or 0 if none fits in `room` bytes. */
export function sizeOf(object: usize, room: usize): usize {
  if (room < 8 || load<u32>(object) !== 0) return 0;
  const tag = tagOf(object);
  let size = u64(statedSizeOf(object));
  if (tag === ARRAY_TAG || tag === SCALAR_ARRAY_TAG || tag === STRING_TAG) {
    const length = load<u64>(object, 8);
    if (length > u64(room)) return 0;
    if (tag === STRING_TAG) size = length + STRING_HEAD;
    else size = length * (tag === ARRAY_TAG ? 8 : fieldCountOf(object)) + ARRAY_HEAD;
  } else if (size < 8 || (tag <= LAST_CONSTRUCTOR_TAG && size < u64(8 + (fieldCountOf(object) << 3)))) {
    return 0;
  }
  return wholeWords(size) <= u64(room) ? usize(wholeWords(size)) : 0;
}

/**
 * Whether an object may be stored as it is. The hash formulas trust a stated size, and follow the fields of what looks
 * like a list cell or a literal. Unchecked, either could lead them to memory that an earlier archive left.
 */
export function mayBeOpaque(object: usize, size: usize): bool {
  const fields = fieldCountOf(object);
  return statedSizeOf(object) <= size && !(tagOf(object) === 1 && (fields === 1 || fields === 2));
}

/** The fields of a constructor, or the elements of an array. */
export function childCount(object: usize): u32 {
  if (tagOf(object) === ARRAY_TAG) return load<u32>(object, 8);
  return tagOf(object) <= LAST_CONSTRUCTOR_TAG ? fieldCountOf(object) : 0;
}

export function childrenStart(object: usize): usize {
  return object + (tagOf(object) === ARRAY_TAG ? ARRAY_HEAD : 8);
}

export function isScalar(word: u64): bool {
  return (word & 1) !== 0;
}

export function wholeWords(bytes: u64): u64 {
  return (bytes + 7) & ~7;
}

/** The UTF-8 characters in `length` bytes. */
export function countCharacters(bytes: usize, length: usize): u32 {
  let count: u32 = 0;
  for (let done: usize = 0; done < length; done += 16) {
    const starts = i8x16.bitmask(i8x16.gt_s(v128.load(bytes + done), i8x16.splat(-65)));
    count += popcnt(starts & ((1 << min(i32(length - done), 16)) - 1));
  }
  return count;
}
