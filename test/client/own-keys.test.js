// Builds that were made for another commit, and that Lake may keep here.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { generateKeys } from "#client/settings/signing.js";
import { createMachine } from "../support/commands.js";
import { scratchDir } from "../support/scratch.js";
import { build, commitAll, copyProject, editModule, git, writeProject } from "../support/stand-in-lake/index.js";
import { cacheClient } from "../support/test-server.js";
import { builtProject, sharedServer } from "./support/fixtures.js";
import { changeBody, startProxy } from "./support/proxy.js";

const server = sharedServer();
const run = (dir, args, options) => createMachine({ server, ...options }).json(dir, args);
const addLibrary = (dir) => appendFileSync(join(dir, "lakefile.toml"), '\n[[lean_lib]]\nname = "Extra"\n');
const rewrite = (path, from, to) => writeFileSync(path, readFileSync(path, "utf8").replaceAll(from, to));
const hex = (bytes) => randomBytes(bytes).toString("hex");

const chainOf = (length) =>
  Object.fromEntries(Array.from({ length }, (_, n) => [`Demo.M${n}`, n === 0 ? [] : [`Demo.M${n - 1}`]]));

/** Its outputs are the same wherever it is built. */
async function published(modules = chainOf(3), { putArgs = [], env, ...more } = {}) {
  const dir = writeProject({ name: `p${hex(4)}`, lean: "4.29.0", modules, ...more });
  build(dir);
  await run(dir, ["put", ...putArgs], { env });
  return dir;
}

async function entriesOf(dir) {
  const keys = (await run(dir, ["keys"])).modules.map(({ key }) => key);
  return (await cacheClient(server.url, server).lookup(keys)).map(({ body }) => ({ body }));
}

test("what Lake keeps above an edit goes up under the new key, with no archive, and only once Lake has", async () => {
  const dir = copyProject(await published());
  editModule(dir, "Demo.M0", "-- a remark");
  assert.deepEqual((await run(dir, ["get"])).modules.unconfirmed, ["Demo.M1", "Demo.M2"]);
  for (const flags of [[], ["--assume-built"]]) assert.equal((await run(dir, ["put", ...flags])).uploaded, 0);

  assert.deepEqual(build(dir).built, ["Demo.M0"]);
  const archives = await server.metric("lake_cache_stored_objects");
  assert.equal((await run(dir, ["put"])).uploaded, 3);
  assert.equal(await server.metric("lake_cache_stored_objects"), archives);
  assert.equal((await run(copyProject(dir), ["get"])).restored, 3);
});

test("a build from another pin is not uploaded under this one while the dependency is not there to compare", async () => {
  const dependencies = [{ type: "git", name: `far${hex(4)}`, modules: { "Far.X": [] } }];
  const origin = await published({ "Demo.A": ["Far.X"] }, { dependencies });
  const dir = copyProject(origin);
  const [{ rev }] = JSON.parse(readFileSync(join(dir, "lake-manifest.json"), "utf8")).packages;
  rewrite(join(dir, "lake-manifest.json"), rev, "a".repeat(40));
  const { restored, unconfirmed } = await run(dir, ["get"], { lake: "none" });
  assert.deepEqual([restored, unconfirmed], [0, 1]);
  assert.equal((await run(dir, ["put"], { lake: "none" })).uploaded, 0);
});

test("an importer is confirmed by Lake's hashes where only another build of its import is cached", async () => {
  const modules = {
    "Demo.A": { isModule: true },
    "Demo.B": { isModule: true, imports: ["Demo.A"] },
    "Demo.C": ["Demo.B"],
  };
  const dir = await published(modules);
  editModule(dir, "Demo.A", "def hidden := 2");
  build(dir, { targets: ["+Demo.A"] });
  await run(dir, ["put", "Demo.A"]);

  const copy = copyProject(dir);
  assert.deepEqual((await run(copy, ["status"])).modules.restored, ["Demo.A", "Demo.B"]);
  const { modules: got, missed } = await run(copy, ["get"]);
  // A file that is not a `module` hashes the private parts of all below it.
  assert.deepEqual([got.restored, missed.map(({ module }) => module)], [["Demo.A", "Demo.B"], ["Demo.C"]]);
  assert.deepEqual(build(copy).built, ["Demo.C"]);
});

test("the parent commit's builds are found under hundreds from other branches and toolchains", async () => {
  const origin = await published(chainOf(4));
  commitAll(origin);
  const parents = await entriesOf(origin);
  const others = Array.from({ length: 200 }, (_, branch) => {
    const builds = new Map(parents.map((_, n) => [`Demo.M${n}`, hex(16)]));
    return parents.map((entry) =>
      changeBody(entry, (body) => ({
        ...body,
        key: hex(32),
        build: builds.get(body.module),
        imports: body.imports.map(({ module }) => ({ module, build: builds.get(module) })),
        traces: { trace: JSON.stringify({ depHash: String(branch) }) },
        // Each branch has edited the base, and every other one has moved to a new toolchain.
        ...((body.module === "Demo.M0" || branch % 2) && { ownKey: hex(16) }),
        ...(branch % 2 && { inputs: { ...body.inputs, toolchain: `leanprover/lean4:v4.${branch}.1` } }),
      })),
    );
  });
  await cacheClient(server.url, server).publish(others.flat());

  editModule(origin, "Demo.M0", "-- a remark");
  commitAll(origin);
  const clone = scratchDir();
  git(clone, "clone", "--quiet", origin, ".");
  await run(clone, ["get"]);
  assert.deepEqual(build(clone).built, ["Demo.M0"]);
});

test("entries that state no own key serve while the lakefile is the same", async () => {
  const origin = await published(chainOf(3), { putArgs: ["--scope", "source"] });
  const source = cacheClient(server.url, { ...server, scope: "source" });
  const keys = (await run(origin, ["keys"])).modules.map(({ key }) => key);
  const entries = (await source.lookup(keys)).map(({ body }) => changeBody({ body }, ({ ownKey: _, ...rest }) => rest));
  const archives = await source.download(entries.map(({ body }) => JSON.parse(body).archive.digest));
  await cacheClient(server.url, server).put(
    entries.map((entry) => {
      const { digest } = JSON.parse(entry.body).archive;
      return { entry, digest, archive: archives.get(digest) };
    }),
  );
  const dir = copyProject(origin);
  editModule(dir, "Demo.M0", "-- a remark");
  await run(dir, ["get"]);
  assert.deepEqual(build(dir).built, ["Demo.M0"]);

  const edited = copyProject(origin);
  addLibrary(edited);
  assert.equal((await run(edited, ["get"])).missed.length, 3);
});

test("after a lakefile edit all is a hit, unless it changed options or arguments that Lake does not trace", async () => {
  const origin = await published();
  for (const [field, restored] of [
    ['moreLinkArgs = ["-s"]', 3],
    ['weakLeanArgs = ["-j1"]', 0],
    ['moreLeanArgs = ["-DmaxRecDepth=999"]', 0],
  ]) {
    const dir = copyProject(origin);
    writeFileSync(join(dir, "lakefile.toml"), `${field}\n${readFileSync(join(dir, "lakefile.toml"), "utf8")}`);
    const result = await run(dir, ["get"]);
    assert.deepEqual([result.restored, result.unconfirmed], [restored, 0], field);
  }
});

test("scopes and signatures bind as they do for keys", async () => {
  const { signingKey, publicKey } = generateKeys();
  const trusting = { env: { LAKE_CACHE_TRUSTED_KEYS: publicKey } };
  const restoredFrom = async (origin, args, options) => {
    const dir = copyProject(origin);
    addLibrary(dir);
    return (await run(dir, ["get", ...args], options)).restored;
  };
  const forks = await published(chainOf(3), { putArgs: ["--scope", "pr-1"] });
  assert.deepEqual([await restoredFrom(forks, []), await restoredFrom(forks, ["--scope", "pr-1"])], [0, 3]);
  assert.equal(await restoredFrom(await published(), [], trusting), 0);
  const signed = await published(chainOf(3), { env: { LAKE_CACHE_SIGNING_KEY: signingKey } });
  assert.equal(await restoredFrom(signed, [], trusting), 3);
});

test("the local store serves by own key too", async () => {
  const origin = await published();
  const machine = createMachine({ server });
  await machine.json(copyProject(origin), ["get"]);
  const dir = copyProject(origin);
  addLibrary(dir);
  editModule(dir, "Demo.M1", "-- a remark");
  await machine.json(dir, ["get", "--offline"]);
  assert.deepEqual(build(dir).built, ["Demo.M1"]);
});

test("a deep chain of imports takes no more requests than a short one", async (t) => {
  async function requestsFor(length) {
    const dir = copyProject(await published(chainOf(length)));
    editModule(dir, "Demo.M0", "-- a remark");
    const paths = [];
    const proxy = await startProxy(t, server, ({ path }, forward) => paths.push(path) && forward());
    assert.equal((await run(dir, ["get"], { server: proxy })).unconfirmed, length - 1);
    return paths.filter((path) => !path.endsWith("/download"));
  }
  assert.deepEqual(await requestsFor(60), await requestsFor(3));
});

test("builds on disk above an edit are not replaced by others that fit no better", async () => {
  const dir = builtProject(chainOf(3), { lean: "4.29.0" });
  const other = copyProject(dir);
  editModule(other, "Demo.M0", "def other := 2");
  build(other);
  await run(other, ["put"]);
  editModule(dir, "Demo.M0", "-- a remark");
  const { unconfirmed, bytes } = await run(dir, ["status"]);
  assert.deepEqual([unconfirmed, bytes], [2, 0]);
});

test("the server is told which edits cost the most importers", async (t) => {
  const dir = copyProject(await published({ "Demo.Leaf": [], ...chainOf(3) }));
  for (const name of ["Demo.Leaf", "Demo.M0"]) editModule(dir, name, "-- a remark");
  let causes;
  const proxy = await startProxy(t, server, ({ path, json }, forward) => {
    if (path.endsWith("/reports")) causes = json.causes;
    return forward();
  });
  await run(dir, ["get"], { server: proxy });
  assert.deepEqual(causes, [
    { module: "Demo.M0", importers: 2 },
    { module: "Demo.Leaf", importers: 0 },
  ]);
});
