// What a build's files do not show: where they came from, what they read, and which archive holds them.
import assert from "node:assert/strict";
import { cpSync, readFileSync, renameSync, rmSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { RECORDS_FILE } from "#client/checkout/records.js";
import { get, put } from "#client/index.js";
import { readBuild } from "#client/kinds/module/disk/read-build.js";
import { readCheckedJson } from "#client/support/checked-files.js";
import { createMachine } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule, moduleFiles } from "../support/stand-in-lake/index.js";
import { cacheClient } from "../support/test-server.js";
import { builtProject, flatModules, missCodes, outputsOf, sharedServer, uploadedProject } from "./support/fixtures.js";
import { changeBody, changeEntries, startProxy } from "./support/proxy.js";

const server = sharedServer();
const run = (dir, args, env) => createMachine({ server, env }).json(dir, args);
const skipCodes = ({ skipped }) => [...new Set(skipped.map(({ code }) => code))];
const recordsOf = (dir, name = "Demo.Base") => join(dirname(dirname(moduleFiles(dir, name).trace)), RECORDS_FILE);
const ONE = { "Demo.Only": [] };

/** The entries under a project's keys in this scope. */
async function entriesOf(dir, scope) {
  const keys = (await run(dir, ["keys"])).modules.map(({ key }) => key);
  return (await cacheClient(server.url, { ...server, scope }).lookup(keys)).map(({ body }) => ({ body }));
}

test("records that are written in several pieces are all read back, with their origins", async () => {
  const dir = copyProject(await uploadedProject(server, { modules: flatModules(70) }));
  await run(dir, ["get"]);
  const { records, incoming } = readCheckedJson(recordsOf(dir, "Demo.M0"));
  assert.deepEqual(records.map(([name]) => name).sort(), Object.keys(flatModules(70)).sort());
  assert.deepEqual([...new Set(records.map(([, { origin }]) => origin.type))], ["downloaded"]);
  assert.deepEqual(incoming, []);
  assert.equal((await run(dir, ["get", "--offline"])).upToDate, 70);
});

test("an entry that lists honest files and names another archive is neither restored nor passed on", async () => {
  const honest = builtProject(ONE);
  const evil = copyProject(honest);
  build(evil, { salt: "p00000000" });
  await run(evil, ["put"]);
  await run(honest, ["put", "--scope", "honest"]);
  const [[evilEntry], [honestEntry]] = [await entriesOf(evil), await entriesOf(honest, "honest")];
  const { archive, files } = JSON.parse(evilEntry.body);
  const sizes = (list) => list.map(({ size }) => size);
  assert.deepEqual(sizes(files), sizes(JSON.parse(honestEntry.body).files), "only the digests give it away");
  await cacheClient(server.url, server).publish([changeBody(honestEntry, (body) => ({ ...body, archive }))]);

  const victim = copyProject(honest);
  await run(victim, ["get"]);
  assert.deepEqual(
    outputsOf(victim),
    outputsOf(evil),
    "the forgery is passed over for the entry that is true to its list",
  );

  rmSync(recordsOf(honest, "Demo.Only"));
  assert.equal((await run(honest, ["put"])).uploaded, 1);
  editModule(honest, "Demo.Only", "-- a remark");
  const kept = outputsOf(honest);
  const [salt] = readFileSync(join(honest, "lakefile.toml"), "utf8").match(/p[0-9a-f]{8}/);
  build(honest, { salt });
  assert.deepEqual(outputsOf(honest), kept);
  await run(honest, ["put"]);
  const [later] = await entriesOf(honest);
  assert.deepEqual(JSON.parse(later.body).archive, JSON.parse(honestEntry.body).archive);
});

test("put neither packs nor hashes what get has just restored", async () => {
  const dir = copyProject(await uploadedProject(server, { modules: ONE }));
  const options = { cwd: dir, env: createMachine({ server }).env };
  await get(options);
  const text = readFileSync(recordsOf(dir, "Demo.Only"), "latin1");
  const phases = new Set();
  const { present } = await put({ ...options, onProgress: ({ phase }) => phases.add(phase) });
  assert.deepEqual([present, phases.has("uploading")], [1, false]);
  const [[, record]] = JSON.parse(text.slice(64)).records;
  const stem = (path) => path.replace(/\.\w+$/, "");
  const { olean, c } = moduleFiles(dir, "Demo.Only").outputs;
  // A digest that is not the file's can come only from the record.
  const known = { ...record, files: record.files.map((file) => ({ ...file, sha256: "recalled" })) };
  const read = readBuild({ stems: { lib: stem(olean), ir: stem(c) }, isModuleFile: false, known });
  assert.deepEqual(new Set(read.files.map(({ sha256 }) => sha256)), new Set(["recalled"]));
});

async function restoredFromFork() {
  const origin = builtProject();
  await run(origin, ["put", "--scope", "pr-7"]);
  const dir = copyProject(origin);
  assert.equal((await run(dir, ["get", "--scope", "pr-7"])).restored, 4);
  return dir;
}

for (const [mishap, after] of Object.entries({
  "on a machine with another local store": (dir) => dir,
  "after the checkout was moved"(dir) {
    const moved = join(scratchDir(), "moved");
    renameSync(dir, moved);
    return moved;
  },
  "in a copy of the checkout"(dir) {
    const copy = scratchDir();
    cpSync(dir, copy, { recursive: true });
    return copy;
  },
  "when the records were left behind"(dir) {
    rmSync(recordsOf(dir));
    return dir;
  },
  "when the records are damaged"(dir) {
    truncateSync(recordsOf(dir), 100);
    return dir;
  },
})) {
  test(`what came from a fork's scope stays out of the trusted one ${mishap}`, async () => {
    const dir = after(await restoredFromFork());
    for (let time = 0; time < 2; time++) {
      const result = await run(dir, ["put"]);
      assert.deepEqual([result.uploaded, skipCodes(result)], [0, ["from-other-scope"]]);
    }
    rmSync(join(dir, ".lake/build"), { recursive: true });
    build(dir);
    assert.equal((await run(dir, ["put"])).uploaded, 4);
  });
}

test("a get that is killed as it writes leaves no build of unknown origin", async (t) => {
  const origin = builtProject();
  await run(origin, ["put", "--scope", "pr-8"]);
  const dir = copyProject(origin);
  let announced;
  const proxy = await startProxy(t, server, ({ path }, forward) => {
    if (path.includes("/download")) announced ??= readFileSync(recordsOf(dir));
    return forward();
  });
  await createMachine({ server: proxy }).json(dir, ["get", "--scope", "pr-8"]);
  // All the files, and the records as they were before any was written.
  writeFileSync(recordsOf(dir), announced);
  const { skipped } = await createMachine({ server: proxy }).json(dir, ["put"]);
  assert.deepEqual(new Set(skipped.map(({ reason }) => reason)), new Set(["was downloaded from the scope pr-8"]));
});

test("an included file is judged by its content: a touch changes nothing, and an older file does", async () => {
  const modules = { "Demo.Reads": { body: 'def text := include_str "text.txt"' } };
  const dir = await uploadedProject(server, { modules, files: { "Demo/text.txt": "one" } });
  const [path, future] = [join(dir, "Demo/text.txt"), new Date(Date.now() + 60_000)];
  utimesSync(path, future, future);
  assert.equal((await run(dir, ["put"])).present, 1);

  writeFiles(dir, { "Demo/text.txt": "two" });
  utimesSync(path, 1e9, 1e9);
  assert.deepEqual(skipCodes(await run(dir, ["put"])), ["untraced-input-changed"]);
  assert.deepEqual(missCodes(await run(dir, ["get"])), { "Demo.Reads": "extra-input-changed" });
});

test("build has Lake rebuild for a variable or weak argument that changed, and then no more", async () => {
  const dir = builtProject(ONE, { files: { "lake-cache.toml": 'extra-env = ["DEMO_MODE"]\n' } });
  async function compiles(mode) {
    const { status, stdout, stderr } = await createMachine({ server }).run(dir, ["build", "--no-put"], {
      DEMO_MODE: mode,
    });
    assert.equal(status, 0, stderr);
    return /Buil(t|ding) Demo.Only/.test(stdout);
  }
  assert.deepEqual([await compiles("quick"), await compiles("full"), await compiles("full")], [false, true, false]);
  assert.deepEqual(skipCodes(await run(dir, ["put"], { DEMO_MODE: "quick" })), ["untraced-input-changed"]);

  const lakefile = join(dir, "lakefile.toml");
  writeFileSync(lakefile, `weakLeanArgs = ["-j1"]\n${readFileSync(lakefile, "utf8")}`);
  assert.deepEqual([await compiles("full"), await compiles("full")], [true, false]);
});

test("a build that lacks an output which a later Lake adds is not uploaded, and an entry that dropped one is no hit", async (t) => {
  const withNewOutput = (text) => {
    const trace = JSON.parse(text);
    return JSON.stringify({ ...trace, outputs: { ...trace.outputs, x: "0000000000000001.x" } });
  };
  const dir = builtProject(ONE, { lean: "4.35.0" });
  await run(dir, ["put", "--scope", "earlier"]);
  const { trace } = moduleFiles(dir, "Demo.Only");
  writeFileSync(trace, withNewOutput(readFileSync(trace, "utf8")));
  for (const flags of [[], ["--assume-built"]]) {
    assert.deepEqual(skipCodes(await run(dir, ["put", ...flags])), ["output-unknown"]);
  }

  const proxy = await startProxy(
    t,
    server,
    changeEntries((entry) =>
      changeBody(entry, (body) => ({ ...body, traces: { trace: withNewOutput(body.traces.trace) } })),
    ),
  );
  const got = await createMachine({ server: proxy }).json(copyProject(dir), ["get", "--scope", "earlier"]);
  assert.deepEqual(missCodes(got), { "Demo.Only": "unknown-files" });
});
