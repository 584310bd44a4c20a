// The compacted files of one module. Each is mapped at its own base address, and may point into earlier ones.
import { allocate } from "../arena";

const MAX_PARTS: u32 = 8;

@unmanaged
export class Part {
  base: u64;
  /** Where the file's bytes are in our memory. */
  start: usize;
  size: usize;
  earlier: Part | null;
  /** The encoder's table, with an entry for each word of the file. */
  marks: usize;

  pointerTo(object: usize): u64 {
    return this.base + u64(object - this.start);
  }

  objectAt(pointer: u64): usize {
    return this.start + usize(pointer - this.base);
  }
}

let latest: Part | null = null;
let count: u32 = 0;

export function resetParts(): void {
  latest = null;
  count = 0;
}

export function canAddPart(base: u64, size: usize): bool {
  if (count === MAX_PARTS || (base & 7) !== 0 || base >> 62 !== 0) return false;
  let part = latest;
  while (part !== null) {
    if (base < part.base + part.size && part.base < base + size) return false;
    part = part.earlier;
  }
  return true;
}

export function addPart(base: u64, start: usize, size: usize): Part {
  const part = changetype<Part>(allocate(offsetof<Part>()));
  part.base = base;
  part.start = start;
  part.size = size;
  part.earlier = latest;
  latest = part;
  count++;
  return part;
}

export function partOf(pointer: u64): Part | null {
  let part = latest;
  while (part !== null && pointer - part.base >= u64(part.size)) part = part.earlier;
  return part;
}

/** The object that a field points to, or 0 for a scalar. */
export function resolve(word: u64): usize {
  if ((word & 1) !== 0) return 0;
  const part = partOf(word);
  return part === null ? 0 : part.objectAt(word);
}
