// Hard links are safe only as long as Lake replaces its outputs, and never writes into one.
import assert from "node:assert/strict";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { buildFolder } from "../client/support/fixtures.js";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { copyProject } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const newMachine = (env) => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });
const base = (value) => ({ "App/Base.lean": `module\npublic def base := ${value}\n` });
const hashFiles = (dir) =>
  Object.fromEntries(Object.entries(buildFolder(dir)).filter(([path]) => /\.hash$/.test(path)));

test("Lake rebuilds in one of two linked checkouts, and no branch is built twice", needsLean(33), async () => {
  const origin = writeFiles(scratchDir(), {
    "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
    "lakefile.toml": 'name = "app"\ndefaultTargets = ["App"]\n[[lean_lib]]\nname = "App"\n',
    "App.lean": "import App.Base\ndef app := base + 1\n",
    ...base(1),
  });
  assert.equal((await newMachine().run(origin, ["build"])).status, 0);

  const machine = newMachine({ LAKE_CACHE_LINK: "hardlink" });
  const [busy, quiet] = [copyProject(origin), copyProject(origin)];
  for (const dir of [busy, quiet]) assert.equal((await machine.json(dir, ["get"])).restored, 2);
  assert.deepEqual(hashFiles(quiet), hashFiles(origin));
  for (const path of Object.keys(hashFiles(origin)).filter((it) => /\.(olean.*|ir)\.hash$/.test(it))) {
    assert.ok(statSync(join(quiet, ".lake/build", path.replace(/\.hash$/, ""))).nlink >= 3, path);
  }
  const before = buildFolder(quiet);
  await runLake(machine, busy, "build", "--no-build");

  writeFiles(busy, base(2));
  assert.match(await runLake(machine, busy, "build"), /Built App\.Base.*Built App/s);
  assert.deepEqual(buildFolder(quiet), before);

  const built = readFileSync(join(busy, ".lake/build/ir/App/Base.c"));
  for (const value of [1, 2]) {
    const { restored } = await machine.json(writeFiles(busy, base(value)), ["get"]);
    assert.equal(restored, 2);
    await runLake(machine, busy, "build", "--no-build");
  }
  assert.deepEqual(readFileSync(join(busy, ".lake/build/ir/App/Base.c")), built);
  await runLake(machine, quiet, "build", "--no-build", "--rehash");
  assert.deepEqual(buildFolder(quiet), before);
});
