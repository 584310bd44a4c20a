// Lean's objects with their cached hashes, written apart from the codec. A field is an object or a natural number.

const MURMUR = 0xc6a4a7935bd1e995n;
const u64 = (value) => BigInt.asUintN(64, value);
const u32 = (value) => BigInt.asUintN(32, value);
const max = (...values) => values.toSorted((a, b) => Number(b - a))[0];

/** `words` follow the fields. */
export const ctor = (tag, fields, words = []) => ({ tag, fields, words });
export const array = (fields) => ({ tag: 246, fields });
export const string = (text) => ({ tag: 249, fields: [], text });
export const byteArray = (bytes) => ({ tag: 248, fields: [], bytes });
export const list = (items) => items.reduceRight((tail, item) => ctor(1, [item, tail]), 0);

export const nameHash = (name) => (name === 0 ? 1723n : name.words[0]);

/** Each part is a string or a number. */
export function name(...parts) {
  return parts.reduce((prefix, part) => {
    if (typeof part === "number") return ctor(2, [prefix, part], [mix(nameHash(prefix), BigInt(part))]);
    return ctor(1, [prefix, string(part)], [mix(nameHash(prefix), stringHash(part))]);
  }, 0);
}

export const level = {
  zero: 0,
  succ: (u) => makeLevel(1, [u], mix(2243n, levelHash(u)), [u]),
  max: (u, v) => makeLevel(2, [u, v], mix(2251n, mix(levelHash(u), levelHash(v))), [u, v]),
  imax: (u, v) => makeLevel(3, [u, v], mix(2267n, mix(levelHash(u), levelHash(v))), [u, v]),
  param: (id) => makeLevel(4, [id], mix(2239n, nameHash(id)), [], 2n),
  mvar: (id) => makeLevel(5, [id], mix(2237n, mix(0n, nameHash(id))), [], 1n),
};

export const expr = {
  bvar: (index) => makeExpr(0, [index], { hash: mix(7n, BigInt(index)), range: BigInt(index + 1) }),
  fvar: (id) => makeExpr(1, [id], { hash: mix(13n, mix(0n, nameHash(id))), flags: 1n }),
  mvar: (id) => makeExpr(2, [id], { hash: mix(17n, mix(0n, nameHash(id))), flags: 2n }),
  sort: (u) => makeExpr(3, [u], { hash: mix(11n, levelHash(u)), flags: levelFlags([u]) << 2n }),
  const(id, levels) {
    const hash = mix(5n, mix(nameHash(id), levels.map(levelHash).reduce(mix, 7n)));
    return makeExpr(4, [id, list(levels)], { hash, flags: levelFlags(levels) << 2n });
  },
  app: (fn, arg) => makeExpr(5, [fn, arg], { ...above([fn, arg]), hash: mix(fn.words[0], arg.words[0]) }),
  lam: (id, type, body, info) => binder(6, id, [type], body, info),
  forall: (id, type, body, info) => binder(7, id, [type], body, info),
  let: (id, type, value, body) => binder(8, id, [type, value], body, 0),
  nat: (value) => makeExpr(9, [ctor(0, [value])], { hash: mix(3n, BigInt(value)) }),
  str: (text) => makeExpr(9, [ctor(1, [string(text)])], { hash: mix(3n, stringHash(text)) }),
  mdata: (inner) => wrapper(10, [0, inner], inner, inner.hash),
  proj: (id, index, inner) => wrapper(11, [id, index, inner], inner, mix(nameHash(id), mix(BigInt(index), inner.hash))),
};

function makeLevel(tag, fields, hash, children, ownFlags = 0n) {
  const depth = max(-1n, ...children.map((child) => child.depth ?? 0n)) + 1n;
  const flags = ownFlags | levelFlags(children);
  return { ...ctor(tag, fields, [u32(hash) | (flags << 32n) | (depth << 40n)]), hash: u32(hash), depth, flags };
}

function levelHash(u) {
  return u === 0 ? 2221n : u.hash;
}

function levelFlags(levels) {
  return levels.reduce((flags, u) => flags | (u.flags ?? 0n), 0n);
}

function makeExpr(tag, fields, { hash, depth = 0n, flags = 0n, range = 0n }, lastWords = []) {
  const capped = depth > 255n ? 255n : depth;
  const data = u32(hash) | (capped << 32n) | (flags << 40n) | (range << 44n);
  return { ...ctor(tag, fields, [data, ...lastWords]), hash: u32(hash), depth: capped, flags, range };
}

function above(children) {
  return {
    depth: max(...children.map(({ depth }) => depth)) + 1n,
    flags: children.reduce((all, { flags }) => all | flags, 0n),
    range: max(...children.map(({ range }) => range)),
  };
}

function binder(tag, id, outer, body, info) {
  const { depth, flags } = above([...outer, body]);
  const hashes = outer.reduceRight((rest, child) => mix(child.hash, rest), body.hash);
  const range = max(above(outer).range, body.range - 1n);
  return makeExpr(tag, [id, ...outer, body], { hash: mix(depth, hashes), depth, flags, range }, [BigInt(info)]);
}

function wrapper(tag, fields, inner, hash) {
  const inherited = above([inner]);
  return makeExpr(tag, fields, { ...inherited, hash: mix(inherited.depth, hash) });
}

export function mix(hash, value) {
  return u64((hash ^ scramble(u64(value * MURMUR)) ^ MURMUR) * MURMUR);
}

function stringHash(text) {
  const length = Buffer.byteLength(text);
  const bytes = Buffer.concat([Buffer.from(text), Buffer.alloc(8)]);
  let hash = 11n ^ u64(BigInt(length) * MURMUR);
  for (let at = 0; at < length; at += 8) {
    const word = bytes.readBigUInt64LE(at);
    hash = u64((hash ^ (at + 8 <= length ? u64(scramble(u64(word * MURMUR)) * MURMUR) : word)) * MURMUR);
  }
  return scramble(u64(scramble(hash) * MURMUR));
}

function scramble(value) {
  return value ^ (value >> 47n);
}
