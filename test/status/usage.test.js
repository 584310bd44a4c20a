// What takes a cache's space, and which scopes it has.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { forgetActivity } from "#server/status/forget-activity.js";
import { isKnownEmpty, similarScopes } from "#server/status/scopes.js";
import { usageRoutes } from "#server/status/usage-routes.js";
import { StoreError } from "#server/stores/store-error.js";
import { githubRules, pullRequest, startIssuer } from "../access/issuer.js";
import { createToken } from "../access/tokens.js";
import { builtProject } from "../client/support/fixtures.js";
import { makeArtifact } from "../stock/support/lake-client.js";
import { makeLtar } from "../stock/support/ltar.js";
import { makeFileName } from "../stock/support/mathlib-client.js";
import { startStockServer } from "../stock/support/stock-server.js";
import { createMachine } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { copyProject } from "../support/stand-in-lake/index.js";
import { ADMIN_TOKEN, sampleModule, startTestServer } from "../support/test-server.js";

const read = async (client, path) => (await client.request("get", path).expect(200)).body;
const namesOf = (list) => list.map(({ name }) => name);
const sumOf = (shares) => shares.reduce((sum, { bytes }) => sum + bytes, 0);

function moduleOf(pkg, version, name, options) {
  const module = sampleModule(name, options);
  module.entry.body = module.entry.body.replace('"sample"', JSON.stringify(pkg)).replace("v4.24.0", version);
  return module;
}

/** A count waits a moment after the one before it, and may outlast the request that started it. */
async function countedAfter(client, time) {
  let usage;
  await waitUntil("the cache is counted", async () => {
    ({ usage } = await read(client, "/usage"));
    return usage?.countedAt >= time;
  });
  return usage;
}

test("every stored byte is in one share of each grouping, and a shared archive counts once", async (t) => {
  const server = await startTestServer(t);
  const fork = await createToken(server.url, { permission: "write", scope: "pr-1", name: "Fork" });
  const big = moduleOf("mathlib", "v4.33.0", "Big", { size: 500_000 });
  const own = moduleOf("proofs", "v4.32.0", "Own", { size: 30_000 });
  await server.client({ token: fork.token }).put([own]);
  await server.client().put([big, own, moduleOf("mathlib", "v4.33.0", "Twin", { archive: big.archive })]);
  await server
    .client({ token: fork.token })
    .publish([moduleOf("other", "v4.33.0", "Borrowed", { archive: big.archive }).entry]);
  await server.client().upload([Buffer.alloc(7000)]);
  const artifact = makeArtifact();
  await server.http
    .put(`/lake/default/artifacts/a/b/${artifact.hash}.art`)
    .auth(ADMIN_TOKEN, { type: "bearer" })
    .send(artifact.bytes)
    .expect(200);

  const usage = await countedAfter(server.client(), Date.now());
  const { storedBytes, entries } = (await server.client().request("put").send({})).body;
  assert.deepEqual([usage.bytes, usage.entries], [storedBytes, entries]);
  assert.deepEqual(usage.withoutPackage, { lake: artifact.bytes.length, mathlib: 0, unnamed: 7000 });
  const packaged = storedBytes - 7000 - artifact.bytes.length;
  assert.deepEqual([usage.package, usage.toolchain, usage.scope, usage.uploader].map(sumOf), [
    packaged,
    packaged,
    storedBytes,
    storedBytes,
  ]);
  const roughly = (shares) =>
    shares.map(({ name, label, bytes, entries }) => `${label ?? name} ${Math.round(bytes / 10_000)} ${entries}`);
  assert.deepEqual(roughly(usage.package), ["mathlib 50 2", "proofs 6 2", "other 0 1"]);
  assert.deepEqual(roughly(usage.toolchain), ["leanprover/lean4:v4.33.0 50 3", "leanprover/lean4:v4.32.0 6 2"]);
  assert.deepEqual(roughly(usage.uploader), ["admin 54 3", "Fork 3 2"]);

  const { stdout } = await createMachine({ server: { url: server.url, token: ADMIN_TOKEN } }).run(scratchDir(), [
    "cache",
    "usage",
  ]);
  assert.match(stdout, /^50\d kB +8\d% +2 +mathlib$/m);
  assert.match(stdout, /^7\.0 kB +1% +0 +\(archives with no entry\)$/m);
  assert.match(stdout, new RegExp(`${fork.id} \\(Fork\\)$`, "m"));
});

test("an unchanged cache is not read again, and a full index does not hide the count", async (t) => {
  const server = await startTestServer(t);
  await server.client().put([sampleModule("A")]);
  const snapshots = t.mock.method(server.core.ledger.partition("default").journal, "snapshot");
  const first = await countedAfter(server.client(), Date.now());
  assert.deepEqual([(await read(server.client(), "/usage")).usage, snapshots.mock.callCount()], [first, 1]);

  await server.client().put([sampleModule("B")]);
  t.mock.method(server.stores.index, "write", () => Promise.reject(new StoreError("index", "full", { full: true })));
  assert.equal((await countedAfter(server.client(), Date.now())).entries, 2);
});

test("the daily count goes on after a cache that cannot be read", async (t) => {
  const server = await startTestServer(t);
  await server.client({ cache: "broken" }).request("put").send({}).expect(200);
  const { journal } = server.core.ledger.partition("broken");
  t.mock.method(journal, "snapshot", () => Promise.reject(new StoreError("blobs", "down")));
  let countAll;
  const every = (_ms, _doing, task) => {
    countAll = task;
  };
  await usageRoutes({
    ...server,
    every,
    onStop: (_doing, task) => t.after(task),
    stopping: new AbortController().signal,
  });

  await countAll();
  await waitUntil("the next cache is counted", () => isKnownEmpty(server.stores.index, "default", "pr-1"));
  assert.ok(server.logs.some(({ msg }) => msg.endsWith("the daily count of broken")));
});

test("a reviewer finds a pull request's scope and restores its builds, and is told of a slip", async (t) => {
  const issuer = await startIssuer();
  t.after(issuer.stop);
  const config = join(writeFiles(scratchDir(), { rules: githubRules(issuer.url, "default") }), "rules");
  const server = await startTestServer(t, { args: ["--oidc-config", config] });
  await server.client().request("put").send({ public: true }).expect(200);
  const dir = builtProject();
  await createMachine({ server: { url: server.url, token: await issuer.sign(pullRequest(412)) } }).json(dir, ["put"]);
  await server.client({ token: await issuer.sign(pullRequest(41)) }).put([sampleModule("Other")]);

  const reviewer = createMachine({ server: { url: server.url } });
  const { scopes } = await reviewer.json(dir, ["scope", "list", "#412"]);
  assert.deepEqual(
    scopes.map(({ label, uploader }) => [label, uploader]),
    [["acme/proofs#412", undefined]],
  );
  const clone = copyProject(dir);
  const slip = await reviewer.run(clone, ["get", "--scope", "pr-412"]);
  assert.ok(slip.stderr.includes(`mistyped. Did you mean ${scopes[0].name} (acme/proofs#412)?`), slip.stderr);
  assert.match(slip.stdout, /^0% hit rate/m);
  const right = await reviewer.run(clone, ["get", "--scope", scopes[0].name]);
  assert.deepEqual([/^\d+%/m.exec(right.stdout)[0], right.stderr], ["100%", ""]);
});

test("the list of scopes follows purges and outlives the index, and a scoped token sees only its own", async (t) => {
  const server = await startTestServer(t);
  const admin = server.client();
  for (const scope of ["kept", "purged"]) await server.client({ scope }).put([sampleModule(scope)]);
  const { token } = await createToken(server.url, { permission: "write", scope: "unused" });
  assert.deepEqual(namesOf((await read(admin, "/scopes")).scopes).sort(), ["kept", "purged"]);
  assert.deepEqual((await read(server.client({ token }), "/scopes")).scopes, []);
  const isCalledEmpty = async (caller) => (await read(server.client(caller), "/scopes/check")).empty;
  assert.equal(await isCalledEmpty({ token, scope: "unused" }), false);

  await admin.post("/purge", { scope: "purged" });
  await countedAfter(admin, Date.now());
  assert.equal(await isCalledEmpty({ scope: "purged" }), true);
  const machine = createMachine({ server: { url: server.url, token: ADMIN_TOKEN } });
  assert.match((await machine.run(scratchDir(), ["purge", "--scope", "kpt"])).stderr, /Did you mean kept\?/);
  await forgetActivity(server.stores.index, "default");
  assert.equal(await isCalledEmpty({ scope: "kept" }), false);
  await countedAfter(admin, 0);
  assert.deepEqual(
    (await read(admin, "/scopes")).scopes.map(({ name, entries }) => [name, entries]),
    [["kept", 1]],
  );
});

test("files that the mirror fetched take space, but are no scope to choose", async (t) => {
  const server = await startStockServer(t);
  await server.client().request("put").send({ public: true }).expect(200);
  await server.client({ scope: "pr-1" }).put([sampleModule("A")]);
  const [file, bytes] = [makeFileName(), makeLtar()];
  server.upstream.files.set(`/mathlib4-master/f/${file}`, bytes);
  await server.http.get(`/mathlib/default/f/${file}`).expect(200);

  const usage = await countedAfter(server.client(), Date.now());
  assert.deepEqual([usage.withoutPackage.mathlib, sumOf(usage.scope)], [bytes.length, usage.bytes]);
  const machine = createMachine({ server: { url: server.url, token: ADMIN_TOKEN } });
  assert.deepEqual(namesOf((await machine.json(scratchDir(), ["scope", "list"])).scopes), ["pr-1"]);
  assert.deepEqual(await read(server.client({ scope: "upstream" }), "/scopes/check"), { empty: true, similar: [] });
});

test("a slip is matched by its numbers, or else by its spelling", () => {
  const [twelve, fix] = ["pr-refs-pull-12-merge-3c1f0a9be2d47c6a21b0", "branch-fix-simp-0a9be2d47c6a1b083c1f"];
  const scopes = [twelve, fix, "pr-21", "forks"].map((name) => ({ name }));
  const cases = {
    pr12: [twelve],
    [twelve.slice(0, -2)]: [twelve],
    "pr-13": [],
    "fix-simp": [fix],
    frks: ["forks"],
    main: [],
  };
  for (const [typed, expected] of Object.entries(cases))
    assert.deepEqual(namesOf(similarScopes(typed, scopes)), expected, typed);
});
