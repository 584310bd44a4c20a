import assert from "node:assert/strict";
import { test } from "node:test";
import { load, manifest, pathEntry, project, under } from "./projects.js";

const SOURCES = {
  "App.lean": "import App.Used",
  "App/Used.lean": "import Dep.Used",
  "App/Loose.lean": "",
  "Tests/One.lean": "import App",
  "Tests/Two.lean": "",
  "Main.lean": "import Dep.Other",
  "lake-manifest.json": manifest(pathEntry("dep", "dep")),
  ...under("dep", {
    "lakefile.toml": 'name = "dep"\ndefaultTargets = ["Dep"]\n[[lean_lib]]\nname = "Dep"\n[[lean_exe]]\nname = "gen"\n',
    "Dep.lean": "import Dep.Other",
    "Dep/Used.lean": "",
    "Dep/Other.lean": "",
    "gen.lean": "",
  }),
};
const APP = "App App.Used Dep.Used";
const ALL_OF_ROOT = "App App.Loose App.Used Dep.Other Dep.Used Main Tests.One Tests.Two";

const toml = (defaults, appFields = "") => ({
  "lakefile.toml": `name = "app"\n${defaults}\n[[require]]\nname = "dep"\npath = "dep"
[[lean_lib]]\nname = "App"\n${appFields}\n[[lean_lib]]\nname = "Tests"\nglobs = ["Tests.+"]
[[lean_exe]]\nname = "my-tool"\nroot = "Main"\n[[input_file]]\nname = "data"\n`,
});
const lean = (app, rest = "") => ({
  "lakefile.lean": `package app\nrequire dep from "dep"\n${app} App\nlean_lib Tests where\n  globs := #[\`Tests.+]\n${rest}`,
});

/** The names of the needed modules, which must be all that is read with `onlyNeeded`, and have the same keys then. */
async function neededIn(lakefile, request) {
  const dir = project({ ...SOURCES, ...lakefile });
  const [all, only] = [await load(dir, request), await load(dir, { ...request, onlyNeeded: true })];
  const names = [...all.needed].map(({ name }) => name).sort();
  assert.deepEqual(only.names, names);
  for (const name of names) assert.equal(only.key[name], all.key[name]);
  return names.join(" ");
}

for (const [what, lakefile, expected] of [
  ["a default library needs its roots, not all that it owns", toml('defaultTargets = ["App"]'), APP],
  ["a default executable", toml('defaultTargets = ["my-tool", "data"]'), "Dep.Other Main"],
  ["without default targets, all of the root", toml(""), ALL_OF_ROOT],
  [
    "a library's `needs`",
    toml('defaultTargets = ["App"]', 'needs = ["@dep/gen", "my-tool"]'),
    "App App.Used Dep.Other Dep.Used Main gen",
  ],
  ["@[default_target]", lean("@[default_target]\n/-- Text. -/ lean_lib"), APP],
  [
    "among other attributes",
    lean("lean_lib", "@[test_driver, default_target] lean_exe «my-tool» where root := `Main"),
    "Dep.Other Main",
  ],
  ["an `attribute` command", lean("lean_lib", "attribute [default_target] App"), APP],
  [
    "a custom default target may build anything",
    lean("lean_lib", "@[default_target] target all : Unit := x\nlean_exe t where root := `Main"),
    ALL_OF_ROOT,
  ],
]) {
  test(`needed by default: ${what}`, async () => assert.equal(await neededIn(lakefile), expected));
}

for (const [targets, expected] of [
  ["Tests", "App App.Used Dep.Used Tests.One Tests.Two"],
  ["App:static +App.Loose:c", "App App.Loose App.Used Dep.Used"],
  ["my-tool", "Dep.Other Main"],
  ["+Main", "Dep.Other Main"],
  ["App.Used", "App.Used Dep.Used"],
  ["App/Loose.lean:o", "App.Loose"],
  ["dep", "Dep Dep.Other"],
  ["@dep/gen dep/+Dep.Used", "Dep.Used gen"],
  ["@", APP],
  ["/Tests.Two", "Tests.Two"],
  ["@dep:release data", ""],
  ["unknown", ALL_OF_ROOT],
]) {
  test(`needed by \`lake build ${targets}\``, async () => {
    assert.equal(await neededIn(toml('defaultTargets = ["App"]'), { lakeTargets: targets.split(" ") }), expected);
  });
}

test("what is named is needed, by our own names and else by Lake's", async () => {
  const lakefile = toml('defaultTargets = ["App"]');
  assert.equal(await neededIn(lakefile, { targets: ["App.Loose", "my-tool"] }), "App.Loose Dep.Other Main");
  assert.equal(await neededIn(lakefile, { packages: ["dep"] }), "Dep Dep.Other Dep.Used gen");
});
