import { writeNumber } from "../entropy/writer";
import { Kind } from "./classify";
import { fieldCountOf, paddedSizeOf, statedSizeOf, tagOf } from "./layout";
import { Family } from "./lean-hash";
import { Count, countOdds, shapeOdds } from "./odds";
import { addShape, FAMILY_BITS, FLAGS_LIMIT, OPAQUE_TAG, Shape, shapes } from "./shapes";
import { Role } from "./slots";

/** A shape unused for longer is defined again, which keeps the search short. */
const MAX_RANK: u32 = 512;

export function hasShape(object: usize, kind: Kind, shape: Shape | null): bool {
  if (shape === null || shape.tag !== shapeTag(object, kind)) return false;
  if (kind > Kind.Expr) return true;
  return shape.header === load<u64>(object) && shape.family === kind && shape.flags === flagsOf(object, kind);
}

export function encodeShape(object: usize, kind: Kind, role: Role): Shape {
  for (let rank: u32 = 0; rank < min(shapes.length, MAX_RANK); rank++) {
    const shape = shapes.at<Shape>(shapes.length - 1 - rank);
    if (!hasShape(object, kind, shape)) continue;
    writeNumber(shapeOdds(role), rank + 1);
    shapes.promote(shape);
    return shape;
  }

  const tag = shapeTag(object, kind);
  writeNumber(shapeOdds(role), 0);
  writeNumber(countOdds(Count.Tag), tag);
  if (kind > Kind.Expr) return addShape(tag, 0, Family.None, 0, 0, 0);
  const flags = flagsOf(object, kind);
  const padding = u32(paddedSizeOf(object) - statedSizeOf(object));
  const storedWords = unpredictedWords(object, kind) - u32(flags !== 0);
  writeNumber(countOdds(Count.Fields), fieldCountOf(object));
  writeNumber(countOdds(Count.Form), kind | (padding << FAMILY_BITS));
  writeNumber(countOdds(Count.StoredWords), storedWords);
  writeNumber(countOdds(Count.Flags), flags);
  return addShape(tag, fieldCountOf(object), kind, storedWords, flags, padding);
}

function shapeTag(object: usize, kind: Kind): u32 {
  return kind === Kind.Opaque ? OPAQUE_TAG : tagOf(object);
}

function unpredictedWords(object: usize, kind: Kind): u32 {
  return u32(paddedSizeOf(object) >> 3) - 1 - fieldCountOf(object) - u32(kind !== Kind.Plain);
}

function flagsOf(object: usize, kind: Kind): u32 {
  if (unpredictedWords(object, kind) === 0) return 0;
  const last = load<u64>(object + paddedSizeOf(object) - 8);
  return last < FLAGS_LIMIT ? u32(last) + 1 : 0;
}
