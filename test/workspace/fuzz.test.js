import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseManifest } from "#client/lake/config/manifest.js";
import { UnclearLakefile } from "#client/lake/lakefile/configuration.js";
import { decodeConfiguration } from "#client/lake/lakefile/decode.js";
import { readLeanLakefile } from "#client/lake/lakefile/lean-lakefile.js";
import { tomlDigest } from "#client/lake/lakefile/read-lakefile.js";
import { parseName } from "#client/lake/names.js";
import { parseHeader, parseImportLine, splitImportLines } from "#client/lake/sources/header.js";
import { findIncludes } from "#client/lake/sources/includes.js";
import { LakeCacheError } from "#client/support/errors.js";
import { parseToml } from "#client/support/toml.js";
import { gitEntry, manifest, pathEntry } from "./projects.js";

const RUNS = { seed: 5, numRuns: 600 };

const HEADER =
  'module\n/- a /- b -/ -/ public meta import A.«b c» -- d\nimport all É.α\ndef x := include_str "a" / "b"';
const LEAN = `def d : FilePath := "a" / r#"b"# ++ s!"{'"'}"
abbrev o := #[⟨\`a.b, .ofNat 0x1⟩].map fun s ↦ { s with name := \`weak ++ s.name }
package «p-q» where
  srcDir := "src"; leanOptions := o
meta if c then require "s" / "n" @ git "v" with x
require b from "b"
input_dir i where filter := .extension <| .mem #["a"]
@[default_target] lean_lib L { roots := #[\`A], globs := #[.submodules \`A, \`B.*], needs := #[i] }`;
const TOML = `name = "p"\nleanOptions = { a.b = 1, c = "d" }\n[[require]]\nname = "r"\npath = "r"
[[lean_lib]]\nname = "L"\nroots = ["A"]\nglobs = "A.+"\nneeds = ["@/i"]\n[[input_dir]]\nname = "i"\nfilter = { extension = "a" }`;
const MANIFEST = manifest(gitEntry("«a»", 1, { subDir: "s" }), pathEntry("b", "../b"), { git: gitEntry("c") });

/** `sample` after a few edits, which insert its own pieces and awkward ones. */
function mutations(sample) {
  const pieces = sample.match(/[\p{L}\d_]+|\s+|./gu);
  const awkward = [
    "",
    "\0",
    "\t",
    "\r",
    "\\",
    "«",
    "»",
    "/-",
    "..",
    "\ud800",
    "null",
    "[]",
    "{}",
    "1e999",
    "__proto__",
  ];
  const edit = fc.tuple(fc.nat(pieces.length), fc.nat(2), fc.constantFrom(...pieces, ...awkward));
  return fc.array(edit, { minLength: 1, maxLength: 5 }).map((edits) => {
    const edited = [...pieces];
    for (const [at, removed, inserted] of edits) edited.splice(at, removed, inserted);
    return edited.join("");
  });
}

/** Only a refusal that is meant for the user may be thrown, and the inputs must reach both outcomes. */
function fuzz(inputs, check) {
  const outcomes = new Set();
  const property = fc.property(inputs, (input) => {
    try {
      check(input);
      outcomes.add("read");
    } catch (error) {
      if (!(error instanceof LakeCacheError || error instanceof UnclearLakefile)) throw error;
      outcomes.add("refused");
    }
  });
  fc.assert(property, RUNS);
  assert.equal(outcomes.size, 2);
}

function checkConfiguration(table) {
  const { libraries, executables } = decodeConfiguration(table);
  for (const { srcDir, globs } of [...libraries, ...executables]) {
    assert.equal(typeof srcDir, "string");
    for (const { name } of globs) assert.equal(typeof name, "string");
  }
}

function checkLeanLakefile(text) {
  const { table, doubt } = readLeanLakefile(text);
  checkConfiguration(table);
  if (doubt !== undefined) throw new UnclearLakefile(doubt);
}

test("fuzz: any bytes have a header of well-formed names, or a fault", () => {
  const inputs = fc.oneof(mutations(HEADER), fc.uint8Array({ maxLength: 60 })).map((input) => Buffer.from(input));
  const property = fc.property(inputs, (bytes) => {
    const imports = splitImportLines(parseHeader(bytes).importLines ?? "").map((line) => parseImportLine(line).name);
    assert.deepEqual(imports.map(parseName), imports);
    assert.ok(Array.isArray(findIncludes(bytes.toString()).paths));
  });
  fc.assert(property, RUNS);
});

test("fuzz: lakefile.lean", () => fuzz(mutations(LEAN), checkLeanLakefile));

test("fuzz: lakefile.toml", () => {
  fuzz(mutations(TOML), (text) => {
    const table = parseToml(text, "lakefile.toml");
    assert.match(tomlDigest(table), /^[\da-f]{64}$/);
    checkConfiguration(table);
  });
});

test("fuzz: any value in any field of a lakefile", () => {
  const fields = "name srcDir roots globs leanOptions moreLeanArgs needs require input_file lean_exe".split(" ");
  const table = fc.dictionary(fc.constantFrom(...fields), fc.jsonValue({ maxDepth: 2 }), { maxKeys: 2 });
  fuzz(fc.tuple(table, table), ([pkg, lib]) =>
    checkConfiguration({ name: "p", lean_lib: [{ name: "L", ...lib }], ...pkg }),
  );
});

test("fuzz: lake-manifest.json", () => {
  fuzz(mutations(MANIFEST), (text) => {
    for (const { name } of parseManifest(text, "m").packages) assert.doesNotMatch(name, /^\.*$|[/\\]/);
  });
});

test("inputs made to be deep or to multiply end, and overflow nothing", () => {
  const doubling = (first, next) =>
    `def a0 := ${first}\n${Array.from({ length: 90 }, (_, n) => `def a${n + 1} := ${next(`a${n}`)}`).join("\n")}`;
  const using = (constants) => `${constants}\npackage p where\n  leanOptions := a90\n  srcDir := a90\nlean_lib L`;
  for (const text of [
    using(doubling("#[1]", (a) => `${a} ++ ${a}`)),
    using(doubling("#[1, 2]", (a) => `${a}.map fun x => (${a}.map fun y => ${a})`)),
    using(doubling("{ x := 1 }", (a) => `{ a := ${a}, b := ${a} }`)),
    using(doubling('#["a"]', (a) => `${a}.map fun x => x ++ x`)),
    `package p where srcDir := ${"(".repeat(100_000)}`,
    `package p where srcDir := ${"some <| ".repeat(20_000)} 1`,
    `package p where srcDir := ${"f fun x => ".repeat(20_000)} 1`,
    "«".repeat(200_000),
    "`«".repeat(100_000),
    `r${"#".repeat(200_000)}`,
  ]) {
    assert.throws(() => checkLeanLakefile(text), UnclearLakefile);
  }
  assert.throws(() => parseToml(`a = ${"[".repeat(100_000)}`, "t"), LakeCacheError);
  assert.throws(() => parseToml(`${"a.".repeat(100_000)}a = 1`, "t"), LakeCacheError);
  assert.throws(() => parseManifest("[".repeat(100_000), "m"), LakeCacheError);
  assert.match(parseHeader(Buffer.from("/- ".repeat(300_000))).fault, /not closed/);
  assert.equal(parseHeader(Buffer.from("import«a»".repeat(5000))).importLines, "import a\n".repeat(5000));
});
