import assert from "node:assert/strict";
import { test } from "node:test";
import { createMachine } from "../support/commands.js";
import { copyProject, editModule } from "../support/stand-in-lake/index.js";
import { namesIn, serverPerFile, testsOnEachLake } from "./fixtures.js";

const server = await serverPerFile();
let projects = 0;
const description = () => ({
  modules: { "Demo.A": ["Dep.Used"], "Demo.B": [] },
  dependencies: [
    { type: "git", name: `dep${++projects}`, modules: { "Dep.Used": [], "Dep.Idle": [], "Dep.Spare": [] } },
  ],
});
const reported = (outcome) => server.metric("lake_cache_reported_modules_total", { outcome });
const countsOf = ({ needed, unneeded, hits, restored }) => ({ needed, unneeded, hits, restored });

testsOnEachLake(server)("modules that nothing imports are no misses, here or on the server", async (team) => {
  const dir = team.project(description());
  team.lake.build(dir);
  const put = await team.run(dir, ["put", "--json"]);
  assert.match(put.stderr, /^3 modules uploaded, 0 already there, 0 skipped/m);
  const { skipped } = JSON.parse(put.stdout);
  assert.deepEqual(namesIn(skipped.filter(({ unneeded }) => unneeded)), ["Dep.Idle", "Dep.Spare"]);

  const before = [await server.lookups("miss"), await reported("missed")];
  const copy = copyProject(dir);
  assert.match((await team.run(copy, ["get"])).stdout, /^100% hit rate: 3 restored, 0 up to date, 0 missed/m);
  assert.deepEqual([await server.lookups("miss"), await reported("missed")], before);
  assert.deepEqual(team.lake.build(copy).built, []);
});

test("`get` restores all that the cache has, and `--needed` no more than the build's targets need", async () => {
  const dir = server.project(description());
  assert.equal((await server.run(dir, ["build", "--", "Demo", "+Dep.Idle"])).status, 0);

  const restoredBefore = await reported("restored");
  const all = await server.json(copyProject(dir), ["get"]);
  assert.deepEqual(countsOf(all), { needed: 3, unneeded: 2, hits: 3, restored: 4 });
  assert.equal((await reported("restored")) - restoredBefore, 3);
  const needed = await server.json(copyProject(dir), ["get", "--needed"]);
  assert.deepEqual(countsOf(needed), { needed: 3, unneeded: 0, hits: 3, restored: 3 });
  assert.deepEqual(namesIn((await server.json(copyProject(dir), ["get", "Dep.Spare"])).missed), ["Dep.Spare"]);

  const copy = copyProject(dir);
  editModule(copy, "Demo.B", "def edited := 1");
  const { stdout } = await server.run(copy, ["build", "--needed", "--", "+Demo.A"]);
  assert.match(stdout, /^100% hit rate: 2 restored/m);
  const status = await server.json(copy, ["status", "--needed"]);
  assert.deepEqual([status.hits, namesIn(status.missed)], [2, ["Demo.B"]]);
});

test("--no-deps uploads the root alone", async () => {
  const dir = server.project(description());
  const machine = createMachine({ server, env: { LAKE_CACHE_SCOPE: "root-alone" } });
  editModule(dir, "Demo.B", "def alone := 1");
  assert.match(
    (await machine.run(dir, ["build", "--no-deps"])).stdout,
    /2 modules uploaded.*0 already there, 0 skipped/,
  );
  const { uploaded, present } = await machine.json(dir, ["put", "--no-deps"]);
  assert.deepEqual([uploaded, present], [0, 2]);
  assert.equal((await machine.json(dir, ["put"])).uploaded, 1);
});
