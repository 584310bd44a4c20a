import assert from "node:assert/strict";
import { symlinkSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { writeFiles } from "../support/scratch.js";
import { changed, gitEntry, keysOf, LAKEFILE, load, manifest, project, under } from "../workspace/projects.js";

const SOURCES = { "Demo.lean": "import Demo.Reader", "Demo/Reader.lean": "", "Demo/Apart.lean": "" };
const READERS = ["Demo", "Demo.Reader"];
const EVERY = ["Demo", "Demo.Apart", "Demo.Reader"];

async function changedBy(files, edit) {
  return changed(await keysOf({ ...SOURCES, ...files }), await keysOf({ ...SOURCES, ...files, ...edit }));
}

test("files and folders can be declared for the project or for some modules", async () => {
  const files = {
    "lake-cache.toml":
      'extra-inputs = ["all.bin"]\n[[modules]]\nmatch = ["Demo.Reader.*"]\nextra-inputs = [".\\\\data/"]',
    "all.bin": "\0\n",
    "data/deep/a.csv": "1",
  };
  assert.deepEqual(await changedBy(files, { "all.bin": "\0\r\n" }), EVERY);
  assert.deepEqual(await changedBy(files, { "data/deep/a.csv": "2" }), READERS);
  assert.deepEqual(await changedBy(files, { "data/deep/a.csv": null, "data/deep/b.csv": "1" }), READERS);
  assert.deepEqual(await changedBy(files, { "data/.DS_Store": "x" }), []);
});

test("a declared variable counts, and empty is not unset", async () => {
  const files = { ...SOURCES, "lake-cache.toml": '[[modules]]\nmatch = "Demo.Reader"\nextra-env = ["MODE"]' };
  const unset = await keysOf(files);
  assert.deepEqual(changed(unset, await keysOf(files, { env: { MODE: "" } })), READERS);
  assert.deepEqual(changed(unset, await keysOf(files, { env: { OTHER: "1" } })), []);
});

test("an excluded module and its importers have no key", async () => {
  const { problems, module } = await load(project({ ...SOURCES, "lake-cache.toml": 'exclude = ["Demo.Reader"]' }));
  assert.deepEqual(problems, { "Demo.Reader": "excluded", Demo: "import-problem" });
  assert.equal(module.Demo.problem.message, "depends on Demo.Reader, which is excluded by lake-cache.toml");
});

test("a misspelt input or pattern is reported", async () => {
  const text = 'exclude = ["Demo.Raeder"]\n[[modules]]\nmatch = "Demo.Apart"\nextra-inputs = ["absent.csv"]';
  const { problems, warnings } = await load(project({ ...SOURCES, "lake-cache.toml": text }));
  assert.deepEqual(problems, { "Demo.Apart": "missing-input" });
  assert.match(warnings[0], /Demo\.Raeder .* matches no module/);
});

test("a file named by include_str counts, and its time is known, as Lake does not watch it", async () => {
  const files = { "Demo/Reader.lean": 'def t := include_str ".." / "text.txt"', "text.txt": "a" };
  assert.deepEqual(await changedBy(files, { "text.txt": "b" }), READERS);
  assert.deepEqual(await changedBy(files, { "text.txt": null }), READERS);
  const dir = project({ ...SOURCES, ...files });
  utimesSync(join(dir, "text.txt"), 5, 5);
  const { name, modifiedMs } = (await load(dir)).module["Demo.Reader"].keys.lastChange;
  assert.deepEqual([name.endsWith("text.txt"), modifiedMs], [true, 5000]);
});

test("`..` in include_str leaves a linked folder as the system would", {
  skip: process.platform === "win32",
}, async () => {
  const dir = project({ "shared/Demo/Reader.lean": 'def t := include_str "../text.txt"', "shared/text.txt": "a" });
  symlinkSync("shared/Demo", join(dir, "Demo"));
  const before = (await load(dir)).key;
  writeFiles(dir, { "shared/text.txt": "b" });
  assert.deepEqual(changed(before, (await load(dir)).key), ["Demo.Reader"]);
});

for (const argument of ["somePath", '".lake" / "build" / "made.js"']) {
  test(`include_str ${argument} needs declared inputs, or a pin`, async () => {
    const files = { "Demo.lean": `def t := include_str ${argument}` };
    assert.deepEqual((await load(project(files))).problems, { Demo: "unknown-input" });
    const declared = {
      ...files,
      "lake-cache.toml": '[[modules]]\nmatch = "Demo"\nextra-inputs = "src.ts"',
      "src.ts": "",
    };
    const { Demo } = await keysOf(declared);
    assert.match(Demo, /^[\da-f]{64}$/);
    assert.equal((await keysOf({ ...declared, ".lake/build/made.js": "built" })).Demo, Demo);

    const checkout = under(".lake/packages/demo", { "lakefile.toml": LAKEFILE, ...files });
    const at = (pin) =>
      keysOf({ "lakefile.toml": 'name = "top"', "lake-manifest.json": manifest(gitEntry("demo", pin)), ...checkout });
    assert.deepEqual(changed(await at(1), await at(2)), ["Demo"]);
  });
}

const NEEDS = {
  "lakefile.toml": `${LAKEFILE}needs = ["table", "@/assets"]
    [[input_file]]\nname = "table"\npath = "table.txt"\n[[input_file]]\nname = "unused"\npath = "unused.txt"
    [[input_dir]]\nname = "assets"\ntext = true\nfilter = { extension = ["js"] }`,
  "lakefile.lean": `package demo
input_file table where path := "table.txt"
input_file unused where path := "unused.txt"
input_dir assets where
  text := true
  filter := .extension <| .mem #["js"]
lean_lib Demo where needs := #[table, assets]`,
};

for (const [name, lakefile] of Object.entries(NEEDS)) {
  test(`the input_file and input_dir that a library needs count as Lake reads them: ${name}`, async () => {
    const files = { [name]: lakefile, "table.txt": "1\n", "unused.txt": "", "assets/a.js": "1\n" };
    assert.deepEqual(await changedBy(files, { "table.txt": "1\r\n" }), EVERY);
    assert.deepEqual(await changedBy(files, { "assets/sub/b.js": "" }), EVERY);
    assert.deepEqual(await changedBy(files, { "assets/a.js": "1\r\n", "assets/a.log": "", "unused.txt": "x" }), []);

    const readers = {
      "Demo/Js.lean": 'include_str "../assets/a.js"',
      "Demo/Log.lean": 'include_str "../assets/a.log"',
    };
    const { module } = await load(project({ ...files, ...readers, "assets/a.log": "" }));
    const isTimed = (name) => module[name].keys.lastChange.modifiedMs > 0;
    assert.deepEqual([isTimed("Demo.Js"), isTimed("Demo.Log")], [false, true]);
  });
}
