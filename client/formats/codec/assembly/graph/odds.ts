// Which distribution codes each symbol of the object graph.
import { DISTRIBUTION_BYTES, Distribution, distributionAt, resetDistributions } from "../entropy/distribution";
import { join } from "../keys";
import { Group, Head } from "./nodes";
import { previousClass, Role, Slot } from "./slots";

/** Numbers that have one distribution each. */
export enum Count {
  Tag = 0,
  Fields = 1,
  Form = 2,
  StoredWords = 3,
  Flags = 4,
  OpaqueWords = 5,
  Variable = 6,
  Head = 7,
  Arity = 8,
  Fresh = 9,
  FreshOnNewHead = 10,
  Roots = 11,
}

/** Numbers whose distribution depends on the site. */
export enum Measure {
  Scalar = 0,
  ScalarStep = 1,
  ArrayLength = 2,
}

/** In place of a count of fresh applications: the arity and that count follow. */
export const NEW_ARITY: u32 = 15;

const ROLES: u32 = 4;
const SITE_BITS: u32 = 8;

const OPS: u32 = 0;
const RANKS: u32 = OPS + ROLES * 16 * 4;
const FRESH: u32 = RANKS + (ROLES + 1) * 16;
const GROUPS: u32 = FRESH + 16 * 16;
const SHAPES: u32 = GROUPS + ROLES;
const MEASURES: u32 = SHAPES + ROLES;
const COUNTS: u32 = MEASURES + (1 << SITE_BITS);
const END: u32 = COUNTS + 12;

const TABLE = memory.data(END * i32(DISTRIBUTION_BYTES), 64);

export function resetOdds(): void {
  resetDistributions(TABLE, END);
  for (let index = OPS; index < RANKS; index++) distributionAt(TABLE, index).favour((index >> 2) & 15);
  for (let index = FRESH; index < GROUPS; index++) distributionAt(TABLE, index).favour((index - FRESH) >> 4);
}

/** This reads no node, so that decoding need not wait for one to arrive from memory. */
export function opOdds(slot: Slot, role: Role): Distribution {
  return distributionAt(TABLE, OPS + ((role << 6) | (slot.lastOp << 2) | previousClass));
}

/** For the rank of a field's whole value. */
export function rankOdds(group: Group, role: Role): Distribution {
  return distributionAt(TABLE, RANKS + (role << 4) + sizeClass(group));
}

/** For the rank of the function under a fresh application. */
export function functionRankOdds(group: Group): Distribution {
  return distributionAt(TABLE, RANKS + (ROLES << 4) + sizeClass(group));
}

export function freshOdds(head: Head): Distribution {
  return distributionAt(TABLE, FRESH + (head.lastFresh << 4) + min(head.arity, 15));
}

export function groupOdds(role: Role): Distribution {
  return distributionAt(TABLE, GROUPS + role);
}

export function shapeOdds(role: Role): Distribution {
  return distributionAt(TABLE, SHAPES + role);
}

export function measureOdds(measure: Measure, site: u32): Distribution {
  return distributionAt(TABLE, MEASURES + (join(site, measure) >> (32 - SITE_BITS)));
}

export function countOdds(count: Count): Distribution {
  return distributionAt(TABLE, COUNTS + count);
}

function sizeClass(group: Group): u32 {
  return min(31 - clz(group.members.length | 1), 15);
}
