// Early versions of Lean 4 wrote an object's last field first. Such a file is coded in today's order and turned back after.
import { allocate, allocateZeros, copyShort } from "../arena";
import { childCount, childrenStart, isScalar, sizeOf } from "./layout";

export enum Order {
  FirstFieldFirst = 0,
  LastFieldFirst = 1,
}

/** An object whose children are being copied. */
@unmanaged
class Visit {
  offset: u32;
  size: u32;
  /** The address of the next field to look at, and of the place after the last. */
  field: usize;
  fieldsEnd: usize;
}

let source: usize = 0;
let sourceSize: usize = 0;
let objectsStart: usize = 0;
let base: u64 = 0;
/** For each word of the source, the offset of the copy of the object there, or 0. */
let copies: usize = 0;
let unclaimed: usize = 0;
/** From one field to the next. */
let step: isize = 0;

/**
 * Copies a file with its objects in the order of a walk from the root, whose pointer ends the header. False if they
 * are not all reached, or are unsound. `from` may hold anything.
 */
export function reorder(
  from: usize,
  to: usize,
  size: usize,
  baseOffset: usize,
  headerBytes: usize,
  order: Order,
): bool {
  source = from;
  sourceSize = size;
  objectsStart = headerBytes;
  base = load<u64>(from + baseOffset);
  copies = allocateZeros((size >> 1) + 4);
  unclaimed = size - headerBytes;
  step = order === Order.LastFieldFirst ? -8 : 8;
  memory.copy(to, from, headerBytes);

  const bottom = allocate(((size >> 3) + 1) * offsetof<Visit>());
  let output = headerBytes;
  if (!startVisit(changetype<Visit>(bottom), load<u64>(from + headerBytes - 8) - base, size)) return false;
  for (let top = bottom; top >= bottom; ) {
    const visit = changetype<Visit>(top);
    const child = nextChild(visit);
    if (child === 0) {
      copyObject(visit, to, output);
      output += visit.size;
      top -= offsetof<Visit>();
    } else {
      top += offsetof<Visit>();
      if (!startVisit(changetype<Visit>(top), child, visit.offset)) return false;
    }
  }
  return output === size;
}

/** Children lie before their parent, so there are no cycles. */
function startVisit(visit: Visit, offset: u64, parentOffset: usize): bool {
  if (offset < u64(objectsStart) || offset >= u64(parentOffset) || (offset & 7) !== 0) return false;
  const object = source + usize(offset);
  visit.offset = u32(offset);
  visit.size = sizeOf(object, min(unclaimed, sourceSize - visit.offset));
  const first = childrenStart(object);
  const end = first + (childCount(object) << 3);
  visit.field = select(first, end - 8, step > 0);
  visit.fieldsEnd = select(end, first - 8, step > 0);
  unclaimed -= visit.size;
  return visit.size > 0;
}

/** The offset of the next child that has no copy yet, or 0. A wild pointer gives one that `startVisit` refuses. */
function nextChild(visit: Visit): u64 {
  for (let field = visit.field; field !== visit.fieldsEnd; field += step) {
    const word = load<u64>(field);
    const offset = word - base;
    const isInside = u32(offset - 1 < u64(sourceSize - 1)) & u32((offset & 7) === 0);
    const copy = load<u32>(copies + select(usize(offset >> 1), 0, bool(isInside)));
    // One branch for both, as neither can be predicted.
    if ((copy | u32(isScalar(word))) !== 0) continue;
    visit.field = field + step;
    return isInside ? offset : sourceSize;
  }
  return 0;
}

function copyObject(visit: Visit, to: usize, offset: usize): void {
  const copy = to + offset;
  copyShort(copy, source + visit.offset, visit.size);
  store<u32>(copies + (visit.offset >> 1), offset);
  const end = childrenStart(copy) + (childCount(copy) << 3);
  for (let field = childrenStart(copy); field < end; field += 8) {
    const word = load<u64>(field);
    const child = load<u32>(copies + select(0, usize((word - base) >> 1), isScalar(word)));
    store<u64>(field, select(word, base + u64(child), isScalar(word)));
  }
}
