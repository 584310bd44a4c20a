import assert from "node:assert/strict";
import { existsSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { listFiles } from "#client/support/files.js";
import { createMachine, startServer } from "../support/commands.js";
import { writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule, moduleFiles, wouldRebuild } from "../support/stand-in-lake/index.js";
import { builtProject, CHAIN, missCodes, sharedServer, uploadedProject } from "./support/fixtures.js";

const server = sharedServer();
const skipCodes = ({ skipped }) => [...new Set(skipped.map(({ code }) => code))];
const fresh = (at = server) => createMachine({ server: at });
const salt = "the same bytes each time";

test("a branch's own scope and key are not trusted on the next branch", async () => {
  const [origin, machine] = [builtProject(), fresh()];
  const { signingKey, publicKey } = await machine.json(origin, ["keygen"]);
  await fresh().json(origin, ["put", "--scope", "pr-1"], { LAKE_CACHE_SIGNING_KEY: signingKey });
  const dir = writeFiles(copyProject(origin), {
    "lake-cache.toml": `scope = "pr-1"\ntrusted-keys = ["${publicKey}"]\n`,
  });
  assert.equal((await machine.json(dir, ["get"])).restored, 4);
  editModule(dir, "Demo.Top", "def mine := 1");
  build(dir);

  rmSync(join(dir, "lake-cache.toml"));
  for (const flags of [[], ["--assume-built"]]) {
    const put = await machine.json(dir, ["put", ...flags]);
    assert.deepEqual([put.uploaded, skipCodes(put)], [0, ["from-other-scope"]]);
  }
  assert.equal((await machine.json(dir, ["status"])).hits, 0);
  assert.deepEqual(wouldRebuild(dir), []);
  const { stderr } = await machine.run(dir, ["get", "Demo.Side"]);
  assert.match(stderr, /Removed the build of Demo\.\w+, which .* the scope pr-1, and 3 more/);
  assert.equal(wouldRebuild(dir).length, 4);
  assert.equal((await machine.json(dir, ["get", "--scope", "pr-1"])).restored, 4);
});

test("a token's scope is remembered while the server is down", async () => {
  const own = await startServer();
  const { token } = await fresh(own).json(".", ["token", "create", "--permission", "write", "--scope", "pr-2"]);
  const [origin, machine] = [builtProject(), fresh({ url: own.url, token })];
  await fresh({ url: own.url, token }).json(origin, ["put"]);
  const dir = copyProject(origin);
  await machine.json(dir, ["get"]);
  await own.stop();
  assert.equal((await machine.json(dir, ["get"])).upToDate, 4);
});

test("a purge holds in checkouts, in local stores and offline, until the build is compiled again", async () => {
  const origin = copyProject(builtProject());
  build(origin, { salt });
  const [builder, reader, dir] = [fresh(), fresh(), copyProject(origin)];
  await builder.json(origin, ["put"]);
  await reader.json(dir, ["get"]);
  const { modules } = await builder.json(origin, ["keys"]);
  await builder.json(origin, ["purge", "--package", modules[0].package, "--module", "Demo.Middle"]);

  for (const [machine, checkout] of [
    [builder, origin],
    [reader, dir],
  ]) {
    const put = await machine.json(checkout, ["put"]);
    assert.deepEqual([put.uploaded, skipCodes(put)], [0, ["revoked"]]);
    assert.deepEqual(Object.keys(missCodes(await machine.json(checkout, ["get"]))), ["Demo.Middle"]);
    assert.ok(!existsSync(moduleFiles(checkout, "Demo.Middle").outputs.olean));
    assert.ok("Demo.Middle" in missCodes(await machine.json(copyProject(origin), ["get", "--offline"])));
  }
  build(origin, { salt });
  assert.equal((await builder.json(origin, ["put"])).uploaded, 1);
  assert.equal((await reader.json(dir, ["get"])).hits, 4);
  assert.equal((await builder.json(origin, ["get"])).upToDate, 4);
});

test("a purge that only frees space leaves checkouts alone, and they may upload again", async () => {
  const [dir, machine] = [await uploadedProject(server), fresh()];
  const { modules } = await machine.json(dir, ["keys"]);
  await machine.json(dir, ["purge", "--package", modules[0].package, "--no-revoke"]);
  assert.equal((await machine.json(dir, ["get"])).upToDate, 4);
  assert.equal((await machine.json(dir, ["put"])).uploaded, 4);
});

test("an unpacked build folder is uploaded only by a put, and a dependency's only by name", async () => {
  const dep = { type: "git", name: `dep${process.pid}`, modules: { "Dep.A": [] } };
  const dir = builtProject({ ...CHAIN, "Demo.Base": ["Dep.A"] }, { dependencies: [dep] });
  const hourAgo = new Date(Date.now() - 3_600_000);
  for (const { path } of listFiles(join(dir, ".lake")))
    if (path.includes(join(".lake", "build"))) utimesSync(path, hourAgo, hourAgo);
  const machine = fresh();
  assert.match((await machine.run(dir, ["build"])).stdout, /0 modules uploaded, 0 already there, 5 skipped/);
  const put = await machine.json(dir, ["put", "--assume-built"]);
  assert.deepEqual([put.uploaded, skipCodes(put)], [4, ["from-other-tool"]]);
  assert.equal((await machine.json(dir, ["put", "--package", dep.name])).uploaded, 1);
});
