import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createMachine } from "../support/commands.js";
import { build, commitAll, copyProject, editModule, resolveDeps } from "../support/stand-in-lake/index.js";
import { namesIn, serverPerFile, testsOnEachLake, uniqueProject } from "./fixtures.js";

const server = await serverPerFile();
const farFolder = (dir) => join(dir, ".lake/packages/far");

/** `variant` goes into the dependencies' sources, so that no two tests share their keys. */
function withDependencies(variant) {
  const body = `def variant := "${variant}"`;
  return {
    modules: { "Demo.OnFar": ["Far.Y"], "Demo.OnNear": ["Near.Z"], "Demo.Alone": [] },
    dependencies: [
      { type: "git", name: "far", modules: { "Far.X": { body }, "Far.Y": ["Far.X"] } },
      { type: "path", name: "near", modules: { "Near.Z": { body } } },
    ],
  };
}

const published = await server.publish(withDependencies("shared"));
const onEachLake = testsOnEachLake(server, withDependencies("on each Lake"));

onEachLake("--package narrows to one package", async (team) => {
  const copy = copyProject(await team.published());
  assert.equal((await team.json(copy, ["get", "--package", "far"])).restored, 2);
  assert.deepEqual(team.lake.wouldRebuild(copy), ["Demo.Alone", "Demo.OnFar", "Demo.OnNear", "Near.Z"]);
});

test("without Lake, get serves the packages that are present, names the rest, and makes no folder for them", async () => {
  const copy = copyProject(published);
  const { status, stdout, stderr } = await createMachine({ server, lake: "none" }).run(copy, ["get", "--json"]);
  assert.equal(status, 0, stderr);
  assert.equal(JSON.parse(stdout).restored, 4);
  assert.match(stderr, /\bfar\b/);
  assert.ok(!existsSync(farFolder(copy)));
  assert.deepEqual(build(copy).built, ["Far.X", "Far.Y"]);
});

test("status does not fetch dependencies", async () => {
  const copy = copyProject(published);
  await server.json(copy, ["status"]);
  assert.ok(!existsSync(farFolder(copy)));
});

onEachLake("an edit in a path dependency misses there, and leaves its importers to Lake", async (team) => {
  const copy = copyProject(await team.published());
  editModule(copy, "Near.Z", "def more := 2");
  const { missed, modules } = await team.json(copy, ["get"]);
  assert.deepEqual([namesIn(missed), modules.unconfirmed], [["Near.Z"], ["Demo.OnNear"]]);
  assert.deepEqual(team.lake.wouldRebuild(copy), ["Demo.OnNear", "Near.Z"]);
});

onEachLake("a library built as a root is a hit as somebody's dependency", async (team) => {
  const dir = team.project(withDependencies("library"));
  team.lake.resolveDeps(dir);
  const library = copyProject(farFolder(dir));
  team.lake.build(library);
  await team.json(library, ["put"]);
  assert.equal((await team.json(dir, ["get"])).restored, 2);
  assert.deepEqual(team.lake.wouldRebuild(dir, { targets: ["Far"] }), []);
});

onEachLake("put skips a git dependency that is dirty, and its importers", async (team) => {
  const dir = team.project(withDependencies("dirty"));
  team.lake.resolveDeps(dir);
  editModule(dir, "Far.X", "def patch := 2");
  team.lake.build(dir);
  const { uploaded, skipped } = await team.json(dir, ["put"]);
  assert.deepEqual([uploaded, namesIn(skipped)], [3, ["Demo.OnFar", "Far.X", "Far.Y"]]);
});

test("put skips a git dependency that is off its pin, and its importers", async () => {
  const dir = uniqueProject(withDependencies("moved"));
  resolveDeps(dir);
  editModule(dir, "Far.X", "def patch := 2");
  build(dir);
  commitAll(farFolder(dir));
  const { uploaded, skipped } = await server.json(dir, ["put"]);
  assert.deepEqual([uploaded, namesIn(skipped)], [3, ["Demo.OnFar", "Far.X", "Far.Y"]]);
});

onEachLake("get counts no hit above a git dependency that has been edited", async (team) => {
  const copy = copyProject(await team.published());
  team.lake.resolveDeps(copy);
  editModule(copy, "Far.X", "def patch := 2");
  const { restored } = await team.json(copy, ["get"]);
  assert.deepEqual([restored, team.lake.wouldRebuild(copy)], [3, ["Demo.OnFar", "Far.X", "Far.Y"]]);
});
