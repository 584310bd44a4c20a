import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseHeader, parseImportLine, splitImportLines } from "#client/lake/sources/header.js";
import { findIncludes } from "#client/lake/sources/includes.js";

function parse(text) {
  const { importLines = "", ...header } = parseHeader(Buffer.from(text));
  const stated = splitImportLines(importLines).map(parseImportLine);
  return { ...header, stated, imports: stated.map(({ name }) => name) };
}

for (const [what, text, imports] of [
  ["one import a line", "import A\nimport B.C\n\ndef x := 1", ["A", "B.C"]],
  ["CRLF", "import A\r\nimport B\r\n", ["A", "B"]],
  ["several on a line, repeats kept", "import A import B import A", ["A", "B", "A"]],
  ["comments", "-- import X\n/- import Y /- import Z -/ -/ import /- -/ A -- b\nimport\n  B", ["A", "B"]],
  ["a comment that ends in two dashes", "/- c --/\nimport A", ["A"]],
  ["prelude", "prelude\nimport Init.Core", ["Init.Core"]],
  ["a doc comment ends it", "import A\n/-- d -/\nimport B", ["A"]],
  ["a module comment ends it", "/-! d -/\nimport B", []],
  ["one name for each import", "import A B\nimport C", ["A"]],
  ["escapes", "import «A».«b c».«1.2»\n", ["A.«b c».«1.2»"]],
  ["letter-like characters", "import Erdős.ℕ₁.α'!?\nimport 𝒜\nimport B", ["Erdős.ℕ₁.α'!?", "𝒜", "B"]],
  ["λ is no letter", "import Aλ\nimport B", ["A"]],
  ["keywords need no boundary", "importA\nimport B", ["A", "B"]],
  ["public section ends it", "module\nimport A\npublic section\nimport B", ["A"]],
  ["a name that holds a keyword", "import «meta import all x»\nimport B\n", ["«meta import all x»", "B"]],
  ["more plain lines than one match takes", "import A\n".repeat(600), Array(600).fill("A")],
  ["an empty file", "", []],
]) {
  test(`header: ${what}`, () => {
    const header = parse(text);
    assert.deepEqual([header.imports, header.fault], [imports, undefined]);
  });
}

test("a module file's imports have modifiers", () => {
  const lines = ["import A", "public import B", "public meta import C", "meta import all D", "import «all»"];
  for (const between of ["\n", "\r\n", " "]) {
    const { isModuleFile, stated } = parse(`module prelude\n${lines.join(between)}\n`);
    assert.equal(isModuleFile, true);
    assert.deepEqual(stated.map(Object.values), [
      ["A", false, false, false],
      ["B", true, false, false],
      ["C", true, true, false],
      ["D", false, true, true],
      ["all", false, false, false],
    ]);
  }
});

test("what Lake refuses is a fault with its line", () => {
  assert.match(parse("import A\n\timport B").fault, /^line 2: tabs/);
  assert.match(parse("\n\npublic import A").fault, /^line 3: .* need `module`/);
  assert.match(parse("import all A\n").fault, /need `module`/);
  assert.match(parse("import 1").fault, /not followed by a name/);
  assert.match(parse("import A.«b").fault, /« is not closed/);
  assert.match(parse("/- /- -/ import A").fault, /comment is not closed/);
});

test("a header is read the same wherever the first window cuts it", () => {
  const header = "module\npublic meta import Ünï.«a long part with spaces in it».B /- ∀ -/ import all C\nimport D.E\n";
  for (let padding = 600; padding < 800; padding++) {
    const { imports } = parse(`/- ${"x".repeat(padding)} -/${header}${"def x := 1\n".repeat(50)}`);
    assert.deepEqual(imports, ["Ünï.«a long part with spaces in it».B", "C", "D.E"], `padding ${padding}`);
  }
});

test("generated headers give back their imports", () => {
  const name = fc.array(fc.constantFrom("A", "b_1", "«x y»", "Éα'", "import_"), { minLength: 1, maxLength: 4 });
  const space = fc.constantFrom(" ", "\n", "\r\n", " -- é\n", "/- a /- b -/ -/", `/- ${"∀".repeat(300)} -/`);
  const lines = fc.array(fc.tuple(space, name, space), { maxLength: 40 });
  const property = fc.property(lines, (imports) => {
    const text = imports.map(([before, parts, after]) => `import${before}${parts.join(".")}${after}`).join("");
    assert.deepEqual(
      parse(`${text}def x := 1`).imports,
      imports.map(([, parts]) => parts.join(".")),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("include_str: literal paths are found, and computed ones noticed in code only", () => {
  const found = (text) => Object.values(findIncludes(text));
  assert.deepEqual(found('def a := include_str "a.txt"\ndef b := (include_str (".." /\n "b")) / 2'), [
    ["a.txt", "../b"],
    false,
  ]);
  assert.deepEqual(found('| true => include_str "a"\n| false => include_str "b"'), [["a", "b"], false]);
  assert.deepEqual(found('def a := include_str "a" |> f'), [[], true]);
  assert.deepEqual(found("def a := include_str path"), [[], true]);
  assert.deepEqual(found('def a := include_str "a" / name'), [[], true]);
  assert.deepEqual(found('def a := include_str "a" ++ ".txt"'), [[], true]);
  assert.deepEqual(found('def a := s!"{include_str path}"'), [[], true]);
  assert.deepEqual(found('/-- Use `include_str`. -/ def q := \'"\' def my_include_str := "include_str x"'), [
    [],
    false,
  ]);
});
