// Recomputes the word that Lean caches in each Name, Level and Expr, from the object's fields.
import { dataOf, fieldCountOf, fieldOf, isScalar, STRING_HEAD, STRING_TAG, tagOf } from "./layout";
import { resolve } from "./parts";

/** Which formulas apply. Tags alone do not tell: every inductive type numbers its constructors from 0. */
export enum Family {
  None = 0,
  Name = 1,
  Level = 2,
  Expr = 3,
}

enum NameTag {
  Str = 1,
  Num = 2,
}

enum LevelTag {
  Succ = 1,
  Max = 2,
  IMax = 3,
  Param = 4,
  MVar = 5,
}

export enum ExprTag {
  BVar = 0,
  FVar = 1,
  MVar = 2,
  Sort = 3,
  Const = 4,
  App = 5,
  Lam = 6,
  Forall = 7,
  Let = 8,
  Lit = 9,
  MData = 10,
  Proj = 11,
}

const LEVEL_FIELDS = memory.data<u8>([0, 1, 2, 2, 1, 1]);
const EXPR_FIELDS = memory.data<u8>([1, 1, 1, 1, 2, 2, 3, 3, 4, 1, 2, 3]);

const MURMUR: u64 = 0xc6a4a7935bd1e995;
const ANONYMOUS_HASH: u64 = 1723;
const LEVEL_ZERO_DATA: u64 = 2221;
const LEVEL_HAS_MVAR: u64 = 1 << 32;
const LEVEL_HAS_PARAM: u64 = 1 << 33;
const EXPR_HAS_FVAR: u64 = 1 << 40;
const EXPR_HAS_MVAR: u64 = 1 << 41;
const EXPR_FLAGS: u64 = 15 << 40;

// These bound the work per object, whatever an archive says. Beyond them the word is stored instead.
const MAX_HASHED_BYTES: u64 = 1024;
const MAX_LEVELS = 32;

export function hasFormula(family: Family, tag: u32, fields: u32): bool {
  if (family === Family.Name) return (tag === NameTag.Str || tag === NameTag.Num) && fields === 2;
  if (family === Family.Level) return tag - 1 < u32(LevelTag.MVar) && fields === u32(load<u8>(tag, LEVEL_FIELDS));
  return family === Family.Expr && tag <= u32(ExprTag.Proj) && fields === u32(load<u8>(tag, EXPR_FIELDS));
}

export function predictData(family: Family, object: usize): u64 {
  if (family === Family.Expr) return exprData(object);
  if (family === Family.Level) return levelData(object);
  const last = fieldOf(object, 1);
  return mix(nameHash(fieldOf(object, 0)), tagOf(object) === NameTag.Str ? stringHash(last) : last >> 1);
}

export function appData(fn: u64, argument: u64): u64 {
  const depth = max(depthOf(fn), depthOf(argument)) + 1;
  return packExpr(mix(fn, argument), depth, fn | argument, max(rangeOf(fn), rangeOf(argument)));
}

function exprData(object: usize): u64 {
  const first = fieldOf(object, 0);
  switch (tagOf(object)) {
    case ExprTag.BVar:
      return packExpr(mix(7, first >> 1), 0, 0, (first >> 1) + 1);
    case ExprTag.FVar:
      return packExpr(mix(13, mix(0, nameHash(first))), 0, EXPR_HAS_FVAR, 0);
    case ExprTag.MVar:
      return packExpr(mix(17, mix(0, nameHash(first))), 0, EXPR_HAS_MVAR, 0);
    case ExprTag.Sort:
      return packExpr(mix(11, u32(levelAt(first))), 0, exprFlagsOfLevel(levelAt(first)), 0);
    case ExprTag.Const:
      return constData(first, fieldOf(object, 1));
    case ExprTag.App:
      return appData(childData(object, 0), childData(object, 1));
    case ExprTag.Let:
      return letData(childData(object, 1), childData(object, 2), childData(object, 3));
    case ExprTag.Lit:
      return packExpr(mix(3, literalHash(first)), 0, 0, 0);
    case ExprTag.MData:
      return wrapperData(childData(object, 1), u32(childData(object, 1)));
    case ExprTag.Proj: {
      const inner = childData(object, 2);
      return wrapperData(inner, mix(nameHash(first), mix(fieldOf(object, 1) >> 1, u32(inner))));
    }
    default:
      return binderData(childData(object, 1), childData(object, 2));
  }
}

function constData(name: u64, levels: u64): u64 {
  let hash: u64 = 7;
  let flags: u64 = 0;
  let cell = resolve(levels);
  for (let count = 0; count < MAX_LEVELS && isConstructor(cell, 1, 2); count++) {
    const level = levelAt(fieldOf(cell, 0));
    hash = mix(hash, u32(level));
    flags |= exprFlagsOfLevel(level);
    cell = resolve(fieldOf(cell, 1));
  }
  return packExpr(mix(5, mix(nameHash(name), hash)), 0, flags, 0);
}

export function binderData(type: u64, body: u64): u64 {
  const depth = max(depthOf(type), depthOf(body)) + 1;
  return packExpr(mix(depth, mix(u32(type), u32(body))), depth, type | body, max(rangeOf(type), rangeOutside(body)));
}

function letData(type: u64, value: u64, body: u64): u64 {
  const depth = max(max(depthOf(type), depthOf(value)), depthOf(body)) + 1;
  const range = max(max(rangeOf(type), rangeOf(value)), rangeOutside(body));
  return packExpr(mix(depth, mix(u32(type), mix(u32(value), u32(body)))), depth, type | value | body, range);
}

function wrapperData(inner: u64, hash: u64): u64 {
  const depth = depthOf(inner) + 1;
  return packExpr(mix(depth, hash), depth, inner, rangeOf(inner));
}

function levelData(object: usize): u64 {
  const tag = tagOf(object);
  if (tag === LevelTag.MVar) return packLevel(mix(2237, mix(0, nameHash(fieldOf(object, 0)))), 0, LEVEL_HAS_MVAR);
  if (tag === LevelTag.Param) return packLevel(mix(2239, nameHash(fieldOf(object, 0))), 0, LEVEL_HAS_PARAM);
  const left = levelAt(fieldOf(object, 0));
  if (tag === LevelTag.Succ) return packLevel(mix(2243, u32(left)), (left >> 40) + 1, left);
  const right = levelAt(fieldOf(object, 1));
  const hash = mix(tag === LevelTag.Max ? 2251 : 2267, mix(u32(left), u32(right)));
  return packLevel(hash, max(left >> 40, right >> 40) + 1, left | right);
}

function literalHash(word: u64): u64 {
  const literal = resolve(word);
  if (isConstructor(literal, 0, 1)) return fieldOf(literal, 0) >> 1;
  return isConstructor(literal, 1, 1) ? stringHash(fieldOf(literal, 0)) : 0;
}

function nameHash(word: u64): u64 {
  return isScalar(word) ? ANONYMOUS_HASH : dataAt(word);
}

function levelAt(word: u64): u64 {
  return isScalar(word) ? LEVEL_ZERO_DATA : dataAt(word);
}

/** MurmurHash64A with the seed 11. */
function stringHash(word: u64): u64 {
  const string = resolve(word);
  if (string === 0 || tagOf(string) !== STRING_TAG) return 0;
  const length = load<u64>(string, 8) - 1;
  if (length > MAX_HASHED_BYTES) return 0;
  let hash: u64 = 11 ^ (length * MURMUR);
  let at = string + STRING_HEAD;
  for (const end = at + usize(length & ~7); at < end; at += 8) {
    hash = (hash ^ (scramble(load<u64>(at) * MURMUR) * MURMUR)) * MURMUR;
  }
  const restBits = (length & 7) << 3;
  if (restBits !== 0) hash = (hash ^ (load<u64>(at) & ((u64(1) << restBits) - 1))) * MURMUR;
  return scramble(scramble(hash) * MURMUR);
}

/** Lean's `mixHash`. */
function mix(hash: u64, value: u64): u64 {
  const spread = value * MURMUR;
  return (hash ^ spread ^ (spread >> 47) ^ MURMUR) * MURMUR;
}

function scramble(value: u64): u64 {
  return value ^ (value >> 47);
}

function packExpr(hash: u64, depth: u64, flags: u64, range: u64): u64 {
  return u64(u32(hash)) | (min(depth, 255) << 32) | (flags & EXPR_FLAGS) | (range << 44);
}

function packLevel(hash: u64, depth: u64, flags: u64): u64 {
  return u64(u32(hash)) | (flags & (LEVEL_HAS_MVAR | LEVEL_HAS_PARAM)) | (depth << 40);
}

function exprFlagsOfLevel(level: u64): u64 {
  return (level & (LEVEL_HAS_MVAR | LEVEL_HAS_PARAM)) << 10;
}

function depthOf(data: u64): u64 {
  return (data >> 32) & 255;
}

/** One more than the highest loose bound variable. */
function rangeOf(data: u64): u64 {
  return data >> 44;
}

function rangeOutside(body: u64): u64 {
  return max(rangeOf(body), 1) - 1;
}

function childData(object: usize, index: u32): u64 {
  return dataAt(fieldOf(object, index));
}

function dataAt(word: u64): u64 {
  const object = resolve(word);
  return object === 0 ? 0 : dataOf(object);
}

function isConstructor(object: usize, tag: u32, fields: u32): bool {
  return object !== 0 && tagOf(object) === tag && fieldCountOf(object) === fields;
}
