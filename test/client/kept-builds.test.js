import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { createMachine } from "../support/commands.js";
import { writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule, moduleFiles, wouldRebuild } from "../support/stand-in-lake/index.js";
import { builtProject, CHAIN, outputsOf, sharedServer, uploadedProject } from "./support/fixtures.js";

const server = sharedServer();
const lean = "4.33.0";

/** Edits Demo.Base, and returns a function that changes between the two texts, as `git checkout` would. */
function branchOff(dir) {
  const { source } = moduleFiles(dir, "Demo.Base");
  const main = readFileSync(source);
  editModule(dir, "Demo.Base", "def feature := 1");
  const texts = { main, feature: readFileSync(source) };
  return (branch) => writeFileSync(source, texts[branch]);
}

const restoredBy = async (machine, dir, ...flags) => (await machine.json(copyProject(dir), ["get", ...flags])).restored;

for (const LAKE_CACHE_LINK of ["auto", "copy"]) {
  test(`what plain Lake built on a branch is back after a get on another (${LAKE_CACHE_LINK})`, async () => {
    const dir = copyProject(await uploadedProject(server, { lean }));
    const machine = createMachine({ server, env: { LAKE_CACHE_LINK } });
    await machine.json(dir, ["get"]);
    const switchTo = branchOff(dir);
    build(dir);
    const feature = outputsOf(dir);
    for (const branch of ["main", "feature"]) {
      switchTo(branch);
      const { restored, upToDate } = await machine.json(dir, ["get"]);
      assert.deepEqual([restored, upToDate, wouldRebuild(dir)], [3, 1, []], branch);
    }
    assert.deepEqual(outputsOf(dir), feature);
    // Its source was written before anything had seen the build.
    const { uploaded, skipped } = await machine.json(dir, ["put"]);
    assert.deepEqual([uploaded, skipped.map(({ module, code }) => [module, code])], [2, [["Demo.Base", "unproven"]]]);
  });
}

test("build keeps its builds with no server, and offline asks none", async () => {
  const dir = copyProject(builtProject(CHAIN, { lean }));
  const machine = createMachine();
  const first = await machine.run(dir, ["build"]);
  assert.match(first.stderr, /No cache server is set, so only the local store is used/);
  const switchTo = branchOff(dir);
  const second = await machine.run(dir, ["build", "--offline", "--url", "http://127.0.0.1:1"]);
  assert.deepEqual([first.status, second.status, second.stderr], [0, 0, ""]);
  switchTo("main");
  assert.equal((await machine.json(dir, ["get", "--offline"])).restored, 3);
  assert.deepEqual(wouldRebuild(dir), []);
});

test("what put saw is found by key and by own key, even if nothing could be uploaded", async () => {
  for (const [version, url] of [
    ["4.15.0", "http://127.0.0.1:1"],
    [lean, server.url],
  ]) {
    const dir = builtProject(CHAIN, { lean: version });
    const machine = createMachine({ server: { url } });
    assert.notEqual((await machine.run(dir, ["put"])).status, 0);
    const edited = copyProject(dir);
    editModule(edited, "Demo.Base", "-- a comment");
    const { restored, unconfirmed } = await machine.json(edited, ["get", "--offline"]);
    assert.deepEqual([restored, unconfirmed], [1, 2], version);
    // The server fails, or refuses.
    assert.equal(await restoredBy(machine, dir), 4, version);
  }
});

test("neither a download from an untrusted scope nor what was built on it answers for the trusted one", async () => {
  const origin = builtProject(CHAIN, { lean });
  await createMachine({ server }).json(origin, ["put", "Demo.Base", "--scope", "pr-1"]);
  const [machine, dir] = [createMachine({ server }), copyProject(origin)];
  await machine.json(dir, ["get", "--scope", "pr-1"]);
  await machine.json(dir, ["clean", "--all"]);
  assert.equal((await machine.run(dir, ["build", "--offline", "--scope", "pr-1"])).status, 0);

  const trusted = await machine.json(copyProject(origin), ["get", "--offline"]);
  assert.deepEqual([trusted.modules.restored, trusted.unconfirmed], [["Demo.Side"], 0]);
  assert.equal(await restoredBy(machine, origin, "--offline", "--scope", "pr-1", "--name", "other"), 1);
  const { publicKey } = await machine.json(dir, ["keygen"]);
  assert.equal(await restoredBy(machine, origin, "--offline", "--scope", "pr-1", "--trusted-keys", publicKey), 1);

  const copy = copyProject(origin);
  assert.equal((await machine.json(copy, ["get", "--offline", "--scope", "pr-1"])).restored, 4);
  const { uploaded, skipped } = await machine.json(copy, ["put"]);
  assert.deepEqual([uploaded, skipped.map(({ code }) => code)], [1, Array(3).fill("from-other-scope")]);
});

test("a build is not offered for other untraced inputs than it read", async () => {
  const modules = { "Demo.Base": { imports: [], body: 'def text := include_str "../data.txt"' } };
  const dir = builtProject(modules, { lean, files: { "data.txt": "old" } });
  const machine = createMachine();
  await machine.json(dir, ["get", "--offline"]);
  writeFiles(dir, { "data.txt": "new" });
  // Lake would keep the old build, and so the store sees it once more.
  await machine.json(dir, ["get", "--offline"]);
  const { restored, unconfirmed } = await machine.json(copyProject(dir), ["get", "--offline"]);
  assert.deepEqual([restored, unconfirmed], [0, 0]);
  assert.equal(await restoredBy(machine, writeFiles(dir, { "data.txt": "old" }), "--offline"), 1);
});
