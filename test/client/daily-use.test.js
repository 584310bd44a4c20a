import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parseLakeArgs, splitOffDir } from "#client/lake/arguments.js";
import { parsePs } from "#client/lake/processes.js";
import { readSavedEntries, saveEntries } from "#client/store/saved-entries.js";
import { createMachine } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, copyProject, editModule, wouldRebuild } from "../support/stand-in-lake/index.js";
import { sharedServer, uploadedProject } from "./support/fixtures.js";

const server = sharedServer();

test("one lake-cache.toml at the top serves every package, and get there restores them all", async () => {
  const top = scratchDir();
  for (const name of ["core", "apps/a/b/one"])
    cpSync(copyProject(await uploadedProject(server)), join(top, name), { recursive: true });
  commitAll(top);
  const machine = createMachine();
  assert.equal((await machine.run(top, ["init", server.url, "--ci", "github"])).status, 0);
  assert.deepEqual(readdirSync(join(top, ".github/workflows")), ["lake-cache-apps-a-b-one.yml", "lake-cache-core.yml"]);
  assert.ok(!existsSync(join(top, "core/lake-cache.toml")));
  const logins = JSON.stringify({
    version: 1,
    servers: { [server.url]: { token: server.token }, "https://other.invalid": { token: "t" } },
  });
  writeFiles(machine.env.LAKE_CACHE_CONFIG_HOME, { "logins.json": logins });

  assert.equal((await machine.json(top, ["status", "-d", "core"])).restored, 4);
  const { restored, needed } = await machine.json(top, ["get"]);
  assert.deepEqual({ restored, needed }, { restored: 8, needed: 8 });
  assert.deepEqual([wouldRebuild(join(top, "core")), wouldRebuild(join(top, "apps/a/b/one"))], [[], []]);

  writeFiles(top, { "lake-cache.toml": 'extra-inputs = ["data"]\n' });
  assert.match((await machine.run(join(top, "core"), ["get"])).stderr, /no lakefile beside it.*package's own folder/s);
});

test("the only login serves a project that names no server, and gets none of its builds", async () => {
  const dir = copyProject(await uploadedProject(server));
  const machine = createMachine();
  writeFiles(machine.env.LAKE_CACHE_CONFIG_HOME, {
    "logins.json": JSON.stringify({ version: 1, servers: { [server.url]: { token: server.token } } }),
  });
  assert.equal((await machine.json(dir, ["get"])).restored, 4);
  editModule(dir, "Demo.Side");
  assert.equal((await machine.run(dir, ["build"])).status, 0);
  assert.equal((await createMachine({ server }).json(copyProject(dir), ["get"])).missed.length, 1);
});

test("the summary leads with Lake's work, is one line when idle, and nothing with --quiet", async () => {
  const [machine, dir] = [createMachine({ server }), copyProject(await uploadedProject(server))];
  const { stdout, stderr } = await machine.run(dir, ["get", "--quiet"]);
  assert.equal(stdout + stderr, "");
  assert.equal((await machine.run(dir, ["get"])).stdout, "Lake has nothing to compile: 4 modules are up to date.\n");
  editModule(dir, "Demo.Middle");
  assert.match(
    (await machine.run(dir, ["get"])).stdout,
    /^Lake will compile 1 module, and perhaps 1 more\.\n50% hit rate: 0 restored, 2 up to date, 1 unconfirmed, 1 missed;/,
  );
  assert.match((await machine.run(dir, ["build", "--wfail"])).stderr, /lake-cache build -- --wfail/);
});

test("Lake's -d is taken out in each spelling, and the value of --package is no target", () => {
  for (const spelling of [["-d", "a b"], ["-da b"], ["--dir", "a b"], ["--dir=a b"]])
    assert.deepEqual(splitOffDir(["-K", "-d", ...spelling, "Foo", "--", "-dx"]), {
      dir: "a b",
      rest: ["-K", "-d", "Foo", "--", "-dx"],
    });
  assert.deepEqual(parseLakeArgs(["--package", "dep", "Foo"]).targets, ["Foo"]);
});

test("the listing of ps gives names and ages, and leaves zombies out", () => {
  const text =
    "  10  1 S+ 1-02:03:04 /Users/a b/bin/lake build\n  11 10 Z  00:01 (lean)\n  12 10 R  00:07 /x/lean A.lean -o /p/A.olean\n";
  assert.deepEqual(
    parsePs(text, 0).map(({ pid, parent, name, startedAt }) => ({ pid, parent, name, startedAt })),
    [
      { pid: 10, parent: 1, name: "lake", startedAt: -93_785_000 },
      { pid: 12, parent: 10, name: "lean", startedAt: -8000 },
    ],
  );
});

test("an offline get reads the two newest replies for a module, and old ones go", async () => {
  const [home, cache] = [scratchDir(), { url: "http://127.0.0.1:1", cache: "default" }];
  const folder = () => join(home, "entries-2", readdirSync(join(home, "entries-2"))[0]);
  const dated = new Set();
  for (let n = 0; n < 140; n++) {
    const entries = [{ body: `${n}`, scope: "trusted", uploader: "u", uploadedAt: n }];
    saveEntries(home, cache, [
      { build: { key: `${n}`, ownKey: "own" }, reply: { bytes: Buffer.from(JSON.stringify({ entries })) } },
    ]);
    for (const name of readdirSync(folder()).filter((it) => !dated.has(it) && dated.add(it)))
      utimesSync(join(folder(), name), n, n);
  }
  assert.equal(readdirSync(folder()).length, 128);
  const found = await readSavedEntries(home, cache, "ownKeys", new Set(["own"]));
  assert.deepEqual(
    found.map(({ body }) => body),
    ["139", "138"],
  );
  rmSync(home, { recursive: true });
});
