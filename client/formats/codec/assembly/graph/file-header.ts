// Recognises the headers of compacted files. Only the encoder does: an archive says where the base address is.
import { sizeOf } from "./layout";

/** "olean", read as a little-endian number. */
const MAGIC: u64 = 0x6e61656c6f;
/** The oldest header goes on with "file!!!!!!!" where later ones have a version. */
const UNVERSIONED: u8 = 0x66;
/** A root pointer, or lengths, may lie between the base address and the first object. */
const MAX_WORDS_BEFORE_OBJECTS: usize = 4;

/** Where the base address is, or 0 if this is not a compacted file. A later version is tried as the latest known. */
export function findBaseOffset(file: usize, size: usize): usize {
  if (size < 8 || (load<u64>(file) & 0xffffffffff) !== MAGIC) return 0;
  const version = load<u8>(file, 5);
  let offset: usize = 80;
  if (version === UNVERSIONED) offset = 16;
  if (version === 1) offset = 48;
  return offset + 8 <= size ? offset : 0;
}

/** Only files with the oldest header can be in the old order. */
export function mayBeReversed(file: usize): bool {
  return load<u8>(file, 5) === UNVERSIONED;
}

/** Where the first object is, or 0 if there is none. */
export function findFirstObject(file: usize, size: usize, baseOffset: usize): usize {
  const last = min(baseOffset + 8 + 8 * MAX_WORDS_BEFORE_OBJECTS, size);
  for (let offset = baseOffset + 8; offset <= last; offset += 8) {
    if (sizeOf(file + offset, size - offset) > 0) return offset;
  }
  return 0;
}
