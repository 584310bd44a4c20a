import assert from "node:assert/strict";
import { test } from "node:test";
import { sha256 } from "#protocol/digest.js";
import { NumberColumn, Numbering, TextColumn } from "#server/columns.js";

test("columns give back what was set, across their chunks and in any order", () => {
  const spellings = [
    sha256,
    (n) => n,
    (n) => `«∀${n}»`,
    (n) => sha256(n).toUpperCase(),
    () => "",
    (n) => n.repeat(200),
  ];
  const texts = Array.from({ length: 10_000 }, (_, n) => spellings[n % spellings.length](String(n)));
  const [column, numbers] = [new TextColumn(), new NumberColumn(Float64Array)];
  for (const [thing, text] of [...texts.entries()].reverse()) {
    column.set(thing, text);
    numbers.set(thing, 2 ** 40 + thing);
  }
  assert.ok(texts.every((text, thing) => column.get(thing) === text && numbers.get(thing) === 2 ** 40 + thing));
  assert.equal(numbers.get(1_000_000), 0);
});

test("a numbering keeps each text's number as it grows", () => {
  const texts = Array.from({ length: 10_000 }, (_, n) => `text ${n}`);
  const numbering = new Numbering();
  assert.equal(numbering.find(texts[0]), undefined);
  for (const call of ["add", "add", "find"]) assert.ok(texts.every((text, n) => numbering[call](text) === n));
  assert.deepEqual([numbering.size, numbering.has("another")], [10_000, false]);
});
