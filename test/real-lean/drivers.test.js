import assert from "node:assert/strict";
import { test } from "node:test";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const newMachine = () => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir() } });
const packageOf = (files) =>
  writeFiles(scratchDir(), { "lean-toolchain": `leanprover/lean4:v${realLean}\n`, ".gitignore": ".lake\n", ...files });

test("a dependency's lint driver is linked once, and a pin in a fresh clone holds it", needsLean(33), async () => {
  const dependency = packageOf({
    "lakefile.toml": 'name = "dep"\n[[lean_exe]]\nname = "tool"\nroot = "Tool"\n',
    "Tool.lean": 'def main := IO.println "linted"\n',
  });
  commitAll(dependency);
  const origin = packageOf({
    "lakefile.toml": `name = "app"\ndefaultTargets = ["App"]\nlintDriver = "dep/tool"\n[[require]]\nname = "dep"\ngit = ${JSON.stringify(dependency)}\n[[lean_lib]]\nname = "App"\n`,
    "App.lean": "prelude\n",
  });
  assert.match((await newMachine().run(origin, ["exec", "--", "lake", "lint"])).stderr, /Lake will compile 2 modules/);
  commitAll(origin);
  const [plain, needed, pinned] = [1, 2, 3].map(() => scratchDir());
  for (const dir of [plain, needed, pinned]) git(dir, "clone", "--quiet", origin, ".");

  await newMachine().json(plain, ["get"]);
  assert.doesNotMatch(await runLake(newMachine(), plain, "lint"), /Built/);
  const { stdout, stderr } = await newMachine().run(needed, ["exec", "--needed", "--", "lake", "lint"]);
  assert.match(stdout, /linted/);
  assert.doesNotMatch(stdout + stderr, /Built/);
  const { cached, targets } = await newMachine().json(pinned, ["pin", "v1"]);
  assert.deepEqual({ cached, targets }, { cached: 1, targets: 2 });
});
