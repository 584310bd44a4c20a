import assert from "node:assert/strict";
import { existsSync, linkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { unsafeName } from "#client/lake/names.js";
import { gitEntry, LAKEFILE, load, manifest, project, under } from "./projects.js";

const workspace = project({
  "lakefile.toml": `${LAKEFILE}[[lean_exe]]\nname = "run"\nroot = "Main"`,
  "lake-manifest.json": manifest(gitEntry("dep"), gitEntry("absent")),
  "Main.lean": "import Demo.Base",
  "Demo.lean": "import Demo.Algebra.Ring",
  "Demo/Base.lean": "",
  "Demo/Algebra/Ring.lean": "import Demo.Base\nimport Dep.Used",
  "Demo/Algebra/Unimported.lean": "",
  "Demo/._Base.lean": "",
  "notes/Scratch.lean": "",
  ...under(".lake/packages/dep", {
    "lakefile.toml": 'name = "dep"\n[[lean_lib]]\nname = "Dep"',
    "Dep/Used.lean": "",
    "Dep/Unused.lean": "",
  }),
});
const RING = ["Demo.Algebra.Ring", "Demo.Base", "Dep.Used"];
const ALGEBRA = [...RING, "Demo.Algebra.Unimported"];

for (const [request, expected, cwd = "."] of [
  [{}, [...ALGEBRA, "Demo", "Main", "Dep.Unused"]],
  [{ targets: ["Demo"] }, [...RING, "Demo"]],
  [{ targets: ["+Demo.Algebra.Ring"] }, RING],
  [{ targets: ["Main"] }, ["Main", "Demo.Base"]],
  [{ targets: ["Demo.Algebra.+"] }, ALGEBRA],
  [{ targets: ["Demo/Algebra/Ring.lean"] }, RING],
  [{ targets: ["Demo.lean"] }, [...RING, "Demo"]],
  [{ targets: ["Ring.lean"] }, RING, "Demo/Algebra"],
  [{ targets: ["Demo/"] }, ALGEBRA],
  [{ targets: ["."] }, [...ALGEBRA, "Demo", "Main"]],
  [{ packages: ["dep"], targets: ["Demo.Base"] }, ["Dep.Used", "Dep.Unused", "Demo.Base"]],
]) {
  test(`arguments narrow the work, and change no key: ${JSON.stringify(request)} in ${cwd}`, async () => {
    const { names, key } = await load(join(workspace, cwd), request);
    assert.deepEqual(names, expected.toSorted());
    const all = (await load(workspace)).key;
    assert.deepEqual(key, Object.fromEntries(names.map((name) => [name, all[name]])));
  });
}

test("an argument that matches nothing is a usage error with a suggestion", async () => {
  const refuses = (request, error) => assert.rejects(load(workspace, request), { blame: "usage", ...error });
  await refuses({ targets: ["Demo.Algebra.Rign"] }, { hint: "Did you mean Demo.Algebra.Ring?" });
  await refuses({ targets: ["Ring"] }, { hint: "Did you mean Demo.Algebra.Ring?" });
  await refuses({ targets: ["Demo/Bass.lean"] }, { hint: "Did you mean Demo.Base?" });
  await refuses({ targets: ["Absent.Thing"] }, { hint: /left out: absent/ });
  await refuses({ targets: ["notes"] }, { message: /notes holds no module/ });
  await refuses({ targets: [""] }, { code: "no-such-target" });
  await refuses({ packages: ["deb"] }, { hint: "Did you mean dep?" });
  await refuses({ packages: ["absent"] }, { message: /absent is not at/ });
});

test("modules come after their imports", async () => {
  const { modules } = await load(workspace);
  const edges = modules.flatMap((module) => module.imports.map((imported) => [imported.module, module]));
  assert.equal(edges.length, 4);
  for (const [imported, importer] of edges) assert.ok(modules.indexOf(imported) < modules.indexOf(importer));
});

for (const [code, source] of [
  ["import-cycle", "import Demo.Bad"],
  ["no-source", null],
  ["bad-header", "import\tDemo.Good"],
  ["source-encoding", "\uFEFFimport Demo.Good"],
  ["source-encoding", Buffer.from("import Demo.Good", "utf16le")],
  ["source-encoding", Buffer.from("-- caf\xe9", "latin1")],
]) {
  test(`${code} costs the module and its importers, which name it as the root cause`, async () => {
    const { key, problems, module } = await load(
      project({
        "Demo/Bad.lean": source,
        "Demo/Good.lean": "",
        "Demo/User.lean": "import Demo.Bad",
        "Demo.lean": "import Demo.User",
      }),
    );
    assert.deepEqual(Object.keys(key), ["Demo.Good"]);
    assert.deepEqual(problems, { "Demo.Bad": code, "Demo.User": "import-problem", Demo: "import-problem" });
    assert.equal(module.Demo.problem.rootCause, "Demo.Bad");
  });
}

test("every module of a cycle is told of it", async () => {
  const { modules } = await load(project({ "Demo/A.lean": "import Demo.B", "Demo/B.lean": "import Demo.A" }));
  assert.equal(modules.length, 2);
  for (const { problem } of modules) assert.match(problem.message, /import cycle \(Demo.B → Demo.A → Demo.B\)/);
});

test("a chain of 10,000 imports overflows nothing", async () => {
  const chain = Array.from({ length: 10_000 }, (_, n) => [`Demo/M${n}.lean`, n === 0 ? "" : `import Demo.M${n - 1}\n`]);
  const { key } = await load(project(Object.fromEntries(chain)), { targets: ["Demo.M9999"] });
  assert.equal(Object.keys(key).length, 10_000);
});

test("no name leads out of the build folder", async () => {
  for (const name of ["Demo.«..».«..».Outside", "Demo.«../../Outside»", "Demo.«a\\b»", "Demo.«»"]) {
    const { key, problems } = await load(project({ "Demo.lean": `import ${name}`, "Outside.lean": "" }));
    assert.deepEqual([key, problems], [{}, { [name]: "unsafe-name", Demo: "import-problem" }]);
  }
  for (const name of ["Demo.Aux", "Demo.com1.A", "Demo.«nul.x»", "Demo.«C:»", "Demo.What?", "Demo.«.. »"]) {
    assert.equal(unsafeName(name, "win32")?.code, "unsafe-name", name);
    assert.equal(unsafeName(name, "linux"), undefined, name);
  }
});

test("linked folders are followed, but not in a circle", { skip: process.platform === "win32" }, async () => {
  const dir = project({ "Demo/A.lean": "", "elsewhere/B.lean": "" });
  symlinkSync("../elsewhere", join(dir, "Demo/Linked"));
  symlinkSync(".", join(dir, "Demo/Loop"));
  symlinkSync("nowhere", join(dir, "Demo/Dangling.lean"));
  assert.deepEqual((await load(dir)).names, ["Demo.A", "Demo.Linked.B"]);
});

test("modules that differ only in case are both reported where the file system ignores it", async () => {
  const dir = project({
    "lakefile.toml": `${LAKEFILE}[[lean_lib]]\nname = "DEMO"\nsrcDir = "other"`,
    "Demo/A.lean": "",
    "Demo/B.lean": "",
    "other/DEMO/a.lean": "",
  });
  if (!existsSync(join(dir, "LAKEFILE.TOML"))) {
    assert.deepEqual((await load(dir)).problems, {});
    // One file under both spellings is how such a file system looks.
    linkSync(join(dir, "lakefile.toml"), join(dir, "LAKEFILE.TOML"));
  }
  assert.deepEqual((await load(dir)).problems, { "Demo.A": "case-clash", "DEMO.a": "case-clash" });
  assert.deepEqual((await load(dir, { targets: ["Demo.A"] })).problems, { "Demo.A": "case-clash" });
});

test("two executables with one root name and two sources are both reported", async () => {
  const exe = (name, srcDir) => `[[lean_exe]]\nname = "${name}"\nroot = "Main"\nsrcDir = "${srcDir}"\n`;
  const sources = { "a/Main.lean": "", "b/Main.lean": "" };
  const codes = async (text) =>
    (await load(project({ "lakefile.toml": LAKEFILE + text, ...sources }))).modules.map((m) => m.problem?.code);
  assert.deepEqual(await codes(exe("x", "a") + exe("y", "b")), ["name-clash", "name-clash"]);
  assert.deepEqual(await codes(exe("x", "a") + exe("y", "a")), [undefined]);
});

test("an import in the wrong letter case is explained", async () => {
  const { module } = await load(project({ "Demo.lean": "import Demo.BASE", "Demo/Base.lean": "" }));
  assert.match(module.Demo.problem.message, /depends on Demo\.BASE, which .*(case there is|differs from) Demo\.Base/);
});
