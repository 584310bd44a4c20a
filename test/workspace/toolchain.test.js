import assert from "node:assert/strict";
import { join, toNamespacedPath } from "node:path";
import { test } from "node:test";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { keysOf, LAKEFILE, load, manifest, pathEntry, project, rev, scriptedLake, under } from "./projects.js";

const withToolchain = (text, more) => ({ "lean-toolchain": text, "Demo.lean": "", ...more });
const nameOf = async (dir, request) => (await load(dir, request)).workspace.toolchain.name;

function lean(githash, version = "4.24.0") {
  const about = `Lean (version ${version}, x86_64-unknown-linux-gnu, commit ${githash}, Release)\n`;
  return scriptedLake((args) => ({ stdout: args.includes("--githash") ? `${githash}\n` : about }));
}

test("a toolchain is normalised as elan does, however the file was saved", async () => {
  const full = "leanprover/lean4:v4.24.0";
  for (const text of ["4.24.0", "v4.24.0", "leanprover/lean4:4.24.0", ` ${full} \r\nignored`, `\uFEFF${full}`]) {
    assert.equal(await nameOf(project(withToolchain(text))), full);
  }
  assert.equal(
    await nameOf(project(withToolchain("nightly-2024-05-01"))),
    "leanprover/lean4-nightly:nightly-2024-05-01",
  );
});

test("a missing or empty lean-toolchain is an error, and one in a folder above serves", async () => {
  await assert.rejects(load(project(withToolchain(null))), { code: "no-toolchain", blame: "usage" });
  await assert.rejects(load(project(withToolchain("\nv4.24.0"))), { code: "bad-toolchain", message: /is empty/ });
  await assert.rejects(load(project(withToolchain("v4.24.0 # new"))), { code: "bad-toolchain" });
  const top = writeFiles(scratchDir(), { "lean-toolchain": "v4.20.0", "sub/lakefile.toml": LAKEFILE });
  assert.equal(await nameOf(join(top, "sub")), "leanprover/lean4:v4.20.0");
});

test("ELAN_TOOLCHAIN wins over `elan override`, and that over the file", async () => {
  const dir = project();
  const ELAN_HOME = writeFiles(scratchDir(), {
    "settings.toml": `[overrides]\n${JSON.stringify(toNamespacedPath(dir))} = "v4.21.0"\n`,
  });
  assert.equal(await nameOf(dir, { env: { ELAN_HOME } }), "leanprover/lean4:v4.21.0");
  assert.equal(await nameOf(dir, { env: { ELAN_HOME, ELAN_TOOLCHAIN: "v4.22.0" } }), "leanprover/lean4:v4.22.0");
});

test("a floating toolchain is keyed on Lean's githash", async () => {
  for (const name of ["stable", "leanprover/lean4:nightly", "my-build", "owner/repo:lean-toolchain"]) {
    await assert.rejects(load(project(withToolchain(name))), { code: "floating-toolchain", message: /not installed/ });
  }
  const stable = withToolchain("stable");
  const { key, workspace } = await load(project(stable), { lake: lean(rev(1)) });
  assert.deepEqual(workspace.toolchain, { name: "leanprover/lean4:stable", version: "4.24.0", githash: rev(1) });
  assert.notDeepEqual(await keysOf(stable, { lake: lean(rev(2)) }), key);
  assert.deepEqual(await keysOf(stable, { env: { LEAN_GITHASH: rev(1) } }), key);
});

test("LEAN_GITHASH changes keys, unless it is the true githash", async () => {
  const files = withToolchain("v4.24.0");
  const plain = await keysOf(files);
  assert.deepEqual(await keysOf(files, { lake: lean(rev(1)), env: { LEAN_GITHASH: rev(1) } }), plain);
  const { key, workspace } = await load(project(files), { lake: lean(rev(1)), env: { LEAN_GITHASH: "mine" } });
  assert.notDeepEqual(key, plain);
  assert.equal(workspace.toolchain.tracedGithash, "mine");
});

for (const [toolchain, libDir, files] of [
  ["nightly-2023-06-10", "build/lib"],
  ["v4.2.0", "build/lib"],
  ["v4.3.0-rc1", "build/lib"],
  ["v4.3.0-rc2", ".lake/build/lib"],
  ["nightly-2024-06-01", ".lake/build/lib"],
  ["v4.17.0", ".lake/build/lib"],
  ["nightly-2025-02-15", ".lake/build/lib", { ".lake/build/lib/Demo.olean": "" }],
  ["nightly-2025-02-15", ".lake/build/lib/lean", { ".lake/build/lib/lean/Demo.olean": "" }],
  ["v4.18.0-rc1", ".lake/build/lib/lean"],
  ["v5.0.0", ".lake/build/lib/lean"],
]) {
  test(`${toolchain} keeps outputs in ${libDir}`, async () => {
    const dir = project(withToolchain(toolchain, files));
    const { workspace, warnings } = await load(dir);
    assert.deepEqual([workspace.packages[0].libDir, warnings], [join(dir, libDir), []]);
  });
}

test("a layout that nothing shows is assumed aloud", async () => {
  assert.match((await load(project(withToolchain("nightly-2025-02-15")))).warnings[0], /is assumed/);
});

test("a dependency is built with the root's toolchain", async () => {
  const dependency = under("dep", { "lakefile.toml": LAKEFILE, ...withToolchain("v4.2.0") });
  const dir = project({
    "lakefile.toml": 'name = "top"',
    "lake-manifest.json": manifest(pathEntry("demo", "dep")),
    ...dependency,
  });
  const { key, module } = await load(dir);
  assert.equal(module.Demo.package.libDir, join(dir, "dep/.lake/build/lib/lean"));
  assert.deepEqual(key, await keysOf(withToolchain("v4.24.0")));
});
