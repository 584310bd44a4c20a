import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { test } from "node:test";
import { CachesReply } from "#protocol/admin-api.js";
import { collectAll } from "#server/maintenance/collect-all.js";
import { collectGarbage } from "#server/maintenance/collect-garbage.js";
import { StoreError } from "#server/stores/store-error.js";
import { waitUntil } from "../support/daemon.js";
import { sampleModule, startTestServer, uploadBody } from "../support/test-server.js";
import { isCommit, startCluster } from "./unreliable-stores.js";

const DAY = 86_400_000;
const inDays = (days) => ({ now: Date.now() + days * DAY });
const modulesNamed = (names) => [...names].map((name) => sampleModule(name, { size: 10_000 }));

/** Times of use are in milliseconds, so each step gets one of its own. */
async function inTurn(...steps) {
  for (const step of steps) {
    await step();
    const now = Date.now();
    await waitUntil("the clock moves", () => Date.now() > now);
  }
}

test("a cache over its cap loses what was used least recently, and a dry run only says so", async (t) => {
  const { client, core, server, stores } = await startCluster(t, { args: ["--max-size", "36kB"] });
  const modules = modulesNamed("ABCDE");
  const [a, b, c] = modules;
  await inTurn(
    ...modules.map((module) => () => client.put([module])),
    () => client.lookup([a.key], "get"),
    () => client.lookup([b.key], "inspect"),
    () => client.lookup([c.key], "put"),
  );

  const planned = await collectGarbage(core, "default", { dryRun: true });
  assert.equal((await client.stored(modules)).length, 5);
  assert.deepEqual(await collectGarbage(core, "default"), planned);
  assert.deepEqual(await client.stored(modules), ["A", "C", "E"]);
  assert.equal(stores.files("/objects/").length, 3);
  assert.equal(await server.metric("lake_cache_evicted_bytes_total", { reason: "size" }), planned.bytes);
  assert.ok((await server.metric("lake_cache_stored_bytes")) <= 0.9 * 36_000);
});

test("an archive lives while any entry names it", async (t) => {
  const { client, core, stores } = await startCluster(t);
  const first = sampleModule("A");
  const second = sampleModule("B", { archive: first.archive });
  await client.put([first, second]);
  await client
    .request("put", "/pins/release")
    .send({ keys: [second.key] })
    .expect(200);
  await collectGarbage(core, "default", inDays(100));
  assert.deepEqual(await client.stored([first, second]), ["B"]);

  await client.request("delete", "/pins/release").expect(204);
  await collectGarbage(core, "default", inDays(100));
  assert.deepEqual(stores.files("/objects/"), []);
});

test("pins are listed, beat the cap, and are the trusted scope's alone", async (t) => {
  const { client, core, server } = await startCluster(t, { args: ["--max-size", "1", "--untrusted-max-idle", "1d"] });
  const fork = server.client({ scope: "pr-1" });
  const modules = modulesNamed("AB");
  const keys = [modules[0].key];
  await client.put(modules);
  await fork.put([sampleModule("A", { variant: "fork" })]);
  const { body: pin } = await client.request("put", "/pins/v1.0").send({ keys }).expect(200);
  await client.request("get", "/pins").expect(200, { pins: [{ ...pin, name: "v1.0", keys: 1 }] });
  await fork.request("put", "/pins/mine").send({ keys }).expect(403);
  await fork.request("delete", "/pins/v1.0").expect(403);
  await client.request("delete", "/pins/v2.0").expect(404);

  await collectGarbage(core, "default", inDays(2));
  assert.deepEqual(await fork.stored(modules), ["A"]);
});

test("untrusted scopes expire sooner, and a cache's own limit beats the server's", async (t) => {
  const { client, core, server } = await startCluster(t);
  const fork = server.client({ scope: "pr-1" });
  const modules = modulesNamed("AB");
  await client.put([modules[0]]);
  await fork.put([modules[1]]);
  await collectGarbage(core, "default", inDays(6));
  assert.deepEqual(await fork.stored(modules), ["B", "A"]);
  await collectGarbage(core, "default", inDays(8));
  assert.deepEqual(await fork.stored(modules), ["A"]);
  await client.request("put").send({ maxIdle: 0 }).expect(200);
  await collectGarbage(core, "default", inDays(1000));
  assert.deepEqual(await fork.stored(modules), ["A"]);
});

test("untrusted scopes share a quota, and never push a trusted entry out", async (t) => {
  const args = ["--max-size", "12kB", "--untrusted-max-size", "22kB"];
  const { client, core, server, stores } = await startCluster(t, { args });
  const [first, second] = ["pr-1", "pr-2"].map((scope) => server.client({ scope }));
  const [a, b, c, d] = modulesNamed("ABCD");
  await inTurn(
    () => client.put([a]),
    () => first.put([b]),
    () => second.put([c]),
  );

  assert.equal((await first.sendFrames(uploadBody([d.archive])).expect(507)).body.error.code, "quota_exceeded");
  assert.deepEqual(stores.files(d.digest), []);
  const entries = [..."WXYZ"].map((name) => sampleModule(name, { archive: a.archive }).entry);
  await first.request("post", "/entries").send({ entries }).expect(507);

  await collectGarbage(core, "default");
  assert.deepEqual(await first.put([d]), ["stored"]);
  assert.deepEqual(await first.stored([a, b, d]), ["D", "A"]);
});

test("an untrusted entry may name a trusted archive, but cannot keep it", async (t) => {
  const { client, core, server, stores } = await startCluster(t, { args: ["--max-idle", "1d"] });
  const module = sampleModule("A");
  await client.put([module]);
  const borrowed = sampleModule("B", { archive: module.archive });
  assert.deepEqual(await server.client({ scope: "pr-1" }).publish([borrowed.entry]), ["stored"]);
  await collectGarbage(core, "default", inDays(2));
  assert.deepEqual(stores.files("/objects/"), []);
  assert.equal(await server.metric("lake_cache_stored_bytes"), 0);
});

test("abandoned uploads are swept, but not while their put may be going on", async (t) => {
  const { client, core, stores } = await startCluster(t);
  const [unnamed, uncommitted] = modulesNamed("AB");
  await client.upload([unnamed.archive]);
  stores.beforeNext("create", isCommit, () => Promise.reject(new StoreError("blobs", "down")));
  await client.sendFrames(uploadBody([uncommitted.archive])).expect(503);

  for (const [days, left] of [
    [0, 2],
    [0.5, 1],
    [2, 0],
  ]) {
    await collectGarbage(core, "default", inDays(days));
    assert.equal(stores.files("/objects/").length, left);
  }
});

test("eviction drops what the blob store has lost, so the totals are true", async (t) => {
  const { client, core, server, stores } = await startCluster(t);
  const modules = modulesNamed("AB");
  await client.put(modules);
  rmSync(stores.files(modules[0].digest)[0]);
  assert.deepEqual(Object.keys((await collectGarbage(core, "default")).bytesByReason), ["lost"]);
  assert.deepEqual(await client.stored(modules), ["B"]);
  assert.equal(await server.metric("lake_cache_stored_objects"), 1);
});

test("an archive that another replica names while it is being evicted stays", async (t) => {
  const { client, core, servers, stores } = await startCluster(t, { replicas: 2 });
  const old = sampleModule("Old");
  const fresh = sampleModule("Fresh", { archive: old.archive });
  await client.put([old]);
  // Eviction's first commit drops the entry, and its second the archive.
  stores.beforeNext("create", isCommit, () =>
    stores.beforeNext("create", isCommit, async () => {
      await stores.loseIndex();
      assert.deepEqual(await servers[1].client().publish([fresh.entry]), ["stored"]);
    }),
  );
  await collectGarbage(core, "default", inDays(100));
  assert.deepEqual(await client.stored([old, fresh]), ["Fresh"]);
  assert.deepEqual((await client.download([old.digest])).get(old.digest), old.archive);
});

test("a deletion that arrives late does not hit the same archive uploaded again", async (t) => {
  const { client, core, stores } = await startCluster(t);
  const module = sampleModule("A");
  await client.put([module]);
  stores.beforeNext(
    "delete",
    (keys) => keys.length > 0,
    async () => {
      assert.deepEqual(await client.publish([module.entry]), ["archive-missing"]);
      assert.deepEqual(await client.put([module]), ["stored"]);
    },
  );
  await collectGarbage(core, "default", inDays(100));
  assert.deepEqual((await client.download([module.digest])).get(module.digest), module.archive);
});

test("an entry that a put heals while eviction is dropping it as lost stays", async (t) => {
  const { client, core, servers, stores } = await startCluster(t, { replicas: 2 });
  const module = sampleModule("A");
  await client.put([module]);
  rmSync(stores.files(module.digest)[0]);
  stores.beforeNext("create", isCommit, () => servers[1].client().put([module]));
  await collectGarbage(core, "default");
  assert.deepEqual(await client.stored([module]), ["A"]);
  assert.deepEqual((await client.download([module.digest])).get(module.digest), module.archive);
});

test("a pin made while eviction runs is honoured", async (t) => {
  const { client, core, servers, stores } = await startCluster(t, { replicas: 2 });
  const module = sampleModule("A");
  await client.put([module]);
  const pin = () =>
    servers[1]
      .client()
      .request("put", "/pins/late")
      .send({ keys: [module.key] })
      .expect(200);
  stores.beforeNext("create", isCommit, pin);
  await collectGarbage(core, "default", inDays(100));
  assert.deepEqual(await client.stored([module]), ["A"]);
});

test("losing the index does not make everything look idle", async (t) => {
  const { client, core, stores } = await startCluster(t, { args: ["--max-idle", "1d"] });
  const module = sampleModule("A");
  await client.put([module]);
  await stores.loseIndex();
  const lostAt = Date.now();
  await inTurn(() => {});
  await collectGarbage(core, "default", { now: lostAt + DAY + 1 });
  assert.deepEqual(await client.stored([module]), ["A"]);
});

test("eviction runs by itself on a schedule", async (t) => {
  const { client, stores } = await startCluster(t, { replicas: 2, args: ["--gc-interval", "0.1", "--max-size", "1"] });
  await client.put(modulesNamed("AB"));
  await waitUntil("the cache is empty", () => stores.files("/objects/").length === 0);
});

test("the schedule reads a cache's journal only if it has grown over its cap, its limits change, or a day passes", async (t) => {
  const { client, core, server, stores } = await startCluster(t);
  const [pinned, other] = modulesNamed("AB");
  await client.put([pinned]);
  await client
    .request("put", "/pins/v1")
    .send({ keys: [pinned.key] })
    .expect(200);
  async function evicts() {
    const [list, snapshot] = [
      t.mock.method(stores.blobs, "list"),
      t.mock.method(core.ledger.partition("default").journal, "snapshot"),
    ];
    await collectAll(core, { onlyIfDue: true });
    const listsBlobs = list.mock.calls.some((call) => call.arguments[0].startsWith("v1/objects/"));
    assert.equal(snapshot.mock.callCount() > 0, listsBlobs);
    for (const { mock } of [list, snapshot]) mock.restore();
    return listsBlobs;
  }
  assert.deepEqual([await evicts(), await evicts()], [true, false]);
  await client.put([other]);
  assert.equal(await evicts(), false);
  assert.equal(await server.metric("lake_cache_gc_runs_total", { result: "skipped" }), 2);

  // The pin keeps the cache over its cap. The second run sees the first one's removals.
  await client.request("put").send({ maxBytes: 1 }).expect(200);
  assert.deepEqual([await evicts(), await evicts(), await evicts()], [true, true, false]);
  await client.put([other]);
  assert.deepEqual([await evicts(), await client.stored([pinned, other]), await evicts()], [true, ["A"], true]);

  const start = Date.now();
  for (const [hours, isDue] of [
    [23, false],
    [25, true],
  ]) {
    const { mock } = t.mock.method(Date, "now", () => start + hours * 3_600_000);
    assert.equal(await evicts(), isDue);
    mock.restore();
  }
});

test("a record keeps its objects alive, and is a miss without any one of them", async (t) => {
  const { core, stores } = await startCluster(t, { args: ["--max-size", "25kB"] });
  const writer = { cache: "default", scope: "trusted", uploader: "ci" };
  const putObject = (name) => () => core.objects.put(writer, "lake", name, Buffer.alloc(10_000, name));
  const putRecord = (names) => () => core.records.put(writer, "lake", "rev", { names, body: Buffer.from("a\nb") });
  await assert.rejects(putRecord(["a"]), { code: "objects_missing" });
  await inTurn(putObject("a"), putObject("b"), putObject("c"), putRecord(["b"]), putRecord(["a"]));

  await collectGarbage(core, "default");
  const [a, b, c] = await core.objects.find(writer, "lake", ["a", "b", "c"]);
  assert.deepEqual([a?.name, b?.name, c?.name], ["a", undefined, "c"]);
  assert.deepEqual(await core.records.get(writer, "lake", "rev"), { names: ["a"], body: Buffer.from("a\nb") });
  rmSync(stores.files(a.upload)[0]);
  assert.equal(await core.records.get(writer, "lake", "rev"), undefined);
});

test("idle ages with fractions are listed in whole seconds, which is all that clients read", async (t) => {
  const server = await startTestServer(t, { args: ["--max-idle", "1.1d", "--untrusted-max-idle", "0.5s"] });
  const { body } = await server.http.get("/v1/caches").auth(server.adminToken, { type: "bearer" }).expect(200);
  const { maxIdle, untrustedMaxIdle } = CachesReply.parse(body).caches[0].limits;
  assert.deepEqual([maxIdle, untrustedMaxIdle], [95_040, 1]);
});
