/**
 * Whether the first `length` bytes of memory may hold `include_str`: some `i` has `u`, `_` and `r` at the right
 * distances. It reads up to 32 bytes past `length`.
 */
export function mayHoldInclude(length: usize): bool {
  let found = i8x16.splat(0);
  for (let at: usize = 0; at < length; at += 16) {
    const start = v128.and(isLetter(at, 0x69), isLetter(at + 4, 0x75));
    const end = v128.and(isLetter(at + 7, 0x5f), isLetter(at + 10, 0x72));
    found = v128.or(found, v128.and(start, end));
  }
  return v128.any_true(found);
}

function isLetter(at: usize, letter: i8): v128 {
  return i8x16.eq(v128.load(at), i8x16.splat(letter));
}
