// The encoder's view of a file that may hold anything: what each object is, and whether the model can rebuild it.
import {
  APP_BYTES,
  ARRAY_HEAD,
  ARRAY_TAG,
  bigHeader,
  countCharacters,
  dataOf,
  fieldCountOf,
  header,
  isScalar,
  LAST_CONSTRUCTOR_TAG,
  STRING_HEAD,
  STRING_TAG,
  statedSizeOf,
  tagOf,
} from "./layout";
import { ExprTag, Family, hasFormula, predictData } from "./lean-hash";
import { Node } from "./nodes";
import { Part, partOf } from "./parts";

/** The first four are constructors, numbered as their `Family`. */
export enum Kind {
  Plain = 0,
  Name = 1,
  Level = 2,
  Expr = 3,
  App = 4,
  Array = 5,
  String = 6,
  Opaque = 7,
}

/** For each word of a file: 0, or the kind of the object there (odd), or its node once it is coded (even). */
@unmanaged
class Mark {
  private value: u32;

  get isObject(): bool {
    return this.value !== 0;
  }

  get isCoded(): bool {
    return (this.value & 1) === 0;
  }

  get kind(): Kind {
    return this.value >> 1;
  }

  set kind(kind: Kind) {
    this.value = (kind << 1) | 1;
  }

  get node(): Node {
    return changetype<Node>(this.value);
  }

  set node(node: Node) {
    this.value = changetype<u32>(node);
  }
}

export function markOf(pointer: u64): Mark {
  const part = changetype<Part>(partOf(pointer));
  return changetype<Mark>(part.marks + (usize(pointer - part.base) >> 1));
}

export function classify(object: usize, size: usize): Kind {
  const tag = tagOf(object);
  if (tag === STRING_TAG) return isOrdinaryString(object, size) ? Kind.String : Kind.Opaque;
  if (tag === ARRAY_TAG) {
    const ordinary = load<u64>(object) === bigHeader(tag) && load<u64>(object, 8) === load<u64>(object, 16);
    return ordinary && areKnown(object + ARRAY_HEAD, load<u32>(object, 8)) ? Kind.Array : Kind.Opaque;
  }
  const fields = fieldCountOf(object);
  if (tag > LAST_CONSTRUCTOR_TAG || !areKnown(object + 8, fields)) return Kind.Opaque;
  if (statedSizeOf(object) < 16 + (fields << 3)) return Kind.Plain;
  for (let family = Family.Name; family <= Family.Expr; family++) {
    if (!hasFormula(family, tag, fields) || predictData(family, object) !== dataOf(object)) continue;
    return load<u64>(object) === header(ExprTag.App, 2, APP_BYTES) ? Kind.App : family;
  }
  return Kind.Plain;
}

/** Whether each word is a scalar, or points to an object that came before. */
function areKnown(words: usize, count: u32): bool {
  for (let index: u32 = 0; index < count; index++) {
    const word = load<u64>(words + (index << 3));
    if (isScalar(word)) continue;
    if ((word & 7) !== 0 || partOf(word) === null || !markOf(word).isObject) return false;
  }
  return true;
}

function isOrdinaryString(object: usize, size: usize): bool {
  const stated = load<u64>(object, 8);
  if (load<u64>(object) !== bigHeader(STRING_TAG) || stated === 0 || load<u64>(object, 16) !== stated) return false;
  const bytes = object + STRING_HEAD;
  const length = usize(stated) - 1;
  for (let index: usize = 0; index < size - STRING_HEAD; index++) {
    if ((load<u8>(bytes + index) === 0) !== index >= length) return false;
  }
  return load<u64>(object, 24) === u64(countCharacters(bytes, length));
}
