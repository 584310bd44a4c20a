// A slot is a kind of place in the graph, such as "the third argument of Eq", with what was seen there lately.
import { allocate } from "../arena";
import { join, tableBits } from "../keys";
import { ExprTag, Family } from "./lean-hash";
import { Head, NOTHING, Node } from "./nodes";
import { Shape } from "./shapes";

/** How a field's value is named. Fresh objects are spelt out in place, so a child needs no pointer. */
export enum Op {
  Last = 0,
  BeforeLast = 1,
  Follower = 2,
  Successor = 3,
  InLastGroup = 4,
  InOtherGroup = 5,
  Variable = 6,
  Scalar = 7,
  ScalarStep = 8,
  LastShape = 9,
  OtherShape = 10,
  LastFunction = 11,
  FirstHead = 12,
  SecondHead = 13,
  ThirdHead = 14,
  OtherHead = 15,
}

/** Two bits for each op: 0 for a prediction, 1 for a member, 2 for a number, 3 for the rest. */
const OP_CLASSES: u32 = 0b11_11_11_11_11_11_11_10_10_10_01_01_00_00_00_00;

/** What a slot probably holds. It only selects statistics. */
export enum Role {
  Term = 0,
  Data = 1,
  Name = 2,
  BinderName = 3,
}

@unmanaged
export class Slot {
  last: Node;
  beforeLast: Node;
  /** The known function that the last fresh application here was built on. */
  lastFunction: Node;
  firstHead: Head;
  secondHead: Head;
  thirdHead: Head;
  lastShape: Shape | null;
  lastOp: Op;

  /** The slot of the next field. */
  get next(): Slot {
    return changetype<Slot>(changetype<usize>(this) + SLOT_BYTES);
  }

  clear(head: Head): void {
    this.last = this.beforeLast = this.lastFunction = NOTHING;
    this.firstHead = this.secondHead = this.thirdHead = head;
    this.lastShape = null;
    this.lastOp = Op.OtherHead;
  }

  /** The first, second or third head. */
  head(index: u32): Head {
    return load<Head>(changetype<usize>(this) + (index << 2), offsetof<Slot>("firstHead"));
  }

  /** What one of the first four ops names. They are numbered as the fields they read, which saves a branch. */
  predicted(op: Op): Node {
    const node = select(previous, this.last, op === Op.Follower);
    return load<Node>(select(changetype<usize>(node), changetype<usize>(this), op >= Op.Follower) + (op << 2));
  }

  rememberOp(op: Op): void {
    this.lastOp = op;
    previousClass = (OP_CLASSES >> (op << 1)) & 3;
  }

  remember(node: Node): void {
    const last = this.last;
    last.successor = node;
    this.beforeLast = select(last, this.beforeLast, last !== node);
    this.last = node;
    previous.follower = node;
    previous = node;
  }

  rememberHead(head: Head): void {
    const wasFirst = head === this.firstHead;
    this.thirdHead = select(this.thirdHead, this.secondHead, bool(u32(wasFirst) | u32(head === this.secondHead)));
    this.secondHead = select(this.secondHead, this.firstHead, wasFirst);
    this.firstHead = head;
  }

  rememberFunction(fn: Node, fresh: u32): void {
    this.lastFunction = fn;
    this.rememberHead(fn.group.head);
    fn.group.head.arity = fn.group.argumentCount + fresh;
    previous = fn;
  }
}

export const SLOT_BYTES: usize = 32;
/** The slots of an object's later fields may lie this far beyond the table. */
const OVERHANG_BYTES: usize = 256 * SLOT_BYTES;
const EVERY_ROLE: u32 = 0b01_01_01_01;
const DATA_UNLESS_IN_NAME: u32 = 0b01_10_01_01;

/** Objects nest no deeper than this, so that recursion is safe. */
export const MAX_DEPTH: u32 = 512;

// A site is a field of a shape, wherever that shape occurs: the shape's key plus the field's index.
// These three are not fields of a shape.
export const ROOT_SITE: u32 = 0;
export const ARGUMENT_SITE: u32 = 1;
export const FUNCTION_SITE: u32 = 2;

/** The node coded last. */
export let previous = changetype<Node>(0);
/** Of the op coded last. */
export let previousClass: u32 = 0;

let table: usize = 0;
let keyShift: u32 = 0;

export function resetSlots(contentBytes: u32): void {
  const bits = tableBits(contentBytes, 8, 8, 12);
  const bytes = SLOT_BYTES << bits;
  keyShift = 32 - bits;
  table = allocate(bytes + OVERHANG_BYTES);
  previous = NOTHING;
  previousClass = 3;

  changetype<Slot>(table).clear(NOTHING.group.head);
  for (let filled = SLOT_BYTES; filled < bytes; filled <<= 1) memory.copy(table + filled, table, filled);
  memory.copy(table + bytes, table, OVERHANG_BYTES);
}

/** Keys that collide share a slot. */
export function slotAt(key: u32): Slot {
  return changetype<Slot>(table + (key >> keyShift) * SLOT_BYTES);
}

export function fixedSlot(site: u32): Slot {
  return slotAt(join(site, 0));
}

export function elementSite(arraySite: u32): u32 {
  return join(arraySite, 1);
}

/** Outside expressions, one shape serves many types, so where the object hangs counts too. */
export function firstFieldSlot(shape: Shape, parentSite: u32): Slot {
  return slotAt(join(shape.key, parentSite & shape.parentMask));
}

export function firstFieldRole(shape: Shape, parentRole: Role): Role {
  return roleIn(shape.firstRoles, parentRole);
}

export function laterFieldRole(shape: Shape, parentRole: Role): Role {
  return roleIn(shape.laterRoles, parentRole);
}

function roleIn(roles: u32, parentRole: Role): Role {
  return (roles >> (parentRole << 1)) & 3;
}

/** A field's role under each role of its object, in two bits each. */
export function fieldRoles(tag: u32, family: Family, isFirst: bool): u32 {
  if (family === Family.None) return DATA_UNLESS_IN_NAME;
  if (family !== Family.Expr || tag <= u32(ExprTag.Const)) return Role.Name * EVERY_ROLE;
  return (isFirst ? Role.BinderName : Role.Term) * EVERY_ROLE;
}
