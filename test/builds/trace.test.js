import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import fc from "fast-check";
import { recordedInputs } from "#client/lake/traces/recorded-inputs.js";
import { parseTrace } from "#client/lake/traces/trace.js";
import { build, moduleFiles, writeProject } from "../support/stand-in-lake/index.js";
import { readDepHash } from "./read-dep-hash.js";

test("depHash is read in each format, by the radix that the schema implies", () => {
  assert.equal(readDepHash("18446744073709551615"), "ffffffffffffffff");
  assert.equal(readDepHash("1723\r\n"), "00000000000006bb");
  assert.equal(readDepHash('{"log":[],"depHash":"1000000000000000"}'), "00038d7ea4c68000");
  assert.equal(readDepHash('{"schemaVersion":"2025-09-10","depHash":"1000000000000000"}'), "1000000000000000");
});

test("what Lake could not read is no trace", () => {
  const deep = `{"depHash":"1","inputs":${"[".repeat(100_000)}${"]".repeat(100_000)}}`;
  const damaged = ["", "-1", "18446744073709551616", "null", "[]", '{"depHash":"6bb"}', '{"depHash":"1"', deep];
  for (const text of [...damaged, '{"depHash":"1","log":[7]}', '{"schemaVersion":"2025-09-10","depHash":"1"}']) {
    assert.equal(readDepHash(text), undefined, text.slice(0, 60));
  }
});

const samples = ["4.12.0", "4.20.0", "4.24.0", "4.35.0"].map((lean) => {
  const dir = writeProject({ lean, modules: { A: [], B: { imports: ["A"], body: "def b : Nat := sorry" } } });
  build(dir);
  return readFileSync(moduleFiles(dir, "B").trace, "utf8");
});

function assertReadsOrRefuses(text) {
  const trace = parseTrace(text);
  if (trace === undefined) return;
  assert.match(readDepHash(text), /^[0-9a-f]{16}$/);
  const inputs = recordedInputs(trace.inputs);
  if (typeof inputs === "string") return;
  for (const hash of [inputs.source, inputs.githash, inputs.args, ...inputs.imports.flatMap(([, ...pair]) => pair)]) {
    assert.match(hash, /^[0-9a-f]{16}$/);
  }
}

test("fuzz: a trace with text cut out or put in is read or refused", () => {
  const insertion = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("[", "]", "{", '"', ",", "null", "9"));
  const property = fc.property(fc.constantFrom(...samples), fc.nat(), fc.nat(40), insertion, (text, at, cut, put) => {
    const start = at % text.length;
    assertReadsOrRefuses(text.slice(0, start) + put + text.slice(start + cut));
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test("fuzz: a trace with any one value replaced is read or refused", () => {
  const replacement = fc.oneof(fc.jsonValue({ maxDepth: 3 }), fc.constantFrom([], "deps", "libs", "__proto__"));
  const property = fc.property(fc.constantFrom(...samples), fc.nat(80), replacement, (text, position, value) => {
    let count = 0;
    assertReadsOrRefuses(JSON.stringify(JSON.parse(text, (_, original) => (count++ === position ? value : original))));
  });
  fc.assert(property, { seed: 2, numRuns: 3000 });
});
