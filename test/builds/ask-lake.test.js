import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { askLake } from "#client/lake/ask-lake.js";
import { editModule, moduleFiles } from "../support/stand-in-lake/index.js";
import { builtProject, CHAIN, codes, editTrace, inspect, replaceInFile, standInLake } from "./projects.js";

/** Only Lake can check a build by this version. */
const opaqueProject = () => builtProject({ lean: "4.18.0" });

test("one run, naming only the topmost modules, proves a tree that traces cannot", async () => {
  const dir = opaqueProject();
  assert.equal(codes(await inspect(dir)).A, "trace-opaque");
  const lake = standInLake();
  assert.deepEqual(new Set(Object.values(codes(await inspect(dir, { lake })))), new Set(["fresh"]));
  assert.deepEqual(lake.calls, [["build", "--no-build", "--rehash", "+C", "+Other"]]);
});

test("Lake is not asked what traces have decided", async () => {
  const dir = builtProject();
  editModule(dir, "B", "-- a remark");
  const lake = standInLake();
  assert.equal(codes(await inspect(dir, { lake })).B, "source-changed");
  assert.deepEqual(lake.calls, []);
});

test("Lake has the last word on what a lakefile's options are", async () => {
  const dir = builtProject({ leanOptions: { autoImplicit: false } });
  replaceInFile(join(dir, "lakefile.toml"), "false", "true");
  assert.equal(codes(await inspect(dir, { lake: standInLake() })).A, "settings-changed");
  const run = async () => ({ status: 0, stdout: "", stderr: "" });
  assert.equal(codes(await inspect(dir, { lake: { run } })).A, "fresh");
});

const B_IS_STALE = { A: "fresh", B: "lake-would-rebuild", C: "import-stale", Other: "fresh" };

test("a Lake that does not name the stale module is asked until it is found", async () => {
  const dir = opaqueProject();
  editModule(dir, "B", "-- a remark");
  assert.deepEqual(codes(await inspect(dir, { lake: standInLake() })), B_IS_STALE);
});

test("a Lake that names it is asked once more, about the rest", async () => {
  const dir = builtProject({ lean: "4.29.0" });
  for (const name of Object.keys(CHAIN)) editTrace(dir, name, ({ inputs: _, ...trace }) => ({ ...trace, new: 1 }));
  editModule(dir, "B", "-- a remark");
  const lake = standInLake();
  assert.deepEqual(codes(await inspect(dir, { lake })), B_IS_STALE);
  assert.equal(lake.calls.length, 2);
});

test("Lake is kept from believing a .hash file that hides a changed import", async () => {
  const dir = opaqueProject();
  appendFileSync(moduleFiles(dir, "A").outputs.olean, "other bytes");
  const builds = await inspect(dir, { lake: standInLake() });
  assert.equal(builds.B.reason.code, "lake-would-rebuild");
});

test("a Lake that fails, or cannot start, proves nothing and is quoted", async () => {
  const dir = opaqueProject();
  for (const run of [
    async () => ({ status: 1, stdout: "", stderr: "info: loading\nerror: no toolchain\n" }),
    () => Promise.reject(new Error("no toolchain")),
  ]) {
    const { C } = await inspect(dir, { lake: { run } });
    assert.deepEqual([C.state, C.reason.code], ["unproven", "lake-failed"]);
    assert.match(C.reason.message, /no toolchain$/);
  }
});

test("a Lake from before --rehash is asked without it", async () => {
  const lake = standInLake();
  const refusal = { status: 1, stdout: "", stderr: "error: unknown long option '--rehash'" };
  const run = async (args, cwd) => (args.includes("--rehash") ? refusal : lake.run(args, cwd));
  assert.equal((await inspect(opaqueProject(), { lake: { run } })).C.state, "fresh");
});

test("Lake's answer does not count for files that changed after they were read", async () => {
  const dir = opaqueProject();
  const lake = standInLake();
  const run = (args, cwd) => {
    appendFileSync(moduleFiles(dir, "C").outputs.c, "// rebuilt");
    return lake.run(args, cwd);
  };
  const builds = codes(await inspect(dir, { lake: { run } }));
  assert.deepEqual([builds.B, builds.C], ["fresh", "changed-meanwhile"]);
});

const manyModules = Array.from({ length: 10_000 }, (_, index) => ({
  name: `Some.Long.Module.Name${index}`,
  package: { kind: "root" },
  imports: [],
}));
const questions = { root: ".", modules: manyModules, affectedBy: (stale) => new Set(stale) };

test("many modules are split over command lines that a system accepts", async () => {
  const run = async (args) => ({ status: args.join(" ").length > 101_000 ? 126 : 0, stdout: "", stderr: "" });
  const answers = await askLake({ run }, questions);
  assert.deepEqual([answers.size, new Set(answers.values())], [10_000, new Set([undefined])]);
});

test("the search gives up on a tree that is out of date throughout", async () => {
  let runs = 0;
  const run = async () => ({ status: 3, stdout: `run ${++runs}`, stderr: "" });
  const answers = await askLake({ run }, questions);
  assert.equal(runs, 40);
  assert.match(answers.get(manyModules.at(-1)).reason.message, /run `lake build` first/);
});
