import assert from "node:assert/strict";
import { readdirSync, symlinkSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { EntryBody } from "#protocol/entry.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import {
  changed,
  gitEntry,
  keysOf,
  LAKEFILE,
  load,
  manifest,
  pathEntry,
  project,
  under,
} from "../workspace/projects.js";

const BASE = {
  "lake-manifest.json": manifest(gitEntry("dep", 1), gitEntry("other", 2)),
  "Demo.lean": "import Demo.User\n",
  "Demo/User.lean": "import Demo.Base\nimport Dep\n",
  "Demo/Base.lean": "def x := 1\n",
  "Demo/Apart.lean": "def y := 2\n",
};
const ALL = ["Demo", "Demo.Apart", "Demo.Base", "Demo.User"];
const DEP = { "lakefile.toml": 'name = "dep"\n[[lean_lib]]\nname = "Dep"', "Dep.lean": "import Other\n" };
const OTHER = { "lakefile.toml": 'name = "other"\n[[lean_lib]]\nname = "Other"', "Other.lean": "" };

const withCrlf = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [name, text.replaceAll("\n", "\r\n")]));

for (const [what, edit, expected] of [
  ["a source", { "Demo/Base.lean": "def x := 2\n" }, ["Demo", "Demo.Base", "Demo.User"]],
  ["a lone CR", { "Demo/Apart.lean": "def y := 2\r" }, ["Demo.Apart"]],
  ["the toolchain", { "lean-toolchain": "v4.25.0" }, ALL],
  ["an option", { "lakefile.toml": `${LAKEFILE}leanOptions.autoImplicit = false` }, ALL],
  ["a field that is not known", { "lakefile.toml": `future = true\n${LAKEFILE}` }, ALL],
  ["a pin", { "lake-manifest.json": manifest(gitEntry("dep", 3), gitEntry("other", 2)) }, ALL],
  ["a subDir", { "lake-manifest.json": manifest(gitEntry("dep", 1, { subDir: "s" }), gitEntry("other", 2)) }, ALL],
  ["an overridden pin", { ".lake/package-overrides.json": manifest(gitEntry("dep", 3)) }, ALL],
  [
    "a URL and the order of pins",
    { "lake-manifest.json": manifest(gitEntry("other", 2), gitEntry("dep", 1, { url: "x" })) },
    [],
  ],
  [
    "formatting and inert fields",
    {
      "lakefile.toml":
        "# note\nlean_lib = [{name='Demo'}]\nversion = '2.0.0'\nname = 'demo'\n[[require]]\nname = 'dep'",
    },
    [],
  ],
  ["the server's address", { "lake-cache.toml": 'url = "https://cache.invalid"' }, []],
]) {
  test(`${what}: ${expected.length} keys change`, async () => {
    assert.deepEqual(changed(await keysOf(BASE), await keysOf({ ...BASE, ...edit })), expected);
  });
}

test("CRLF and LF checkouts have the same keys, but for modules that read a file's very bytes", async () => {
  const files = {
    ...BASE,
    "lean-toolchain": "v4.24.0\n",
    "lakefile.lean": "package demo\nlean_lib Demo\n",
    "lake-cache.toml": '[[modules]]\nmatch = "Demo.Table"\nextra-inputs = ["data"]\n',
    "data/table.csv": "1\n2\n",
    "Demo/Table.lean": "",
    "Demo/Text.lean": '-- é\ndef t := include_str "text.txt"\n',
    "Demo/text.txt": "a\nb\n",
  };
  const keys = await keysOf(files);
  assert.equal(Object.keys(keys).length, 6);
  assert.deepEqual(changed(keys, await keysOf(withCrlf(files))), ["Demo.Table", "Demo.Text"]);
});

test("the root's keys are the same whether git packages are present or not", async () => {
  const files = {
    ...BASE,
    "lake-manifest.json": manifest(gitEntry("dep"), pathEntry("other", ".lake/packages/dep/other")),
    "Demo/Apart.lean": "import Other",
  };
  const checkouts = { ...under(".lake/packages/dep", DEP), ...under(".lake/packages/dep/other", OTHER) };
  const present = await load(project({ ...files, ...checkouts }));
  assert.deepEqual(changed(await keysOf(files), present.key), ["Dep", "Other"]);
  const { takesOnPin } = present.module["Demo.User"];
  assert.deepEqual([takesOnPin(present.module["Demo.Base"]), takesOnPin(present.module.Dep)], [false, true]);
});

test("a library has the same keys as root and as dependency, at the revisions that the root resolves", async () => {
  const library = (pin) => ({
    ...DEP,
    "lake-manifest.json": manifest(gitEntry("other", pin), gitEntry("docs", 9)),
    "lake-cache.toml": 'extra-inputs = ["data.txt"]\nexclude = ["Dep.Clock"]',
    "data.txt": "data",
    "Dep/Clock.lean": "",
  });
  const { key, problems } = await load(project({ ...BASE, ...under(".lake/packages/dep", library(5)) }));
  assert.deepEqual(problems, { "Dep.Clock": "excluded" });
  assert.equal(key.Dep, (await keysOf(library(2))).Dep);
  assert.notEqual(key.Dep, (await keysOf(library(5))).Dep);
});

test("a dependency with a field that may name an input, but is not understood, is left", async () => {
  const dep = under(".lake/packages/dep", { ...DEP, "lake-cache.toml": "later-field = 1" });
  const { workspace, names } = await load(project({ ...BASE, ...dep }));
  assert.deepEqual([workspace.leftPackages[0].reason.code, names], ["unreadable-package", ALL]);
});

test("a dependency whose manifest lacks a requirement depends on all the root's pins", async () => {
  const dep = under(".lake/packages/dep", {
    ...DEP,
    "lakefile.toml": `${DEP["lakefile.toml"]}\n[[require]]\nname = "other"`,
  });
  const at = async (pin) =>
    (await keysOf({ ...dep, "lake-manifest.json": manifest(gitEntry("dep"), gitEntry("other", pin)) })).Dep;
  assert.notEqual(await at(2), await at(3));
});

test("a library's conditional requirement does not tie its keys to the root's pins", async () => {
  const lakefile = 'package dep\nmeta if get_config? env = some "dev" then require other from git "u"\nlean_lib Dep';
  const library = { "lakefile.lean": lakefile, "lake-manifest.json": manifest(), "Dep.lean": "" };
  const asDependency = await keysOf({ ...BASE, ...under(".lake/packages/dep", library) });
  assert.equal(asDependency.Dep, (await keysOf(library)).Dep);
});

test("a root that links to itself costs that module alone", { skip: process.platform === "win32" }, async () => {
  const dir = project({ "Demo/Apart.lean": "" });
  symlinkSync("Demo.lean", join(dir, "Demo.lean"));
  const { problems, key } = await load(dir);
  assert.deepEqual([problems, Object.keys(key)], [{ Demo: "unreadable-source" }, ["Demo.Apart"]]);
});

test("an edit in a path dependency reaches its importers", async () => {
  const files = {
    ...BASE,
    "lake-manifest.json": manifest(pathEntry("dep", "dep")),
    ...under("dep", DEP),
    "dep/Dep.lean": "",
  };
  const edited = await keysOf({ ...files, "dep/Dep.lean": "def z := 1" });
  assert.deepEqual(changed(await keysOf(files), edited), ["Demo", "Demo.User", "Dep"]);
});

test("the platform is in a key only where Lake's trace would have it", async () => {
  const platformWith = async (top, target) => {
    const { module } = await load(project({ "lakefile.toml": `${top}\n${LAKEFILE}${target}`, "Demo.lean": "" }));
    return EntryBody.shape.inputs.parse(module.Demo.keys.inputs()).platform;
  };
  const here = `${process.platform}-${process.arch}`;
  assert.equal(await platformWith("", ""), undefined);
  assert.equal(await platformWith("platformIndependent = false", ""), here);
  assert.equal(await platformWith("", "precompileModules = true"), here);
  assert.equal(await platformWith("", 'plugins = ["p"]'), here);
  assert.equal(await platformWith("precompileModules = true", "platformIndependent = true"), undefined);
});

test("a persisted -K option counts where the lakefile computes settings from it", async () => {
  const lakefile = (field) =>
    `package p where\n  ${field} := if get_config? fast |>.isSome then #["-a"] else #[]\nlean_lib Demo`;
  const keyWith = async (field, options, folder = ".lake") => {
    const trace = { [`${folder}/lakefile.olean.trace`]: JSON.stringify({ options }) };
    return (await keysOf({ "lakefile.lean": lakefile(field), "Demo.lean": "", ...trace })).Demo;
  };
  const plain = await keyWith("moreLeanArgs", {});
  const fast = await keyWith("moreLeanArgs", { fast: "" });
  assert.notEqual(fast, plain);
  assert.equal(await keyWith("moreLeanArgs", { fast: "" }, ".lake/config/0"), fast);
  assert.equal(await keyWith("moreLeanArgs", { CI: "" }), plain);
  assert.equal(await keyWith("moreLinkArgs", { fast: "" }), await keyWith("moreLinkArgs", {}));
});

test("the memo gives the same keys, and sees an edit that keeps size and time", async () => {
  const [dir, home] = [project(BASE), scratchDir()];
  const backdate = () => {
    for (const name of Object.keys(BASE)) utimesSync(join(dir, name), 1000, 1000);
  };
  backdate();
  await load(dir, { home, readOnly: true });
  assert.deepEqual(readdirSync(home), []);
  const cold = await load(dir, { home });
  assert.equal(readdirSync(join(home, "memos")).length, 1);
  assert.equal(JSON.stringify((await load(dir, { home })).modules), JSON.stringify(cold.modules));
  writeFiles(dir, { "Demo/Apart.lean": "def y := 3\n" });
  backdate();
  assert.deepEqual(changed(cold.key, (await load(dir, { home })).key), ["Demo.Apart"]);
});
