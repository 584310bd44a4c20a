import { allocate } from "../arena";
import { join } from "../keys";
import { Item, List } from "../list";
import { dataOf, fieldOf, header } from "./layout";
import { ExprTag, Family } from "./lean-hash";
import { addHead, addNode, Group, Node, setVariableNode } from "./nodes";
import { fieldRoles } from "./slots";

/** The tag of a shape whose objects are stored as they are. */
export const OPAQUE_TAG: u32 = 255;
/** A constructor's last word is part of its shape when it is less than this. Most hold a flag or two. */
export const FLAGS_LIMIT: u32 = 1 << 24;

/** A shape's form is its family, and above these bits the bytes of padding that its stated size leaves out. */
export const FAMILY_BITS: u32 = 2;
export const MAX_FORM: u32 = (8 << FAMILY_BITS) - 1;

/** All of an object but its fields. A constructor is a header, fields, a predicted hash, stored words, and flags. */
@unmanaged
export class Shape extends Item {
  tag: u32;
  fields: u32;
  /** `None` if there is no predicted hash. */
  family: Family;
  storedWords: u32;
  /** The last word plus one, or 0 if the shape has no such word. */
  flags: u32;
  /** In whole words. */
  size: usize;
  /** Its first word. The size there may leave out the padding. */
  header: u64;
  key: u32;
  group: Group;
  /** The family and the tag in one. */
  kind: u32;
  /** All ones if the site of the object helps to choose its fields' slots, else 0. */
  parentMask: u32;
  /** As `fieldRoles` gives them. */
  firstRoles: u32;
  laterRoles: u32;

  isExpr(tag: ExprTag): bool {
    return this.kind === exprKind(tag);
  }

  get isBinder(): bool {
    return this.kind - exprKind(ExprTag.Lam) < 2;
  }

  /** Records a finished object of this shape. */
  addObject(object: usize, pointer: u64): Node {
    const group = this.isExpr(ExprTag.Const) ? addHead().bare : this.group;
    const node = addNode(pointer, dataOf(object), group);
    if (this.isExpr(ExprTag.BVar)) setVariableNode(fieldOf(object, 0) >> 1, node);
    return node;
  }
}

export const shapes = changetype<List>(memory.data(offsetof<List>(), 4));

export function addShape(tag: u32, fields: u32, family: Family, storedWords: u32, flags: u32, padding: u32): Shape {
  const shape = changetype<Shape>(allocate(offsetof<Shape>()));
  shape.tag = tag;
  shape.fields = fields;
  shape.family = family;
  shape.storedWords = storedWords;
  shape.flags = flags;
  shape.size = (1 + fields + u32(family !== Family.None) + storedWords + u32(flags !== 0)) << 3;
  shape.header = header(tag, fields, shape.size - padding);
  shape.key = join(join(tag, fields), ((shape.size - padding) << 2) | family);
  shape.kind = (family << 8) | tag;
  shape.parentMask = family === Family.Expr ? 0 : u32.MAX_VALUE;
  shape.firstRoles = fieldRoles(tag, family, true);
  shape.laterRoles = fieldRoles(tag, family, false);
  shape.group = addHead().bare;
  shapes.add(shape);
  return shape;
}

function exprKind(tag: ExprTag): u32 {
  return (Family.Expr << 8) | tag;
}
