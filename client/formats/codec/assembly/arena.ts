// All working memory comes from one region that each archive starts afresh. It is not cleared.

const PAGE_BITS = 16;
/** Vector loops may touch this many bytes past the end of what they work on. */
export const SLACK: usize = 64;

let top: u64 = 0;
let mapped: u64 = 0;
let limit: u64 = 0;
/** The lesser of those two. */
let ceiling: u64 = 0;
/** Whether a trap was the machine's fault, and not the input's. */
export let isOutOfMemory = false;

/** Traps unless `condition` holds. The caller of the module turns a trap into an error. */
export function check(condition: bool): void {
  if (!condition) unreachable();
}

export function resetArena(maxBytes: u64): void {
  top = (u64(__heap_base) + 63) & ~63;
  mapped = u64(memory.size()) << PAGE_BITS;
  limit = top + maxBytes;
  ceiling = min(mapped, limit);
}

/** The address is a multiple of 32, so that small records do not straddle cache lines. */
export function allocate(bytes: u64): usize {
  const start = top;
  const end = start + ((bytes + 31) & ~31);
  top = end;
  if (end > ceiling) grow();
  return usize(start);
}

export function allocateZeros(bytes: u64): usize {
  const start = allocate(bytes);
  memory.fill(start, 0, usize(bytes));
  return start;
}

/** Faster than `memory.copy` for short runs. May write up to 32 bytes too many. */
export function copyShort(to: usize, from: usize, length: usize): void {
  let done: usize = 0;
  do {
    v128.store(to + done, v128.load(from + done));
    v128.store(to + done, v128.load(from + done, 16), 16);
    done += 32;
  } while (done < length);
}

/** As `copyShort`, for words that were just stored one by one: a wider load would wait for them to reach the cache. */
export function copyFreshWords(to: usize, from: usize, length: usize): void {
  let done: usize = 0;
  do {
    store<u64>(to + done, load<u64>(from + done));
    store<u64>(to + done, load<u64>(from + done, 8), 8);
    store<u64>(to + done, load<u64>(from + done, 16), 16);
    store<u64>(to + done, load<u64>(from + done, 24), 24);
    done += 32;
  } while (done < length);
}

/** Growing is slow, so it takes half as much again as was asked for. */
function grow(): void {
  check(top <= limit);
  const wanted = min(top + (top >> 1), limit);
  isOutOfMemory = memory.grow(i32((wanted - mapped) >> PAGE_BITS) + 1) < 0;
  check(!isOutOfMemory);
  mapped = u64(memory.size()) << PAGE_BITS;
  ceiling = min(mapped, limit);
}
