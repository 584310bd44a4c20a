// Object files, libraries, executables and custom targets, with real Lake as the judge.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { before, describe, test } from "node:test";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const newMachine = (env) => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });
const toolchain = { "lean-toolchain": `leanprover/lean4:v${realLean}\n` };
const EXE = process.platform === "win32" ? ".exe" : "";
const output = (dir, name) => execFileSync(join(dir, ".lake/build/bin", name + EXE), { encoding: "utf8" }).trim();
const figures = ({ restored, upToDate, unconfirmed, missed }) => [restored, upToDate, unconfirmed, missed.length];
const codesOf = (list) => Object.fromEntries(list.map(({ target, code }) => [target.split("/").at(-1), code]));

function cloneOf(dir, files = {}) {
  const clone = scratchDir();
  git(clone, "clone", "--quiet", dir, ".");
  return writeFiles(clone, files);
}

describe("the project that `lake new` makes", needsLean(23), () => {
  const dir = join(scratchDir(), "hello");
  let put;
  before(async () => {
    const machine = newMachine();
    await runLake(machine, join(dir, ".."), "new", "hello");
    await runLake(machine, writeFiles(dir, toolchain), "build");
    commitAll(dir);
    put = await machine.json(dir, ["put"]);
  });

  test("has nothing left to build after `get`, and its program runs", async () => {
    assert.deepEqual([put.uploaded, put.targets], [3, { uploaded: 4, present: 0, skipped: [] }]);
    const [clone, machine] = [cloneOf(dir), newMachine()];
    assert.deepEqual(figures((await machine.json(clone, ["status"])).targets), [4, 0, 0, 0]);
    const got = await machine.json(clone, ["get"]);
    assert.deepEqual([figures(got), figures(got.targets)].flat(), [3, 0, 0, 0, 4, 0, 0, 0]);
    await runLake(machine, clone, "build", "--no-build");
    assert.equal(output(clone, "hello"), "Hello, world!");

    const again = await machine.json(clone, ["get", "--strict"], { LAKE_CACHE_TOKEN: "wrong" });
    assert.deepEqual(figures(again.targets), [0, 4, 0, 0]);
    assert.deepEqual((await machine.json(clone, ["put"])).targets, { uploaded: 0, present: 4, skipped: [] });

    const offline = cloneOf(dir);
    assert.equal((await machine.json(offline, ["get", "--offline"])).targets.restored, 4);
    assert.equal(output(offline, "hello"), "Hello, world!");
  });

  test("the setting leaves the executable, or all of them, to Lake", async () => {
    for (const [setting, restored] of Object.entries({ "no-executables": 3, none: 0 })) {
      const clone = cloneOf(dir);
      const got = await newMachine({ LAKE_CACHE_NATIVE: setting }).json(clone, ["get"]);
      assert.deepEqual([got.restored, ...figures(got.targets)], [3, restored, 0, 0, 0]);
      assert.ok(!existsSync(join(clone, ".lake/build/bin")));
    }
  });

  test("another compiler gets the modules alone, and `why` says so", async () => {
    const [clone, machine] = [cloneOf(dir), newMachine({ LEAN_CC: process.execPath })];
    const got = await machine.json(clone, ["get"]);
    assert.deepEqual([got.restored, got.targets.restored], [3, 0]);
    const answer = await machine.json(clone, ["why", `.lake/build/bin/hello${EXE}`]);
    assert.deepEqual([answer.hit, answer.code], [false, "never-uploaded"]);
    assert.equal((await newMachine().json(clone, ["why", `.lake/build/bin/hello${EXE}`])).code, "cached");
  });

  test("an entry that no trusted key signed is refused", async () => {
    const { publicKey } = await newMachine().json(dir, ["keygen"]);
    const clone = cloneOf(dir);
    const got = await newMachine({ LAKE_CACHE_TRUSTED_KEYS: publicKey }).json(clone, ["get"]);
    assert.deepEqual(codesOf(got.targets.missed), { [`hello${EXE}`]: "unsigned" });
    assert.ok(!existsSync(join(clone, ".lake/build/bin")));
  });

  test("a download is not signed, and nothing is written through a link", async () => {
    const [clone, elsewhere] = [cloneOf(dir), scratchDir()];
    mkdirSync(join(clone, ".lake/build"), { recursive: true });
    symlinkSync(elsewhere, join(clone, ".lake/build/bin"), "junction");
    const got = await newMachine().json(clone, ["get"]);
    assert.deepEqual(codesOf(got.targets.missed), { [`hello${EXE}`]: "cannot-write" });
    assert.deepEqual(readdirSync(elsewhere), []);

    const { signingKey } = await newMachine().json(dir, ["keygen"]);
    const { targets } = await newMachine({ LAKE_CACHE_SIGNING_KEY: signingKey }).json(clone, ["put"]);
    assert.deepEqual(new Set(targets.skipped.map(({ code }) => code)), new Set(["unverified-download"]));
  });

  test("a pin holds them, an audit passes them, and a purge removes one", async () => {
    const machine = newMachine();
    const pin = await machine.json(cloneOf(dir), ["pin", "v1"]);
    assert.deepEqual([pin.cached, pin.targets], [3, 4]);
    const { wrong, unchecked } = await machine.json(dir, ["audit"]);
    assert.deepEqual([wrong, unchecked], [[], []]);
    await machine.json(dir, ["pin", "v1", "--remove"]);
    await machine.json(dir, ["purge", "--module", `.lake/build/bin/hello${EXE}`]);
    assert.deepEqual(figures((await machine.json(cloneOf(dir), ["status"])).targets), [3, 0, 0, 1]);
  });
});
