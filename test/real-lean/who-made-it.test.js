import assert from "node:assert/strict";
import { chmodSync, cpSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { listFiles } from "#client/support/files.js";
import { serverPerFile, uniqueProject } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir } from "../support/scratch.js";
import { copyProject } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const newMachine = (env) => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });
const newProject = () => uniqueProject({ lean: realLean, modules: { "Demo.A": [] } });
const OBJECT = "+Demo.A:c.o";

describe("who made a build", needsLean(33), () => {
  test("a copy of a build folder was not compiled here, and one whose modes were changed was", async () => {
    const [dir, machine] = [newProject(), newMachine()];
    await runLake(machine, dir, "build");
    const copy = copyProject(dir);
    cpSync(join(dir, ".lake"), join(copy, ".lake"), { recursive: true });
    assert.match((await machine.run(copy, ["build"])).stdout, /0 modules uploaded, 0 already there, 1 skipped/);
    await sleep(600);
    for (const { path } of listFiles(join(dir, ".lake/build"))) chmodSync(path, statSync(path).mode | 0o020);
    assert.match((await newMachine().run(dir, ["build"])).stdout, /1 module uploaded/);
  });

  test("a scope's build that get removes does not come back through Lake's artifact cache", async () => {
    const origin = newProject();
    await newMachine().run(origin, ["build", "--scope", "pr-1"]);
    const [dir, machine] = [copyProject(origin), newMachine({ LAKE_ARTIFACT_CACHE: "true" })];
    assert.equal((await machine.json(dir, ["get", "--scope", "pr-1"])).restored, 1);
    await runLake(machine, dir, "build");
    await machine.json(dir, ["get"]);
    assert.match(await runLake(machine, dir, "build", "--wfail"), /Built Demo\.A/);
  });

  test("a scope's object file is removed though its record is lost, and one that is gone taints nothing", async () => {
    const origin = newProject();
    await newMachine().run(origin, ["build", "--scope", "pr-2", "--", OBJECT]);
    for (const lost of ["lib", "ir"]) {
      const [dir, machine] = [copyProject(origin), newMachine()];
      assert.equal((await machine.json(dir, ["get", "--scope", "pr-2"])).targets.restored, 1);
      rmSync(join(dir, ".lake/build", lost), { recursive: true });
      await machine.json(dir, ["get"]);
      assert.match(await runLake(machine, dir, "build", OBJECT), /Built Demo\.A:c\.o/, lost);
      assert.equal((await machine.json(dir, ["put", "--scope", `after-${lost}`])).targets.uploaded, 1, lost);
    }
  });
});
