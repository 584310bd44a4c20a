import assert from "node:assert/strict";
import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { needsOfLakeCommand } from "#client/lake/arguments.js";
import { sketchDistance, sketchOf } from "#protocol/sketch.js";
import { createMachine } from "../support/commands.js";
import { writeFiles } from "../support/scratch.js";
import { copyProject, editModule, moduleFiles, writeProject } from "../support/stand-in-lake/index.js";
import { standInCommand } from "../support/stand-in-lake/programs.js";
import { sharedServer, uploadedProject } from "./support/fixtures.js";

const server = sharedServer();

test("exec restores, uploads what its command builds, and ends with the command's status", async () => {
  const dir = copyProject(await uploadedProject(server));
  editModule(dir, "Demo.Side");
  const [lake, ...args] = [...standInCommand("lake"), "build"];
  const script = `require("child_process").execFileSync(${JSON.stringify(lake)}, ${JSON.stringify(args)}); process.exit(process.env.LAKE_CACHE_TOKEN ? 1 : 7)`;
  const { status, stdout, stderr } = await createMachine({ server }).run(dir, [
    "exec",
    "--",
    process.execPath,
    "-e",
    script,
  ]);
  assert.equal(status, 7);
  assert.equal(stdout, "");
  assert.match(stderr, /3 restored.*1 module uploaded/s);
  assert.match((await createMachine({ server }).run(dir, ["exec", "--", "no such"])).stderr, /no program no such/);
});

test("exec restores no reader of variables for a command that may set them", async () => {
  const dir = writeFiles(writeProject({ name: "reader", modules: { "Demo.A": [] } }), {
    "lake-cache.toml": 'extra-env = ["MODE"]\n',
  });
  assert.match((await createMachine({ server }).run(dir, ["build"])).stdout, /1 module uploaded/);
  const said = async (...command) =>
    (await createMachine({ server }).run(copyProject(dir), ["exec", "--", ...command])).stderr;
  assert.match(
    await said(process.execPath, "--version"),
    /Demo\.A misses: it reads variables, which the command may set/,
  );
  if (process.platform !== "win32") assert.match(await said("lake", "build"), /1 restored/);
});

test("what lake test, lint and exe need is read from their arguments, and not from their programs'", () => {
  const needs = (line) => needsOfLakeCommand(line.split(" "));
  assert.deepEqual(needs("-Ka=1 exe dep/tool -d x Foo").lakeArgs, ["-Ka=1", "dep/tool"]);
  assert.deepEqual(needs("-d sub lint -- Foo"), {
    lakeArgs: ["--dir=sub", "@"],
    drivers: ["lint"],
    buildsItself: false,
  });
  assert.deepEqual(needs("test").drivers, ["test"]);
  assert.deepEqual(needs("build A --wfail B"), { lakeArgs: ["A", "B"], drivers: [], buildsItself: true });
});

test("a sketch counts the lines that differ, whatever ends them", () => {
  const lines = Array.from({ length: 3000 }, (_, n) => `def a${n} := ${n}`);
  const distance = (other, end = "\n") =>
    sketchDistance(sketchOf(Buffer.from(lines.join("\n"))), sketchOf(Buffer.from(other.join(end))));
  assert.deepEqual(
    [distance(lines, "\r\n"), distance([...lines, "-- note"]), distance(["x", ...lines.slice(1)])],
    [0, 1, 2],
  );
});

test("without history, a comment costs one module though another branch has changed that file since", async () => {
  const main = await uploadedProject(server);
  const [theirs, mine] = [copyProject(main), copyProject(main)];
  editModule(theirs, "Demo.Base");
  await createMachine({ server }).run(theirs, ["build"]);
  appendFileSync(join(mine, "Demo/Base.lean"), "-- A comment.\n");
  await createMachine({ server }).json(mine, ["get"]);
  const topOf = (dir) => readFileSync(moduleFiles(dir, "Demo.Top").outputs.olean, "latin1");
  assert.notEqual(topOf(theirs), topOf(main));
  assert.equal(topOf(mine), topOf(main));
});
