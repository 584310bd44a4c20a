import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { load, manifest, pathEntry, project } from "../workspace/projects.js";

const LAKEFILE = `import Lake
open Lake DSL
package demo
lean_lib Demo
lean_exe app where root := \`Main
target data pkg : FilePath := sorry
`;
const APP = `.lake/build/bin/app${process.platform === "win32" ? ".exe" : ""}`;
const SOURCES = { "lakefile.lean": LAKEFILE, "Demo.lean": "", "Main.lean": "" };

async function targetsOf(files = {}, request = undefined) {
  const dir = project({ ...SOURCES, ...files });
  const { files: graph, workspace } = await load(dir, request);
  return { dir, graph, named: (name) => graph.named(workspace.packages[0], name) };
}

test("a name stands for a target only inside the build folder, and clear of other targets' files", async () => {
  const { named } = await targetsOf();
  const kinds = {
    [APP]: "executable",
    ".lake/build/ir/Demo.c.o.export": "object",
    ".lake/build/lib/libdemo_Demo.so": "library",
    ".lake/build/lib/lean/demo_Demo.so": "library",
    ".lake/build/data/a table.txt": "custom",
  };
  for (const [name, kind] of Object.entries(kinds)) assert.equal(named(name)?.type, kind, name);

  const inBuild = `../lakefile.olean ../../Main.lean a//b ./a a\\b a:b nul.txt a. LAKEBU~1 bin lib ir BIN/App bin/app/a
    bin/app.trace bin/app.HASH bin/app.trace/a lib/lean/Demo lib/lean/Demo.olean LIB/lean/Demo.olean ir/Demo.c
    lib/lean/.lake-cache-records-1 lib/LIBdemo_Demo.so`.split(/\s+/);
  const refused = [
    ...inBuild.map((name) => `.lake/build/${name}`),
    ".lake/build",
    "Main.lean",
    "/tmp/a",
    ".git/config",
  ];
  assert.deepEqual(refused.filter(named), []);
});

test("a library is known by the name that Lake gives it, with its escapes", async () => {
  const files = { Under_Score: "Under__Score", "A.B": "A_B", "«Éλ»": "00_xc9_u03bb", "A_.B": "A___00B", x86: "00x86" };
  const libraries = Object.keys(files).map((name) => `lean_lib ${name}\n`);
  const lakefile = `import Lake\nopen Lake DSL\npackage «my-app»\n${libraries.join("")}`;
  const kindsWith = async (more) => {
    const { named } = await targetsOf({ "lakefile.lean": lakefile + more });
    return new Set(Object.values(files).map((stem) => named(`.lake/build/lib/libmy_x2dapp_${stem}.a`)?.type));
  };
  assert.deepEqual(await kindsWith(""), new Set(["library"]));
  assert.deepEqual(await kindsWith("target data pkg : FilePath := sorry\n"), new Set(["custom"]));
});

test("a dependency's targets are its own, and have the keys that they have when it is the root", async () => {
  const lakefile = 'name = "top"\n[[require]]\nname = "demo"\npath = "dep"\n';
  const dir = project({
    "lakefile.toml": lakefile,
    "lake-manifest.json": manifest(pathEntry("demo", "dep")),
    "dep/lakefile.lean": LAKEFILE,
  });
  const { files, workspace } = await load(dir);
  assert.equal(files.named(workspace.packages[0], `dep/${APP}`), undefined);
  assert.equal(files.at(join(dir, "dep", APP)).ownKey, (await targetsOf()).named(APP).ownKey);
});

test("an own key covers what Lake does not trace, and no more", async () => {
  async function keys(files, request) {
    const { named } = await targetsOf(files, request);
    return [APP, ".lake/build/data.txt"].map((name) => named(name).ownKey);
  }
  const base = await keys();
  const changes = async (...how) => (await keys(...how)).map((key, index) => key !== base[index]);
  assert.deepEqual(await changes({ "Main.lean": "def a := 1" }), [false, false]);
  assert.deepEqual(await changes({ "lakefile.lean": `${LAKEFILE}def more := 1\n` }), [false, true]);
  assert.deepEqual(await changes({ "lake-cache.toml": 'extra-inputs = ["Main.lean"]' }), [false, true]);
  const weak = LAKEFILE.replace("package demo", 'package demo where weakLeancArgs := #["-DA"]');
  assert.deepEqual(await changes({ "lakefile.lean": weak }), [true, true]);
  assert.deepEqual(await changes({ "lean-toolchain": "leanprover/lean4:v4.25.0" }), [true, true]);
  assert.deepEqual(await changes({}, { env: { LEAN_CC: process.execPath } }), [true, true]);

  // `CC` counts only for a toolchain without a compiler of its own.
  const elan = writeFiles(scratchDir(), { "toolchains/leanprover--lean4---v4.24.0/lib/lean/Init.olean": "" });
  assert.deepEqual(await changes({}, { env: { CC: process.execPath } }), [false, false]);
  assert.deepEqual(await changes({}, { env: { CC: process.execPath, ELAN_HOME: elan } }), [true, true]);
});

test("a wrong `native` is refused with the choices", async () => {
  await assert.rejects(targetsOf({ "lake-cache.toml": 'native = "off"' }), { hint: /no-executables or none/ });
});
