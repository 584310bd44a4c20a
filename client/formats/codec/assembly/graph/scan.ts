// The encoder's first passes. They mark each object, and split the file into trees whose children come before their
// parent, in field order. A file that Lean wrote is one such tree, unless it nests too deeply.
import { allocate, allocateZeros } from "../arena";
import { classify, Kind, markOf } from "./classify";
import { childCount, childrenStart, isScalar, mayBeOpaque, sizeOf } from "./layout";
import { Part, partOf } from "./parts";
import { MAX_DEPTH } from "./slots";

@unmanaged
class Tree {
  root: usize;
  /** The first object in it. */
  start: usize;
  height: u32;
}

let part = changetype<Part>(0);
/** For each object, the last one finished before a walk from the root would reach it. */
let floors: usize = 0;
let trees: usize = 0;
export let treeCount: u32 = 0;

export function treeRoot(index: u32): u64 {
  return part.pointerTo(treeAt(index).root);
}

/** Returns where the objects end: at the end of the file, or at the first thing that is not one. */
export function scan(scanned: Part, firstObject: usize): usize {
  part = scanned;
  part.marks = allocateZeros((part.size >> 1) + 4);
  floors = allocateZeros((part.size >> 1) + 4);
  const objects = allocate((part.size >> 1) + 4);

  const fileEnd = part.start + part.size;
  let count: u32 = 0;
  let object = firstObject;
  for (let size = sizeOf(object, fileEnd - object); size > 0; size = sizeOf(object, fileEnd - object)) {
    const kind = classify(object, size);
    if (kind === Kind.Opaque && !mayBeOpaque(object, size)) break;
    markOf(part.pointerTo(object)).kind = kind;
    store<usize>(objects + (count++ << 2), object);
    object += size;
  }

  trees = allocate(count * offsetof<Tree>());
  treeCount = 0;
  for (let index = count; index > 0; index--) setChildFloors(load<usize>(objects + ((index - 1) << 2)));
  for (let index: u32 = 0; index < count; index++) addTree(load<usize>(objects + (index << 2)));
  return object;
}

/** Without floors, an object would adopt a child that its parent names first. */
function setChildFloors(object: usize): void {
  let floor = load<usize>(floorAddress(object));
  for (let index: u32 = 0, count = modelledChildCount(object); index < count; index++) {
    const child = childAt(object, index);
    if (child <= floor) continue;
    store<usize>(floorAddress(child), floor);
    floor = child;
  }
}

/** Makes `object` the root of a tree, with as many of the latest trees under it as can be. */
function addTree(object: usize): void {
  let first = firstChildTree(object);
  let height: u32 = 1;
  for (let index = first; index < treeCount; index++) {
    // The applications of one head are coded in a loop, so they add no depth.
    const root = treeAt(index).root;
    const inSpine = kindOf(object) === Kind.App && kindOf(root) === Kind.App && root === childAt(object, 0);
    height = max(height, treeAt(index).height + u32(!inSpine));
  }
  if (height > MAX_DEPTH) {
    first = treeCount;
    height = 1;
  }

  const tree = treeAt(first);
  if (first === treeCount) tree.start = object;
  tree.root = object;
  tree.height = height;
  treeCount = first + 1;
}

/**
 * The trees from the returned one on can be spelt out in place: each is first named by a field, in order, and no field
 * points ahead of what has been spelt out by then.
 */
function firstChildTree(object: usize): u32 {
  let first = treeCount;
  let next = treeCount;
  let farthest = load<usize>(floorAddress(object));
  for (let index: u32 = 0, count = modelledChildCount(object); index < count; index++) {
    const child = childAt(object, index);
    if (child <= farthest) continue;
    const holder = treeHolding(child);
    const spellable = treeAt(holder).root === child && farthest < treeAt(holder).start;
    if (!spellable) first = holder + 1;
    else if (holder !== next) first = holder;
    next = holder + 1;
    farthest = child;
  }
  return next === treeCount ? first : treeCount;
}

function treeHolding(object: usize): u32 {
  let low: u32 = 0;
  let high = treeCount - 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (treeAt(middle).root < object) low = middle + 1;
    else high = middle;
  }
  return low;
}

function modelledChildCount(object: usize): u32 {
  return kindOf(object) === Kind.Opaque ? 0 : childCount(object);
}

/** 0 for a scalar, and for an object of an earlier file. */
function childAt(object: usize, index: u32): usize {
  const word = load<u64>(childrenStart(object) + (index << 3));
  return isScalar(word) || partOf(word) !== part ? 0 : part.objectAt(word);
}

function kindOf(object: usize): Kind {
  return markOf(part.pointerTo(object)).kind;
}

function floorAddress(object: usize): usize {
  return floors + ((object - part.start) >> 1);
}

function treeAt(index: u32): Tree {
  return changetype<Tree>(trees + index * offsetof<Tree>());
}
