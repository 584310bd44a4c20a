import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, test } from "node:test";
import { createMachine, startServer } from "../support/commands.js";
import { scratchDir } from "../support/scratch.js";
import { build, copyProject, editModule, moduleFiles, wouldRebuild } from "../support/stand-in-lake/index.js";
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
const buildFolder = (dir) => join(dir, ".lake/build");

describe("keys", () => {
  test("needs no server, is the same at another path, and changes for an edited module and its importers", async () => {
    const keysOf = async (dir) => (await createMachine().json(dir, ["keys"])).modules;
    const before = await keysOf(published);
    assert.deepEqual(namesIn(before), Object.keys(CHAIN).sort());
    const copy = copyProject(published);
    editModule(copy, "Demo.B", "-- a remark");
    const changed = (await keysOf(copy)).filter(({ key }) => !before.some((other) => other.key === key));
    assert.deepEqual(namesIn(changed), ["Demo.B", "Demo.C"]);
  });
});

describe("get", () => {
  test("counts each module once in the server's metrics", async () => {
    const copy = copyProject(published);
    editModule(copy, "Demo.C", "def more := 2");
    const [hits, misses] = [await server.lookups("hit"), await server.lookups("miss")];
    await server.json(copy, ["get"]);
    assert.deepEqual([(await server.lookups("hit")) - hits, (await server.lookups("miss")) - misses], [3, 1]);
  });

  onEachLake("rewrites nothing that is in place, and leaves a missed module's files alone", async (team) => {
    const copy = copyProject(await team.published());
    await team.json(copy, ["get"]);
    editModule(copy, "Demo.C", "def more := 2");
    const before = snapshot(buildFolder(copy));
    const { restored, upToDate, missed } = await team.json(copy, ["get"]);
    assert.deepEqual([restored, upToDate, namesIn(missed)], [0, 3, ["Demo.C"]]);
    assert.deepEqual(snapshot(buildFolder(copy)), before);
  });

  for (const [what, target] of [
    ["a module", "Demo.B"],
    ["a file", "Demo/B.lean"],
  ]) {
    test(`narrows to ${what} and its imports`, async () => {
      const copy = copyProject(published);
      assert.equal((await server.json(copy, ["get", target])).restored, 2);
      assert.deepEqual(wouldRebuild(copy), ["Demo.Alone", "Demo.C"]);
    });
  }

  onEachLake("narrows to a folder, under srcDir and into buildDir", async (team) => {
    const modules = { "Demo.Base": [], "Demo.In.A": ["Demo.Base"], "Demo.In.B": [], "Demo.Out": ["Demo.In.A"] };
    const copy = copyProject(await team.publish({ modules, srcDir: "src", buildDir: ".lake/out", lakefile: "lean" }));
    assert.equal((await team.json(copy, ["get", "src/Demo/In"])).restored, 3);
    assert.deepEqual(team.lake.wouldRebuild(copy), ["Demo.Out"]);
  });

  onEachLake("restores traces that name nothing on the uploader's machine", async (team) => {
    const original = await team.published();
    const copy = copyProject(original);
    await team.json(copy, ["get"]);
    const trace = readFileSync(moduleFiles(copy, "Demo.B").trace, "utf8");
    for (const path of [original, "/home/builder"]) assert.ok(!trace.includes(path), trace);
  });

  test("prints plain lines, ending in the hit rate, when there is no terminal", async () => {
    const { status, stdout, stderr } = await server.run(copyProject(published), ["get"]);
    assert.equal(status, 0);
    assert.match(stdout + stderr, /100%/);
    for (const control of ["\r", "\u001b"]) assert.ok(!(stdout + stderr).includes(control));
  });
});

describe("status", () => {
  onEachLake("says what get would do, and changes nothing", async (team) => {
    const copy = copyProject(await team.published());
    team.lake.build(copy, { targets: ["Demo.A"] });
    editModule(copy, "Demo.C", "def more := 2");
    const [files, hits] = [snapshot(copy), await server.lookups("hit")];
    const { restored, upToDate, missed } = await team.json(copy, ["status"]);
    assert.deepEqual([snapshot(copy), await server.lookups("hit")], [files, hits]);

    const done = await team.json(copy, ["get"]);
    assert.deepEqual([restored, upToDate, missed], [done.restored, done.upToDate, done.missed]);
    assert.deepEqual([restored, upToDate, namesIn(missed)], [2, 1, ["Demo.C"]]);
  });
});

describe("put", () => {
  onEachLake("narrows to a module and its imports, and later sends only the rest", async (team) => {
    const dir = team.project();
    team.lake.build(dir);
    assert.equal((await team.json(dir, ["put", "Demo.B"])).uploaded, 2);
    const { uploaded, present } = await team.json(dir, ["put"]);
    assert.deepEqual([uploaded, present], [2, 2]);
  });

  for (const lean of ["4.7.0", "4.12.0", "4.20.0", "4.24.0", "4.29.0"]) {
    test(`Lean ${lean}: skips a module edited since its build, and its importers`, async () => {
      const dir = uniqueProject({ lean });
      build(dir);
      editModule(dir, "Demo.B", "def more := 2");
      const { uploaded, skipped } = await server.json(dir, ["put"]);
      assert.deepEqual([uploaded, namesIn(skipped)], [2, ["Demo.B", "Demo.C"]]);
    });
  }

  test("an import cycle costs its modules and their importers, not the run", async () => {
    const dir = uniqueProject({
      modules: { ...CHAIN, "Demo.X": ["Demo.Y"], "Demo.Y": ["Demo.X"], "Demo.Z": ["Demo.Y"] },
    });
    build(dir, { targets: Object.keys(CHAIN) });
    const { uploaded, skipped } = await server.json(dir, ["put"]);
    assert.deepEqual([uploaded, namesIn(skipped)], [4, ["Demo.X", "Demo.Y", "Demo.Z"]]);
    assert.match(reasonFor(skipped, "Demo.X"), /cycle/);
  });
});

describe("the server", () => {
  test("keeps what it acknowledged through kill -9", async (t) => {
    const first = await startServer();
    await createMachine({ server: first }).json(published, ["put"]);
    await first.stop("SIGKILL");
    const second = await startServer({ dataDir: first.dataDir });
    t.after(() => second.stop());
    const copy = copyProject(published);
    await createMachine({ server: second }).json(copy, ["get"]);
    assertSameOutputs(copy, published, Object.keys(CHAIN));
  });
});

describe("exit statuses", () => {
  test("2 for wrong usage or settings", async () => {
    for (const [cwd, args, env, message] of [
      [published, ["get", "--no-such-flag"], {}, /--no-such-flag/],
      [published, ["get", "Demo.Absent"], {}, /Demo\.Absent/],
      [published, ["get"], { LAKE_CACHE_URL: undefined }, /LAKE_CACHE_URL/],
      [scratchDir(), ["get"], {}, /lakefile/],
    ]) {
      const { status, stderr } = await server.run(cwd, args, env);
      assert.equal(status, 2, stderr);
      assert.match(stderr, message);
    }
  });

  test("1 for a put without a token", async () => {
    const { status, stderr } = await server.run(published, ["put"], { LAKE_CACHE_TOKEN: undefined });
    assert.equal(status, 1);
    assert.match(stderr, /token/i);
  });

  test("with the server down: 0 and a warning for get, 1 for get --strict and for put", async () => {
    const gone = await startServer();
    await gone.stop();
    const copy = copyProject(published);
    const run = (dir, ...args) => createMachine({ server: gone }).run(dir, args);
    const results = await Promise.all([run(copy, "get"), run(copy, "get", "--strict"), run(published, "put")]);
    assert.deepEqual(
      results.map(({ status }) => status),
      [0, 1, 1],
    );
    for (const { stderr } of results) assert.match(stderr, /127\.0\.0\.1/);
    assert.ok(!existsSync(dirname(moduleFiles(copy, "Demo.A").trace)));
  });
});
