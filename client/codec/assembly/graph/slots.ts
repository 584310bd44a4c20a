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
    previousOp = op;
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

/** Objects nest no deeper than this, so that recursion is safe. */
export const MAX_DEPTH: u32 = 512;

// A site is a field of a shape, wherever that shape occurs. These three are not fields of a shape.
export const ROOT_SITE: u32 = 0;
export const ARGUMENT_SITE: u32 = 1;
export const FUNCTION_SITE: u32 = 2;

/** The node coded last. */
export let previous = changetype<Node>(0);
export let previousOp = Op.OtherShape;

let table: usize = 0;
let keyShift: u32 = 0;

export function resetSlots(contentBytes: u32): void {
  const bits = tableBits(contentBytes, 8, 8, 12);
  const bytes = SLOT_BYTES << bits;
  keyShift = 32 - bits;
  table = allocate(bytes);
  previous = NOTHING;
  previousOp = Op.OtherShape;

  changetype<Slot>(table).clear(NOTHING.group.head);
  for (let filled = SLOT_BYTES; filled < bytes; filled <<= 1) memory.copy(table + filled, table, filled);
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

export function fieldSite(shape: Shape, index: u32): u32 {
  return join(shape.key, index);
}

/** All fields after the first have the same one. */
export function fieldRole(shape: Shape, index: u32, parentRole: Role): Role {
  const inPlain = select(Role.Name, Role.Data, parentRole === Role.Name);
  const inExpr = select(Role.Name, select(Role.BinderName, Role.Term, index === 0), shape.tag <= u32(ExprTag.Const));
  return select(inPlain, select(inExpr, Role.Name, shape.family === Family.Expr), shape.family === Family.None);
}

/** Outside expressions, one shape serves many types, so where the object hangs counts too. */
export function fieldSlot(shape: Shape, site: u32, parentSite: u32): Slot {
  return slotAt(select(site, join(site, parentSite), shape.family === Family.Expr));
}
