// These call the codec itself: packArchive would hide a fault by falling back to a plain archive.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { describeFiles } from "#client/formats/archive-files.js";
import { decodeStreams, encodeStreams } from "#client/formats/codec/streams.js";
import { assertSameFiles } from "./assert-files.js";
import { compact } from "./compact.js";
import { damage, edits } from "./damage.js";
import { array, ctor, expr, level, list, name, nameHash, string } from "./lean-objects.js";
import { sampleModule } from "./sample-module.js";

const layouts = fc.record({
  version: fc.nat(2),
  lastFieldFirst: fc.boolean(),
  exactSizes: fc.boolean(),
  parts: fc.boolean(),
});

function roundTrip(files) {
  const streams = encodeStreams(files);
  assertSameFiles(decodeStreams(streams, describeFiles(files)), files);
  return { ...streams, size: streams.symbols.length + streams.bits.length + streams.literals.length };
}

const olean = (root, layout) => [{ kind: "olean", bytes: compact([root], layout)[0] }];

test("generated modules come back byte for byte, in every header version and field order", () => {
  const property = fc.property(fc.nat(), layouts, (seed, layout) => {
    roundTrip(sampleModule(seed, { ...layout, declarations: 5 }));
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test("any graph of objects comes back", () => {
  const shape = fc.record({
    tag: fc.oneof(fc.nat(12), fc.constant(246)),
    fields: fc.array(fc.oneof(fc.nat(), fc.bigInt(0n, 2n ** 63n - 1n)), { maxLength: 5 }),
    words: fc.array(fc.oneof(fc.bigInt(0n, 2n ** 64n - 1n), fc.bigInt(0n, 2n ** 24n)), { maxLength: 2 }),
  });
  const texts = fc.array(fc.string({ unit: "binary" }), { minLength: 1 });
  const property = fc.property(texts, fc.array(shape, { size: "medium" }), layouts, (strings, shapes, layout) => {
    const objects = strings.map(string);
    for (const { tag, fields, words } of shapes) {
      const values = fields.map((field) => (typeof field === "number" ? objects[field % objects.length] : field));
      objects.push(tag === 246 ? array(values) : ctor(tag, values, words));
    }
    roundTrip(olean(array(objects.toReversed()), layout));
  });
  fc.assert(property, { seed: 2, numRuns: 200 });
});

test("damaged files come back as they were given", () => {
  const modules = [
    { parts: true, exactSizes: true },
    { version: 0, lastFieldFirst: true },
  ].map((layout) => sampleModule(3, { ...layout, declarations: 2 }));
  const property = fc.property(fc.constantFrom(0, 1), fc.nat(), edits, (which, victim, changes) => {
    const files = modules[which].map((file) => ({ ...file }));
    const file = files[victim % files.length];
    file.bytes = damage(file.bytes, changes);
    roundTrip(files);
  });
  fc.assert(property, { seed: 3, numRuns: 2000 });
});

test("any bytes come back as text, and as an .olean", () => {
  const pieces = fc.constantFrom("0", "1", "9", "00", "999999999", "4294967296", "[", "]", "; ", "\n", "x_", "__", "é");
  const text = fc.array(pieces, { size: "medium" }).map((parts) => Buffer.from(parts.join("")));
  const start = fc.constantFrom("", "olean\x01", "olean\x02", "oleanfile!!!!!!!").map((magic) => Buffer.from(magic));
  const property = fc.property(start, fc.oneof(text, fc.uint8Array({ size: "large" })), (magic, rest) => {
    roundTrip(["olean", "ilean", "c"].map((kind) => ({ kind, bytes: Buffer.concat([magic, rest]) })));
  });
  fc.assert(property, { seed: 4, numRuns: 500 });
});

test("the tests' hash of a name is the one that Lean stores", () => {
  assert.equal(nameHash(name("Init")), 0x1a1edcc8b30c6698n);
});

test("no cached hash is stored, for any kind of name, level or term", () => {
  const [a, u] = [name("a", 7), level.param(name("a"))];
  const levels = [level.zero, level.succ(u), level.max(u, level.zero), level.imax(level.mvar(a), u)];
  const [x, y] = [expr.bvar(3), expr.const(a, levels)];
  const leaves = [expr.fvar(a), expr.mvar(a), expr.sort(level.zero), expr.sort(u), expr.nat(5), expr.str("a")];
  const binders = [expr.lam(a, y, x, 1), expr.forall(0, x, y, 3), expr.let(a, y, y, x)];
  const [file] = olean(array([...leaves, ...binders, expr.app(y, x), expr.mdata(x), expr.proj(a, 1, y)]));
  const header = file.bytes.subarray(0, 96);
  assert.deepEqual(Buffer.from(roundTrip([file]).literals), Buffer.concat([header, Buffer.from("a\0")]));
});

test("a wrong hash costs its own bytes and no more", () => {
  const right = expr.app(expr.bvar(0), expr.bvar(1));
  const wrong = { ...right, words: [right.words[0] ^ 1n] };
  assert.equal(roundTrip(olean(wrong)).literals.length, roundTrip(olean(right)).literals.length + 8);
});

test("parts that point into each other come back, and those pointers are modelled", () => {
  const terms = Array.from({ length: 200 }, (_, index) => expr.app(expr.bvar(index), expr.bvar(0)));
  const parts = compact([array(terms), list(terms), array(terms.map(expr.mdata))]);
  const files = ["olean", "olean.server", "olean.private"].map((kind, index) => ({ kind, bytes: parts[index] }));
  assert.equal(roundTrip(files).literals.length, 3 * 96);
  roundTrip(files.toReversed());
  roundTrip(files.slice(1));
  roundTrip([files[0], files[0]]);
});

test("the early field order costs no more than today's", () => {
  const sizeOf = (lastFieldFirst) => roundTrip(sampleModule(5, { version: 0, lastFieldFirst }).slice(0, 1)).size;
  assert.ok(sizeOf(true) <= sizeOf(false) + 8);
});

test("sizes that leave out the padding cost no more than whole words", () => {
  const [whole, exact] = [false, true].map((exactSizes) => sampleModule(5, { exactSizes }).slice(0, 1));
  assert.ok(!whole[0].bytes.equals(exact[0].bytes));
  assert.equal(roundTrip(exact).literals.length, roundTrip(whole).literals.length);
  assert.ok(roundTrip(exact).size <= 1.02 * roundTrip(whole).size);
});

test("nesting far deeper than the call stack comes back", () => {
  const items = Array.from({ length: 10_000 }, (_, index) => expr.bvar(index % 50));
  roundTrip(olean(list(items)));
  roundTrip(olean(list(items), { version: 0, lastFieldFirst: true }));
  roundTrip(olean(items.reduce((fn, argument) => expr.app(fn, argument))));
  roundTrip(olean(items.reduce((argument, fn) => expr.app(fn, argument))));
  roundTrip(olean(items.reduce((fn, argument) => expr.app(expr.mdata(fn), argument))));
});

test("an unknown layout is left to zstd", () => {
  const bytes = Buffer.from(`olean\x09${"a layout of the future ".repeat(20)}`);
  assert.deepEqual(Buffer.from(roundTrip([{ kind: "olean", bytes }]).literals), bytes);
});
