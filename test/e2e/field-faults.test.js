// What has gone wrong for users of other caches, through the built commands.
import assert from "node:assert/strict";
import {
  appendFileSync,
  chmodSync,
  copyFileSync,
  existsSync,
  linkSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { scratchDir, writeFiles } from "../support/scratch.js";
import {
  build,
  copyProject,
  editModule,
  FAILING_LINE,
  moduleFiles,
  wouldRebuild,
} from "../support/stand-in-lake/index.js";
import {
  assertSameOutputs,
  CHAIN,
  namesIn,
  reasonFor,
  serverPerFile,
  snapshot,
  testsOnEachLake,
  uniqueProject,
} from "./fixtures.js";

const server = await serverPerFile();
const published = await server.publish();
const onEachLake = testsOnEachLake(server);
const ALL = Object.keys(CHAIN).sort();
const oleanOf = (dir, name) => moduleFiles(dir, name).outputs.olean;

onEachLake("a checkout with CRLF line ends hits what one with LF uploaded", async (team) => {
  const copy = copyProject(await team.published());
  for (const path of Object.keys(snapshot(copy)).map((file) => join(copy, file))) {
    writeFileSync(path, readFileSync(path, "utf8").replaceAll("\n", "\r\n"));
  }
  assert.equal((await team.json(copy, ["get"])).restored, 4);
  assert.deepEqual(team.lake.wouldRebuild(copy), []);
});

test("put does not believe a .hash file", async () => {
  const dir = uniqueProject();
  build(dir);
  const other = copyProject(dir);
  build(other, { salt: "other" });
  copyFileSync(oleanOf(other, "Demo.B"), oleanOf(dir, "Demo.B"));
  assert.deepEqual(wouldRebuild(dir), [], "Lake is fooled");
  assert.deepEqual(namesIn((await server.json(dir, ["put"])).skipped), ["Demo.B", "Demo.C"]);
});

onEachLake("get leaves no old .hash or .ltar beside what it restores", async (team) => {
  const original = await team.published();
  const copy = copyProject(original);
  editModule(copy, "Demo.A", "def older := 2");
  team.lake.build(copy);
  copyFileSync(moduleFiles(original, "Demo.A").source, moduleFiles(copy, "Demo.A").source);
  const ltar = moduleFiles(copy, "Demo.A").outputs.c.replace(/c$/, "ltar");
  writeFileSync(ltar, "older outputs");
  await team.json(copy, ["get"]);
  assert.deepEqual(
    [team.lake.wouldRebuild(copy), team.lake.wouldRebuild(copy, { rehash: true }), existsSync(ltar)],
    [[], [], false],
  );
});

onEachLake("get mends a wrong .hash beside a module that it leaves in place", async (team) => {
  const copy = copyProject(await team.published());
  team.lake.build(copy);
  writeFileSync(`${oleanOf(copy, "Demo.A")}.hash`, "1234567890123456");
  assert.deepEqual(team.lake.wouldRebuild(copy), ["Demo.B", "Demo.C"]);
  await team.json(copy, ["get"]);
  assert.deepEqual(team.lake.wouldRebuild(copy), []);
});

test("after a toolchain bump, put skips the old outputs and get replaces them", async () => {
  const dir = uniqueProject({ lean: "4.24.0" });
  build(dir);
  writeFiles(dir, { "lean-toolchain": "leanprover/lean4:v4.29.0\n" });
  const { uploaded, skipped } = await server.json(dir, ["put"]);
  assert.deepEqual([uploaded, namesIn(skipped)], [0, ALL]);
  assert.match(reasonFor(skipped, "Demo.A"), /4\.24\.0/);

  const bumped = copyProject(dir);
  build(bumped);
  await server.json(bumped, ["put"]);
  assert.equal((await server.json(dir, ["get"])).restored, 4);
  assert.deepEqual(wouldRebuild(dir), []);
});

test("the project is found from a folder inside it, wherever it lies in a repository", async () => {
  const copy = copyProject(published, join(scratchDir(), "paper", "lean"));
  assert.equal((await server.json(join(copy, "Demo"), ["get", "B.lean"])).restored, 2);
  assert.deepEqual(wouldRebuild(copy), ["Demo.Alone", "Demo.C"]);
});

test("a missing or empty lean-toolchain is an error", async () => {
  const copy = copyProject(published);
  for (const spoil of [truncateSync, rmSync]) {
    spoil(join(copy, "lean-toolchain"));
    const { status, stderr } = await server.run(copy, ["keys"]);
    assert.equal(status, 2);
    assert.match(stderr, /lean-toolchain/);
  }
});

onEachLake("of a failed or cancelled build, only whole modules that match their traces are uploaded", async (team) => {
  const dir = team.project({ modules: { ...CHAIN, "Demo.Cut": [], "Demo.NoC": [], "Demo.NoTrace": [] } });
  team.lake.build(dir);
  editModule(dir, "Demo.B", FAILING_LINE);
  team.lake.build(dir);
  truncateSync(oleanOf(dir, "Demo.Cut"), 120);
  rmSync(moduleFiles(dir, "Demo.NoC").outputs.c);
  rmSync(moduleFiles(dir, "Demo.NoTrace").trace);
  const { uploaded, skipped } = await team.json(dir, ["put"]);
  assert.deepEqual([uploaded, namesIn(skipped)], [2, ["Demo.B", "Demo.C", "Demo.Cut", "Demo.NoC", "Demo.NoTrace"]]);
});

onEachLake("a read-only hard link is replaced, and its other name keeps its bytes and mode", async (team) => {
  const original = await team.published();
  const copy = copyProject(original);
  editModule(copy, "Demo.A", "def older := 2");
  team.lake.build(copy);
  copyFileSync(moduleFiles(original, "Demo.A").source, moduleFiles(copy, "Demo.A").source);
  const artifact = join(scratchDir(), "artifact.olean");
  linkSync(oleanOf(copy, "Demo.A"), artifact);
  chmodSync(artifact, 0o444);
  const bytes = readFileSync(artifact);
  await team.json(copy, ["get"]);
  assertSameOutputs(copy, original, ALL);
  assert.deepEqual([readFileSync(artifact), statSync(artifact).mode & 0o777], [bytes, 0o444]);
});

onEachLake("the same outputs from another folder or commit make no new archive", async (team) => {
  const archives = () => server.metric("lake_cache_stored_objects");
  const dir = await team.publish({ modules: { "Demo.First": [], "Demo.Second": ["Demo.First"] } });
  const before = await archives();
  assert.ok(before > 0);
  const copy = copyProject(dir);
  team.lake.build(copy);
  assert.equal((await team.json(copy, ["put"])).present, 2);
  editModule(copy, "Demo.First", "-- a remark");
  team.lake.build(copy);
  assert.equal((await team.json(copy, ["put"])).uploaded, 2);
  assert.equal(await archives(), before);
});

test("of two builds that differ in bytes, get takes a set that Lake accepts", async () => {
  const whole = await server.publish({}, { salt: "whole" });
  const partial = copyProject(whole);
  build(partial, { salt: "partial", targets: ["Demo.B"] });
  assert.equal((await server.json(partial, ["put"])).uploaded, 2);
  const copy = copyProject(whole);
  assert.equal((await server.json(copy, ["get"])).restored, 4);
  assert.deepEqual(wouldRebuild(copy), []);
});

onEachLake("each miss has a reason, and the hits are what Lake keeps", async (team) => {
  const copy = copyProject(await team.published());
  editModule(copy, "Demo.B", "def more := 2");
  const { restored, missed, modules } = await team.json(copy, ["get"]);
  assert.deepEqual([restored, [...namesIn(missed), ...modules.unconfirmed]], [2, team.lake.wouldRebuild(copy)]);
  assert.match(reasonFor(missed, "Demo.B"), /source|changed/);
  assert.match((await team.json(copy, ["why", "Demo.C"])).reason, /Demo.B/);
});

onEachLake("a file that a module includes, or that the project declares, is part of its key", async (team) => {
  const modules = {
    "Demo.Includes": { body: 'def text := include_str "text.txt"' },
    "Demo.Reads": [],
    "Demo.Alone": [],
  };
  const settings = '[[modules]]\nmatch = "Demo.Reads"\nextra-inputs = ["table.csv"]\n';
  const files = { "Demo/text.txt": "one", "table.csv": "1,2\n", "lake-cache.toml": settings };
  const copy = copyProject(await team.publish({ modules, files }));
  for (const file of ["Demo/text.txt", "table.csv"]) appendFileSync(join(copy, file), "more");
  assert.deepEqual(namesIn((await team.json(copy, ["get"])).missed), ["Demo.Includes", "Demo.Reads"]);
});

onEachLake("put skips a module whose included file has changed, which Lake does not notice", async (team) => {
  const modules = { "Demo.Includes": { body: 'def text := include_str "text.txt"' }, "Demo.Alone": [] };
  const dir = team.project({ modules, files: { "Demo/text.txt": "one" } });
  team.lake.build(dir);
  utimesSync(oleanOf(dir, "Demo.Includes"), 1e9, 1e9);
  writeFiles(dir, { "Demo/text.txt": "two" });
  assert.deepEqual(team.lake.wouldRebuild(dir), []);
  assert.deepEqual(namesIn((await team.json(dir, ["put"])).skipped), ["Demo.Includes"]);
});

test("a variable that the project declares is part of the key", async () => {
  const files = { "lake-cache.toml": '[[modules]]\nmatch = "Demo.C"\nextra-env = ["DEMO_MODE"]\n' };
  const dir = uniqueProject({ files });
  assert.equal((await server.run(dir, ["build"])).status, 0);
  assert.deepEqual((await server.json(copyProject(dir), ["get"])).missed, []);
  const copy = copyProject(dir);
  assert.deepEqual(namesIn((await server.json(copy, ["get"], { DEMO_MODE: "fast" })).missed), ["Demo.C"]);
});

test("an excluded module and its importers are neither uploaded nor restored", async () => {
  const files = { "lake-cache.toml": 'exclude = ["Demo.B"]\n' };
  const dir = uniqueProject({ files });
  build(dir);
  assert.deepEqual(namesIn((await server.json(dir, ["put"])).skipped), ["Demo.B", "Demo.C"]);
  const copy = writeFiles(copyProject(published), files);
  await server.json(copy, ["get"]);
  assert.deepEqual(wouldRebuild(copy), ["Demo.B", "Demo.C"]);
});

test("modules that differ only in letter case are reported where the file system ignores it", async (t) => {
  if (existsSync(join(published, "LAKEFILE.TOML"))) return t.skip("the upload needs a file system that keeps case");
  const copy = copyProject(await server.publish({ modules: { "Demo.Set": [], "Demo.SET": [], "Demo.Alone": [] } }));
  // Such a file system is recognised by finding the lakefile under another spelling.
  symlinkSync("lakefile.toml", join(copy, "LAKEFILE.TOML"));
  const { restored, missed } = await server.json(copy, ["get"]);
  assert.deepEqual([restored, namesIn(missed)], [1, ["Demo.SET", "Demo.Set"]]);
  assert.match(reasonFor(missed, "Demo.Set"), /letter case/);
  assert.ok(!existsSync(oleanOf(copy, "Demo.Set")) && !existsSync(oleanOf(copy, "Demo.SET")));
});

test("every part of a `module` file comes back byte for byte", async () => {
  for (const lean of ["4.24.0", "4.29.0", "4.35.0"]) {
    const modules = {
      "Demo.A": { isModule: true, body: "public def shown := 1\ndef hidden := 2" },
      "Demo.B": { isModule: true, imports: ["public import Demo.A", "import all Demo.A"] },
      "Demo.C": { isModule: true, imports: ["public meta import Demo.B"] },
      "Demo.Legacy": ["Demo.C"],
    };
    const dir = await server.publish({ lean, modules });
    const copy = copyProject(dir);
    await server.json(copy, ["get"]);
    assert.ok("olean.private" in moduleFiles(copy, "Demo.A").outputs);
    assertSameOutputs(copy, dir, Object.keys(modules));
    assert.deepEqual(wouldRebuild(copy), []);
  }
});
