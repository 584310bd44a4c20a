// What both sides remember of the objects coded so far, arranged so that the likely ones have short names.
import { allocate, check } from "../arena";
import { Item, List } from "../list";
import { SLOT_BYTES, Slot } from "./slots";

/** A field's value: an object or a scalar. */
@unmanaged
export class Node extends Item {
  group: Group;
  /** What came next the last time this was coded: anywhere, and in the same slot. */
  follower: Node;
  successor: Node;
  /** The pointer or boxed scalar. */
  word: u64;
  /** The object's cached hash. */
  data: u64;
}

/** A group and its list of members. */
const GROUP_BYTES: usize = 32;

/** The nodes that are one head applied to the same number of arguments. */
@unmanaged
export class Group extends Item {
  head: Head;
  argumentCount: u32;
  private deeper: Group | null;

  get members(): List {
    return changetype<List>(changetype<usize>(this) + offsetof<Group>());
  }

  /** The slot of a member's next argument. */
  get argumentSlot(): Slot {
    return changetype<Slot>(changetype<usize>(this) + GROUP_BYTES);
  }

  /** The group with one more argument. */
  get applied(): Group {
    if (this.deeper === null) this.deeper = Group.create(this.head);
    return changetype<Group>(this.deeper);
  }

  static create(head: Head): Group {
    const group = changetype<Group>(allocate(GROUP_BYTES + SLOT_BYTES));
    group.head = head;
    group.argumentCount = head.groups.length;
    group.deeper = null;
    group.members.clear();
    group.argumentSlot.clear(head);
    head.groups.add(group);
    return group;
  }
}

/** One constant, or all other objects of one shape, with their applications. */
@unmanaged
export class Head extends Item {
  /** How many arguments it had last time, and how many of those applications were new. */
  arity: u32;
  lastFresh: u32;
  bare: Group;

  /** By count of arguments. */
  get groups(): List {
    return changetype<List>(changetype<usize>(this) + offsetof<Head>());
  }

  groupWith(argumentCount: u32): Group {
    check(argumentCount < this.groups.length);
    return this.groups.at<Group>(argumentCount);
  }
}

const SCALAR_CACHE_BITS: u32 = 11;
const MAX_VARIABLES: u32 = 1024;

export const heads = changetype<List>(memory.data(offsetof<List>(), 4));
/** Stands wherever nothing is known yet. It reads as the scalar 0, and its group is empty. */
export const NOTHING = changetype<Node>(memory.data(offsetof<Node>(), 32));

const SCALARS = memory.data(4 << SCALAR_CACHE_BITS, 16);
const VARIABLES = memory.data(4 * MAX_VARIABLES, 16);

export function resetNodes(): void {
  heads.clear();
  NOTHING.group = addHead().bare;
  NOTHING.follower = NOTHING;
  NOTHING.successor = NOTHING;
  NOTHING.word = 1;
  memory.fill(SCALARS, 0, 4 << SCALAR_CACHE_BITS);
  memory.fill(VARIABLES, 0, 4 * MAX_VARIABLES);
}

export function addHead(): Head {
  const head = changetype<Head>(allocate(offsetof<Head>() + offsetof<List>()));
  head.arity = 0;
  head.lastFresh = 0;
  head.groups.clear();
  head.bare = Group.create(head);
  heads.add(head);
  return head;
}

export function addNode(word: u64, data: u64, group: Group): Node {
  const node = createNode(word, data, group);
  group.members.add(node);
  return node;
}

/** Equal scalars share a node for as long as it stays in a small cache. */
export function scalarNode(word: u64): Node {
  const entry = SCALARS + ((u32(word >> 1) & ((1 << SCALAR_CACHE_BITS) - 1)) << 2);
  const cached = load<Node | null>(entry);
  if (cached !== null && cached.word === word) return cached;
  const node = createNode(word, 0, NOTHING.group);
  store<Node>(entry, node);
  return node;
}

/** The latest bound variable with this de Bruijn index. */
export function variableNode(index: u64): Node | null {
  return index < MAX_VARIABLES ? load<Node | null>(usize(index) << 2, VARIABLES) : null;
}

export function setVariableNode(index: u64, node: Node): void {
  if (index < MAX_VARIABLES) store<Node>(usize(index) << 2, node, VARIABLES);
}

function createNode(word: u64, data: u64, group: Group): Node {
  const node = changetype<Node>(allocate(offsetof<Node>()));
  node.group = group;
  node.follower = NOTHING;
  node.successor = NOTHING;
  node.word = word;
  node.data = data;
  return node;
}
