import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { findRoot } from "#client/lake/config/find-root.js";
import { parseManifest } from "#client/lake/config/manifest.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { gitEntry, LAKEFILE, load, manifest, pathEntry, project, rev, under } from "./projects.js";

const library = (name, more = "") => ({
  "lakefile.toml": `name = "${name.toLowerCase()}"\n[[lean_lib]]\nname = "${name}"\n${more}`,
  [`${name}.lean`]: "",
});
const requires = (...names) => names.map((name) => `[[require]]\nname = "${name}"\n`).join("");

test("the root is found from a subfolder, from a dependency's checkout, and from just above", () => {
  const top = writeFiles(scratchDir(), {
    ...under("lean", { "lakefile.toml": "", "Demo/A/B.lean": "", "libs/inner/lakefile.lean": "" }),
    "lean/.lake/packages/dep/lakefile.toml": "",
  });
  for (const cwd of ["lean", "lean/Demo/A", "lean/.lake/packages/dep", "."]) {
    assert.equal(findRoot(join(top, cwd)), join(top, "lean"));
  }
  assert.equal(findRoot(join(top, "lean/libs/inner")), join(top, "lean/libs/inner"));
});

test("with no package, or several below, there is no root", () => {
  assert.throws(() => findRoot(scratchDir()), { code: "no-project", blame: "usage" });
  const top = writeFiles(scratchDir(), { "a/lakefile.toml": "", "b/lakefile.lean": "" });
  assert.throws(() => findRoot(top), { code: "no-project", hint: /a or b/ });
});

test("every manifest version gives the same entry", () => {
  const old = { git: { name: "«doc-gen4»", url: "u", rev: rev(1), "subDir?": "./lean/" } };
  const flat = gitEntry("«doc-gen4»", 1, { subDir: ".\\lean" });
  for (const [version, entry] of [
    [4, old],
    [6, old],
    [7, flat],
    ["1.0.0", flat],
    ["1.3.0", flat],
    ["1.9.0", flat],
  ]) {
    const [{ type, name, subDir }] = parseManifest(JSON.stringify({ version, packages: [entry] }), "m").packages;
    assert.deepEqual([type, name, subDir], ["git", "doc-gen4", "lean"]);
  }
});

test("a manifest that cannot be trusted is refused with the cause", () => {
  for (const [text, message] of [
    ["<<<<<<< HEAD\n{", /not valid JSON/],
    ['{"packages": []}', /no `version`/],
    ['{"version": "2.0.0"}', /version "2.0.0"/],
    [manifest(gitEntry("a", 1, { rev: "" })), /no `rev` for a/],
    [manifest(gitEntry("«..»")), /named "\.\."/],
    [manifest(gitEntry("../../elsewhere")), /no folder can be/],
    [manifest(gitEntry("a", 1, { subDir: "x/../.." })), /outside its repository/],
  ]) {
    assert.throws(() => parseManifest(text, "m"), { code: "bad-manifest", message });
  }
});

test("git, path, copied and overridden packages are found where Lake keeps them", async () => {
  const dir = project({
    "lake-manifest.json": manifest(
      gitEntry("«a-1»", 1, { subDir: "lean", configFile: "other.toml" }),
      pathEntry("inner", ".lake/packages/a-1/inner"),
      pathEntry("b", "libs/b"),
      pathEntry("c", "gone", { copy: true }),
      gitEntry("d"),
      gitEntry("absent"),
    ),
    ".lake/package-overrides.json": JSON.stringify({ schemaVersion: "1.1.0", packages: [pathEntry("d", "local")] }),
    ".lake/packages/a-1/lean/other.toml": 'name = "declared"',
    ...under(".lake/packages/a-1/inner", library("Inner")),
    ...under("libs/b", library("B")),
    ...under(".lake/packages/c", library("C")),
    ...under("local", library("D")),
  });
  const { workspace, warnings } = await load(dir);
  const checkout = { dir: join(dir, ".lake/packages/a-1"), rev: rev(1) };
  assert.deepEqual(
    workspace.packages.map((pkg) => [pkg.name, pkg.declaredName, pkg.kind, pkg.dir, pkg.git]),
    [
      ["demo", "demo", "root", dir, undefined],
      ["a-1", "declared", "git", join(checkout.dir, "lean"), checkout],
      ["inner", "inner", "git", join(checkout.dir, "inner"), checkout],
      ["b", "b", "path", join(dir, "libs/b"), undefined],
      ["c", "c", "path", join(dir, ".lake/packages/c"), undefined],
      ["d", "d", "path", join(dir, "local"), undefined],
    ],
  );
  assert.deepEqual(warnings, ["Left out the packages that Lake has not fetched: absent."]);
});

test("an import goes to the root, then to its requirements from last to first, then to theirs", async () => {
  const provider = (name, more) => under(name, { ...library("Shared", more) });
  const dir = project({
    "lakefile.toml": LAKEFILE + requires("first", "second", "third"),
    "lake-manifest.json": manifest(...["deep", "first", "second", "third"].map((name) => pathEntry(name, name))),
    "Demo.lean": "import Shared",
    ...provider("deep"),
    ...provider("first"),
    ...provider("second"),
    ...under("third", library("Third", requires("deep"))),
  });
  assert.equal((await load(dir)).module.Demo.imports[0].module.package.name, "second");
});

test("before there is a manifest, a path serves and a git requirement is unpinned", async () => {
  const { problems, key, warnings } = await load(
    project({
      "lakefile.lean": 'package p\nrequire b from "libs" / "b"\nrequire "x" / "far" @ git "main"\nlean_lib Demo',
      "Demo/Near.lean": "import B",
      "Demo/Far.lean": "import Far",
      ...under("libs/b", library("B")),
    }),
  );
  assert.deepEqual([Object.keys(key).sort(), problems], [["B", "Demo.Near"], { "Demo.Far": "unpinned-import" }]);
  assert.match(warnings[0], /far, which is required, but lake-manifest.json does not pin it/);
});

test("an absent path package costs the modules that may import from it", async () => {
  const { problems } = await load(
    project({
      "lake-manifest.json": manifest(pathEntry("logic", "../no-such-folder")),
      "Demo/Own.lean": "import Lean.Elab",
      "Demo/User.lean": "import Logic",
      "Demo.lean": "import Demo.User",
    }),
  );
  assert.deepEqual(problems, { "Demo.User": "unpinned-import", Demo: "import-problem" });
});

test("an import that no package owns comes from the toolchain, a left package, or nowhere", async () => {
  const source = { "Demo.lean": "import Lean\nimport Std.Data\nimport Mathlib" };
  const origins = async (...entries) => {
    const { module } = await load(project({ ...source, "lake-manifest.json": manifest(...entries) }));
    return [...module.Demo.imports.map(({ origin }) => origin), module.Demo.problem?.code];
  };
  assert.deepEqual(await origins(gitEntry("mathlib")), ["toolchain", "toolchain", "left-package", undefined]);
  assert.deepEqual(await origins(gitEntry("std")), ["toolchain", "left-package", "left-package", undefined]);
  assert.equal((await origins()).at(-1), "unknown-import");
});

test("a dependency that imports from an absent package which only the root pins has no key", async () => {
  const { problems } = await load(
    project({
      "lake-manifest.json": manifest(gitEntry("mathlib"), pathEntry("b", "b")),
      ...under("b", { ...library("B"), "B.lean": "import Mathlib" }),
    }),
  );
  assert.deepEqual(problems, { B: "unpinned-import" });
});
