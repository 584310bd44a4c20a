// Rebuilds a compacted file. Parents are read before their children and written after them, as Lean writes them.
import { allocate, check, copyFreshWords, copyShort, SLACK } from "../arena";
import { unfold } from "../entropy/buckets";
import { Distribution } from "../entropy/distribution";
import { literalsBefore, readAtMost, readLiterals, readNumber, readSymbol } from "../entropy/reader";
import {
  APP_BYTES,
  ARRAY_HEAD,
  ARRAY_TAG,
  bigHeader,
  countCharacters,
  header,
  LAST_CONSTRUCTOR_TAG,
  mayBeOpaque,
  STRING_HEAD,
  STRING_TAG,
  sizeOf,
  wholeWords,
} from "./layout";
import { appData, binderData, ExprTag, Family, hasFormula, predictData } from "./lean-hash";
import { addNode, Group, Head, heads, Node, scalarNode, variableNode } from "./nodes";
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
  shapeOdds,
} from "./odds";
import { addPart, canAddPart, Part } from "./parts";
import { addShape, FAMILY_BITS, FLAGS_LIMIT, MAX_FORM, OPAQUE_TAG, Shape, shapes } from "./shapes";
import {
  ARGUMENT_SITE,
  elementSite,
  FUNCTION_SITE,
  firstFieldRole,
  firstFieldSlot,
  fixedSlot,
  laterFieldRole,
  MAX_DEPTH,
  Op,
  ROOT_SITE,
  Role,
  Slot,
  slotAt,
} from "./slots";

let part = changetype<Part>(0);
/** Where the next finished object goes. */
let output: usize = 0;
/** The bytes of the file that no object has claimed. Claiming before reading fields bounds all work. */
let unclaimed: usize = 0;
/** The top of a stack of the fields of unfinished objects. */
let waiting: usize = 0;

export function decodeGraph(file: usize, size: usize, baseOffset: usize, headerBytes: usize): void {
  unclaimed = size;
  claim(headerBytes);
  memory.copy(file, readLiterals(headerBytes), headerBytes);

  const base = load<u64>(file + baseOffset);
  check(canAddPart(base, size));
  part = addPart(base, file, size);
  output = file + headerBytes;
  waiting = allocate(size + SLACK);
  for (let roots = readAtMost(countOdds(Count.Roots), size >> 3); roots > 0; roots--) {
    decodeField(fixedSlot(ROOT_SITE), ROOT_SITE, Role.Data, 0);
  }
  memory.copy(output, readLiterals(unclaimed), unclaimed);
}

function decodeField(slot: Slot, site: u32, role: Role, depth: u32): Node {
  const op: Op = readSymbol(opOdds(slot, role));
  slot.rememberOp(op);
  let node: Node;
  if (op >= Op.LastShape) {
    if (op >= Op.LastFunction) node = decodeApplication(slot, op, role, depth + 1);
    else node = decodeObject(slot, op, site, role, depth + 1);
  } else if (op <= Op.Successor) {
    node = slot.predicted(op);
  } else if (op <= Op.InOtherGroup) {
    const group = op === Op.InLastGroup ? slot.last.group : heads.take<Head>(readNumber(groupOdds(role))).bare;
    node = decodeMember(group, rankOdds(group, role));
  } else if (op === Op.Variable) {
    node = changetype<Node>(variableNode(readNumber(countOdds(Count.Variable))));
    check(changetype<usize>(node) !== 0);
  } else {
    const isStep = op === Op.ScalarStep;
    const number = readNumber(measureOdds(isStep ? Measure.ScalarStep : Measure.Scalar, site));
    node = scalarNode(select((slot.last.word | 1) + (unfold(number) << 1), (number << 1) | 1, isStep));
  }
  slot.remember(node);
  return node;
}

function decodeMember(group: Group, odds: Distribution): Node {
  return group.members.take<Node>(group.members.length === 1 ? 0 : readNumber(odds));
}

/** A known function with some fresh applications on top: with none, it is a known term. */
function decodeApplication(slot: Slot, op: Op, role: Role, depth: u32): Node {
  const headRank = op === Op.OtherHead ? readNumber(countOdds(Count.Head)) : 1;
  let node: Node;
  let fresh: u32;
  if (op === Op.LastFunction) {
    node = slot.lastFunction;
    fresh = node.group.head.arity - node.group.argumentCount;
  } else if (headRank === 0) {
    check(depth <= MAX_DEPTH);
    node = decodeField(fixedSlot(FUNCTION_SITE), FUNCTION_SITE, Role.Term, depth);
    fresh = readAtMost(countOdds(Count.FreshOnNewHead), unclaimed);
    check(fresh > 0);
  } else {
    const head = op === Op.OtherHead ? heads.take<Head>(headRank - 1) : slot.head(op - Op.FirstHead);
    fresh = decodeFreshCount(head);
    const group = head.groupWith(head.arity - fresh);
    node = decodeMember(group, fresh === 0 ? rankOdds(group, role) : functionRankOdds(group));
  }
  if (fresh === 0) {
    slot.rememberHead(node.group.head);
    return node;
  }

  check(depth <= MAX_DEPTH);
  claim(u64(fresh) * APP_BYTES);
  slot.rememberFunction(node, fresh);
  for (; fresh > 0; fresh--) {
    const argument = decodeField(node.group.argumentSlot, ARGUMENT_SITE, Role.Term, depth);
    const data = appData(node.data, argument.data);
    const object = place(APP_BYTES);
    store<u64>(object, header(ExprTag.App, 2, APP_BYTES));
    store<u64>(object, node.word, 8);
    store<u64>(object, argument.word, 16);
    store<u64>(object, data, 24);
    node = addNode(part.pointerTo(object), data, node.group.applied);
  }
  return node;
}

function decodeFreshCount(head: Head): u32 {
  let fresh = readSymbol(freshOdds(head));
  if (fresh === NEW_ARITY) {
    head.arity = readAtMost(countOdds(Count.Arity), u32.MAX_VALUE);
    fresh = readAtMost(countOdds(Count.Fresh), head.arity);
  }
  head.lastFresh = min(fresh, NEW_ARITY - 1);
  return fresh;
}

function decodeShape(role: Role): Shape {
  const rank = readNumber(shapeOdds(role));
  if (rank > 0) return shapes.take<Shape>(rank - 1);
  const tag = readAtMost(countOdds(Count.Tag), OPAQUE_TAG);
  if (tag === ARRAY_TAG || tag === STRING_TAG || tag === OPAQUE_TAG) return addShape(tag, 0, Family.None, 0, 0, 0);
  check(tag <= LAST_CONSTRUCTOR_TAG);
  const fields = readAtMost(countOdds(Count.Fields), u8.MAX_VALUE);
  const form = readAtMost(countOdds(Count.Form), MAX_FORM);
  const family = form & ((1 << FAMILY_BITS) - 1);
  check(family === Family.None || hasFormula(family, tag, fields));
  const storedWords = readAtMost(countOdds(Count.StoredWords), u16.MAX_VALUE >> 3);
  const flags = readAtMost(countOdds(Count.Flags), FLAGS_LIMIT);
  const padding = form >> FAMILY_BITS;
  const shape = addShape(tag, fields, family, storedWords, flags, padding);
  check(shape.size - padding <= u16.MAX_VALUE);
  return shape;
}

function decodeObject(slot: Slot, op: Op, site: u32, role: Role, depth: u32): Node {
  if (op === Op.OtherShape) slot.lastShape = decodeShape(role);
  const shape = slot.lastShape;
  if (shape === null || depth > MAX_DEPTH) return unreachable();
  if (shape.tag <= LAST_CONSTRUCTOR_TAG) return decodeConstructor(shape, site, role, depth);
  let object: usize;
  if (shape.tag === STRING_TAG) object = decodeString();
  else if (shape.tag === ARRAY_TAG) object = decodeArray(site, depth);
  else object = decodeOpaque();
  return shape.addObject(object, part.pointerTo(object));
}

function decodeConstructor(shape: Shape, parentSite: u32, parentRole: Role, depth: u32): Node {
  const size = shape.size;
  claim(size);
  const fields = waiting;
  waiting += shape.fields << 3;
  const laterRole = laterFieldRole(shape, parentRole);
  let role = firstFieldRole(shape, parentRole);
  let slot = firstFieldSlot(shape, parentSite);
  let lastData: u64 = 0;
  let earlierData: u64 = 0;
  for (let index: u32 = 0; index < shape.fields; index++) {
    const node = decodeField(slot, shape.key + index, role, depth);
    store<u64>(fields + (index << 3), node.word);
    earlierData = lastData;
    lastData = node.data;
    role = laterRole;
    slot = slot.next;
  }
  waiting = fields;

  const object = place(size);
  store<u64>(object, shape.header);
  copyFreshWords(object + 8, fields, shape.fields << 3);
  let rest = object + 8 + (shape.fields << 3);
  if (shape.family !== Family.None) {
    // Binders are the most common by far, and their fields' words are at hand.
    store<u64>(rest, shape.isBinder ? binderData(earlierData, lastData) : predictData(shape.family, object));
    rest += 8;
  }
  if (shape.storedWords > 0) copyShort(rest, readLiterals(shape.storedWords << 3), shape.storedWords << 3);
  if (shape.flags !== 0) store<u64>(object + size - 8, shape.flags - 1);
  return shape.addObject(object, part.pointerTo(object));
}

function decodeArray(arraySite: u32, depth: u32): usize {
  const length = readAtMost(measureOdds(Measure.ArrayLength, arraySite), unclaimed >> 3);
  claim(ARRAY_HEAD + (length << 3));
  const elements = waiting;
  waiting += length << 3;
  const site = elementSite(arraySite);
  for (let index: u32 = 0; index < length; index++) {
    store<u64>(elements + (index << 3), decodeField(slotAt(site), site, Role.Data, depth).word);
  }
  waiting = elements;

  const object = place(ARRAY_HEAD + (length << 3));
  store<u64>(object, bigHeader(ARRAY_TAG));
  store<u64>(object, length, 8);
  store<u64>(object, length, 16);
  copyShort(object + ARRAY_HEAD, elements, length << 3);
  return object;
}

function decodeString(): usize {
  const length = literalsBefore(0);
  const bytes = readLiterals(length + 1);
  const size = STRING_HEAD + usize(wholeWords(length + 1));
  claim(size);
  const object = place(size);
  store<u64>(object, bigHeader(STRING_TAG));
  store<u64>(object, length + 1, 8);
  store<u64>(object, length + 1, 16);
  store<u64>(object, countCharacters(bytes, length), 24);
  copyShort(object + STRING_HEAD, bytes, length);
  store<u64>(object + STRING_HEAD + length, 0);
  return object;
}

function decodeOpaque(): usize {
  const size = (readAtMost(countOdds(Count.OpaqueWords), unclaimed >> 3) + 1) << 3;
  claim(size);
  memory.copy(output, readLiterals(size), size);
  check(sizeOf(output, size) === size && mayBeOpaque(output, size));
  return place(size);
}

function claim(bytes: u64): void {
  check(bytes <= u64(unclaimed));
  unclaimed -= usize(bytes);
}

function place(bytes: usize): usize {
  output += bytes;
  return output - bytes;
}
