// Mirrors decoder.ts. Where a value has several names, it takes the cheapest.
import { allocate } from "../arena";
import { fold } from "../entropy/buckets";
import { offer, startChoice, writeChoice } from "../entropy/choice";
import { Distribution } from "../entropy/distribution";
import { BIT, numberCost, symbolCost, writeLiterals, writeNumber, writeSymbol } from "../entropy/writer";
import { Kind, markOf } from "./classify";
import { ARRAY_HEAD, dataOf, fieldOf, isScalar, STRING_HEAD, sizeOf } from "./layout";
import { Family } from "./lean-hash";
import { addNode, Group, heads, Node, scalarNode, variableNode } from "./nodes";
import {
  Count,
  countOdds,
  freshOdds,
  functionRankOdds,
  groupOdds,
  Measure,
  measureOdds,
  NEW_ARITY,
  opOdds,
  rankOdds,
} from "./odds";
import { addPart, Part } from "./parts";
import { scan, treeCount, treeRoot } from "./scan";
import { encodeShape, hasShape } from "./shape-encoder";
import { Shape } from "./shapes";
import {
  ARGUMENT_SITE,
  elementSite,
  FUNCTION_SITE,
  firstFieldRole,
  firstFieldSlot,
  fixedSlot,
  laterFieldRole,
  Op,
  ROOT_SITE,
  Role,
  Slot,
  slotAt,
} from "./slots";

const NEW_ARITY_COST = 10 * BIT;

let part = changetype<Part>(0);
/** The top of a stack of applications whose arguments are still to be coded. */
let waiting: usize = 0;

export function encodeGraph(file: usize, size: usize, baseOffset: usize, headerBytes: usize): void {
  part = addPart(load<u64>(file + baseOffset), file, size);
  const objectsEnd = scan(part, file + headerBytes);
  waiting = allocate(size >> 3);

  writeLiterals(file, headerBytes);
  writeNumber(countOdds(Count.Roots), treeCount);
  for (let index: u32 = 0; index < treeCount; index++) {
    encodeField(treeRoot(index), fixedSlot(ROOT_SITE), ROOT_SITE, Role.Data);
  }
  writeLiterals(objectsEnd, file + size - objectsEnd);
}

function encodeField(word: u64, slot: Slot, site: u32, role: Role): Node {
  startChoice(opOdds(slot, role));
  let node: Node;
  if (isScalar(word)) node = encodeScalar(word, slot, site);
  else if (markOf(word).isCoded) node = encodeKnown(markOf(word).node, slot, role);
  else if (markOf(word).kind === Kind.App) node = encodeApplication(word, slot);
  else node = encodeObject(word, slot, site, role);
  slot.remember(node);
  return node;
}

function encodeScalar(word: u64, slot: Slot, site: u32): Node {
  const node = scalarNode(word);
  const step = fold(i64(word - (slot.last.word | 1)) >> 1);
  offerPredictions(node, slot);
  offer(Op.Scalar, numberCost(measureOdds(Measure.Scalar, site), word >> 1));
  offer(Op.ScalarStep, numberCost(measureOdds(Measure.ScalarStep, site), step));
  const op = writeOp(slot);
  if (op === Op.Scalar) writeNumber(measureOdds(Measure.Scalar, site), word >> 1);
  if (op === Op.ScalarStep) writeNumber(measureOdds(Measure.ScalarStep, site), step);
  return node;
}

function encodeKnown(node: Node, slot: Slot, role: Role): Node {
  const group = node.group;
  const rankCost = memberCost(node, rankOdds(group, role));
  const variableIndex = (node.data >> 44) - 1;
  offerPredictions(node, slot);
  if (variableNode(variableIndex) === node) offer(Op.Variable, numberCost(countOdds(Count.Variable), variableIndex));
  if (slot.last.group === group) offer(Op.InLastGroup, rankCost);
  if (group.argumentCount > 0) offerHeads(group, 0, slot, rankCost);
  else offer(Op.InOtherGroup, numberCost(groupOdds(role), heads.rankOf(group.head)) + rankCost);

  const op = writeOp(slot);
  if (op === Op.Variable) writeNumber(countOdds(Count.Variable), variableIndex);
  if (op <= Op.Successor || op === Op.Variable) return node;
  if (op === Op.InOtherGroup) {
    writeNumber(groupOdds(role), heads.rankOf(group.head));
    heads.promote(group.head);
  } else if (op >= Op.FirstHead) {
    encodeGroup(op, group, 0);
    slot.rememberHead(group.head);
  }
  encodeMember(node, rankOdds(group, role));
  return node;
}

function encodeApplication(pointer: u64, slot: Slot): Node {
  const bottom = waiting;
  let word = pointer;
  for (; !isScalar(word) && !markOf(word).isCoded && markOf(word).kind === Kind.App; waiting += 4) {
    store<usize>(waiting, part.objectAt(word));
    word = fieldOf(part.objectAt(word), 0);
  }
  const fresh = u32(waiting - bottom) >> 2;
  let node = encodeFunction(word, fresh, slot);
  slot.rememberFunction(node, fresh);
  while (waiting > bottom) {
    waiting -= 4;
    const object = load<usize>(waiting);
    encodeField(fieldOf(object, 1), node.group.argumentSlot, ARGUMENT_SITE, Role.Term);
    node = addNode(part.pointerTo(object), dataOf(object), node.group.applied);
    markOf(node.word).node = node;
  }
  return node;
}

function encodeFunction(word: u64, fresh: u32, slot: Slot): Node {
  if (isScalar(word) || !markOf(word).isCoded) {
    offer(Op.OtherHead);
    writeOp(slot);
    writeNumber(countOdds(Count.Head), 0);
    const node = encodeField(word, fixedSlot(FUNCTION_SITE), FUNCTION_SITE, Role.Term);
    writeNumber(countOdds(Count.FreshOnNewHead), fresh);
    return node;
  }
  const node = markOf(word).node;
  const group = node.group;
  if (slot.lastFunction === node && group.head.arity === group.argumentCount + fresh) offer(Op.LastFunction);
  offerHeads(group, fresh, slot, memberCost(node, functionRankOdds(group)));
  const op = writeOp(slot);
  if (op === Op.LastFunction) return node;
  encodeGroup(op, group, fresh);
  encodeMember(node, functionRankOdds(group));
  return node;
}

function offerPredictions(node: Node, slot: Slot): void {
  for (let op = Op.Last; op <= Op.Successor; op++) {
    if (slot.predicted(op) === node) offer(op);
  }
}

function offerHeads(group: Group, fresh: u32, slot: Slot, rankCost: u32): void {
  const head = group.head;
  const cost = rankCost + (keepsArity(group, fresh) ? symbolCost(freshOdds(head), fresh) : NEW_ARITY_COST);
  for (let index: u32 = 0; index < 3; index++) {
    if (slot.head(index) === head) offer(Op.FirstHead + index, cost);
  }
  offer(Op.OtherHead, cost + numberCost(countOdds(Count.Head), heads.rankOf(head) + 1));
}

function writeOp(slot: Slot): Op {
  const op: Op = writeChoice();
  slot.rememberOp(op);
  return op;
}

/** Names a group by its head and by how many fresh applications bring it to the head's arity. */
function encodeGroup(op: Op, group: Group, fresh: u32): void {
  const head = group.head;
  if (op === Op.OtherHead) {
    writeNumber(countOdds(Count.Head), heads.rankOf(head) + 1);
    heads.promote(head);
  }
  if (keepsArity(group, fresh)) {
    writeSymbol(freshOdds(head), fresh);
  } else {
    writeSymbol(freshOdds(head), NEW_ARITY);
    head.arity = group.argumentCount + fresh;
    writeNumber(countOdds(Count.Arity), head.arity);
    writeNumber(countOdds(Count.Fresh), fresh);
  }
  head.lastFresh = min(fresh, NEW_ARITY - 1);
}

function keepsArity(group: Group, fresh: u32): bool {
  return fresh < NEW_ARITY && group.head.arity === group.argumentCount + fresh;
}

function memberCost(node: Node, odds: Distribution): u32 {
  const members = node.group.members;
  return members.length === 1 ? 0 : numberCost(odds, members.rankOf(node));
}

function encodeMember(node: Node, odds: Distribution): void {
  const members = node.group.members;
  if (members.length > 1) writeNumber(odds, members.rankOf(node));
  members.promote(node);
}

function encodeObject(pointer: u64, slot: Slot, site: u32, role: Role): Node {
  const object = part.objectAt(pointer);
  const kind = markOf(pointer).kind;
  offer(hasShape(object, kind, slot.lastShape) ? Op.LastShape : Op.OtherShape);
  if (writeOp(slot) === Op.OtherShape) slot.lastShape = encodeShape(object, kind, role);
  const shape = changetype<Shape>(slot.lastShape);

  if (kind === Kind.String) writeLiterals(object + STRING_HEAD, load<u32>(object, 8));
  else if (kind === Kind.Array) encodeArray(object, site);
  else if (kind === Kind.Opaque) encodeOpaque(object);
  else encodeConstructor(object, shape, site, role);
  const node = shape.addObject(object, pointer);
  markOf(pointer).node = node;
  return node;
}

function encodeConstructor(object: usize, shape: Shape, parentSite: u32, parentRole: Role): void {
  let slot = firstFieldSlot(shape, parentSite);
  for (let index: u32 = 0; index < shape.fields; index++, slot = slot.next) {
    const role = index === 0 ? firstFieldRole(shape, parentRole) : laterFieldRole(shape, parentRole);
    encodeField(fieldOf(object, index), slot, shape.key + index, role);
  }
  const wordsBefore = 1 + shape.fields + u32(shape.family !== Family.None);
  if (shape.storedWords > 0) writeLiterals(object + (wordsBefore << 3), shape.storedWords << 3);
}

function encodeArray(object: usize, arraySite: u32): void {
  const length = load<u32>(object, 8);
  writeNumber(measureOdds(Measure.ArrayLength, arraySite), length);
  const site = elementSite(arraySite);
  for (let index: u32 = 0; index < length; index++) {
    encodeField(load<u64>(object + ARRAY_HEAD + (index << 3)), slotAt(site), site, Role.Data);
  }
}

function encodeOpaque(object: usize): void {
  const size = sizeOf(object, part.start + part.size - object);
  writeNumber(countOdds(Count.OpaqueWords), (size >> 3) - 1);
  writeLiterals(object, size);
}
