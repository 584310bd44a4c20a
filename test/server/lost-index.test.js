import assert from "node:assert/strict";
import { test } from "node:test";
import { collectGarbage } from "#server/maintenance/collect-garbage.js";
import { compactJournal } from "#server/maintenance/tidy-journal.js";
import { verifyCache } from "#server/maintenance/verify-cache.js";
import { StoreError } from "#server/stores/store-error.js";
import { waitUntil } from "../support/daemon.js";
import { sampleModule } from "../support/test-server.js";
import { always, isCommit, startCluster } from "./unreliable-stores.js";

const [a, b, c] = [..."ABC"].map((name) => sampleModule(name));
const untilReady = (server) => waitUntil("it is ready", async () => (await server.http.get("/readyz")).ok);

for (const isCompacted of [false, true]) {
  for (const fate of ["lost", "restored from a snapshot"]) {
    const journal = isCompacted ? "compacted" : "whole";
    test(`with the index ${fate} and the journal ${journal}, nothing is lost and nothing comes back`, async (t) => {
      const { client, core, server, servers, stores } = await startCluster(t, { replicas: 2 });
      const asAdmin = (method, path) => server.http[method](path).auth(server.adminToken, { type: "bearer" });
      const createToken = async () => (await asAdmin("post", "/v1/tokens").send({ permission: "read" })).body;
      const revoked = await createToken();
      await client.put([a, b]);
      const restore = stores.snapshotIndex();

      const kept = await createToken();
      await asAdmin("delete", `/v1/tokens/${revoked.id}`).expect(204);
      await client.post("/purge", { module: "A" });
      if (isCompacted) for (const name of ["_server", "default"]) await compactJournal(core.ledger.partition(name));
      await client.put([c]);
      await client
        .request("put", "/pins/release")
        .send({ keys: [b.key] })
        .expect(200);
      const { body: settings } = await client.request("put").send({ maxIdle: 5 }).expect(200);
      await (fate === "lost" ? stores.loseIndex() : restore());

      // This replica saw none of the changes, so it cannot tell from memory that the index is behind.
      const other = servers[1];
      assert.notEqual((await other.client(revoked).request("get", "/access")).status, 200);
      await untilReady(other);
      await other.client(revoked).request("get", "/access").expect(401);
      assert.deepEqual(await other.client(kept).stored([a, b, c]), ["B", "C"]);
      assert.deepEqual((await other.client().download([c.digest])).get(c.digest), c.archive);
      assert.deepEqual((await other.client().request("put").send({})).body, settings);
      assert.equal((await other.client().request("get", "/pins")).body.pins.length, 1);
    });
  }
}

test("during a rebuild no replica is ready, and a look-up is a 503 rather than a miss", async (t) => {
  const { client, servers, stores } = await startCluster(t, { replicas: 2 });
  await client.put([a]);
  await stores.loseIndex();
  let resume;
  const paused = new Promise((resolve) => {
    resume = resolve;
  });
  stores.beforeEvery("get", isCommit, () => paused);

  await Promise.all(
    servers.flatMap((server) => [
      server
        .client()
        .request("post", "/lookup")
        .send({ keys: [a.key] })
        .expect(503, /index_rebuilding/),
      server.http.get("/readyz").expect(503),
      server.http.get("/healthz").expect(200),
      server.http.get("/metrics").expect(200, /^lake_cache_index_ready 0$/m),
    ]),
  );
  resume();
  for (const server of servers) {
    await untilReady(server);
    assert.deepEqual(await server.client().stored([a]), ["A"]);
  }
  const rebuilds = await Promise.all(servers.map((server) => server.metric("lake_cache_index_rebuilds_total")));
  assert.deepEqual(rebuilds.sort(), [0, 1]);
});

test("the index may be lost before any one call of a put, or of a rebuild", async (t) => {
  const { client, core, stores } = await startCluster(t);
  for (const method of ["read", "create", "advance"]) {
    for (let call = 1, wasReached = true; wasReached; call++) {
      const module = sampleModule(`${method} ${call}`);
      if (method === "advance") await stores.loseIndex();
      let calls = 0;
      const disarm = stores.beforeNext(method, () => ++calls === call, stores.loseIndex);
      await waitUntil("the put succeeds", () => client.put([module]));
      disarm();
      wasReached = calls >= call && call < 8;
      await core.ledger.partition("default").catchUp();
      assert.deepEqual(await client.stored([module]), [module.module]);
    }
  }
  assert.deepEqual((await verifyCache(core, "default")).faults, []);
});

test("an index that went back unnoticed misleads neither a writer nor eviction", async (t) => {
  for (const isCompacted of [false, true]) {
    const { client, core, servers, stores } = await startCluster(t, { replicas: 2 });
    await client.upload([a.archive]);
    const restore = stores.snapshotIndex();
    await client.publish([a.entry]);
    if (isCompacted) await compactJournal(core.ledger.partition("default"));

    await restore({ unnoticed: true });
    await servers[1].client().put([b]);
    await restore({ unnoticed: true });
    await collectGarbage(servers[1].core, "default", { now: Date.now() + 2 * 86_400_000 });
    await core.ledger.partition("default").rebuild();
    assert.deepEqual(await client.stored([a, b]), ["A", "B"]);
    assert.deepEqual((await verifyCache(core, "default")).faults, []);
  }
});

test("an index that lacks some rows costs no blob in eviction, and verify mends it", async (t) => {
  const { client, core, stores } = await startCluster(t);
  await client.put([a, b]);
  await stores.index.write("default", [
    ["entries", `trusted/${a.key}`, null],
    ["objects", `native/trusted/${b.digest}`, null],
  ]);
  assert.equal((await collectGarbage(core, "default", { now: Date.now() + 2 * 86_400_000 })).bytes, 0);
  const { faults } = await verifyCache(core, "default", { repair: true });
  assert.deepEqual(faults, ["2 rows of the index differ from the journal"]);
  assert.deepEqual(await client.stored([a, b]), ["A", "B"]);
});

test("metrics are served while the index hangs, without the figures that it holds", async (t) => {
  const { server, stores } = await startCluster(t);
  await server.http.get("/metrics").expect(200, /^lake_cache_stored_bytes/m);
  stores.beforeNext("readAll", always, () => new Promise(() => {}));
  const { text } = await server.http.get("/metrics").expect(200, /^lake_cache_index_ready 0$/m);
  assert.doesNotMatch(text, /^lake_cache_stored_bytes/m);
});

test("a commit whose writer could not tell the index is taken up by the next writer", async (t) => {
  const { client, server, servers, stores } = await startCluster(t, { replicas: 2 });
  await client.upload([a.archive]);
  stores.beforeNext("advance", always, () => Promise.reject(new StoreError("index", "connection lost")));
  await client
    .request("post", "/entries")
    .send({ entries: [a.entry] })
    .expect(503);
  assert.equal(await server.metric("lake_cache_store_errors_total", { store: "index" }), 1);
  await servers[1].client().put([b]);
  assert.deepEqual(await client.stored([a, b]), ["A", "B"]);
});

test("a rebuild that meets a compaction starts again", async (t) => {
  const { client, core, servers, stores } = await startCluster(t, { replicas: 2 });
  await client.put([a, b]);
  stores.beforeNext("get", isCommit, () => servers[1].core.ledger.partition("default").journal.compact());
  await core.ledger.partition("default").rebuild();
  assert.deepEqual(stores.files("/default/commits/"), []);
  assert.deepEqual(await client.stored([a, b]), ["A", "B"]);
});

test("replicas that put, evict, compact and lose the index all at once keep every entry whole", async (t) => {
  const { core, servers, stores } = await startCluster(t, { replicas: 3, args: ["--max-size", "6kB"] });
  const archives = [..."12345"].map((text) => Buffer.alloc(1000, text));
  let isPutting = true;
  const meanwhile = async (step) => {
    while (isPutting) await step();
  };
  const disturbances = Promise.all([
    ...servers
      .slice(1)
      .map((server) => meanwhile(() => collectGarbage(server.core, "default").catch(onlyIfRebuilding))),
    meanwhile(() => compactJournal(core.ledger.partition("default"))),
  ]);

  const pinned = servers.map((_, replica) =>
    Array.from({ length: 8 }, (_, n) => sampleModule(`${replica}.${n}`, { archive: archives[(replica + n) % 5] })),
  );
  await servers[0]
    .client()
    .request("put", "/pins/all")
    .send({ keys: pinned.flat().map(({ key }) => key) })
    .expect(200);
  const putAll = async (server, replica) => {
    for (const [round, module] of pinned[replica].entries()) {
      const passing = sampleModule(`passing ${module.module}`, { archive: archives[round % 5] });
      await waitUntil(
        "it is stored",
        async () => (await server.client().put([passing, module]))[1] !== "archive-missing",
      );
      if (replica === 0 && round % 3 === 1) await stores.loseIndex();
    }
  };
  await Promise.all(servers.map(putAll)).finally(() => {
    isPutting = false;
  });
  await disturbances;

  await core.ledger.partition("default").catchUp();
  assert.equal((await servers[0].client().stored(pinned.flat())).length, 24);
  const { faults, entries } = await verifyCache(core, "default");
  assert.deepEqual(faults, []);
  assert.equal(await servers[1].metric("lake_cache_stored_entries"), entries);
});

function onlyIfRebuilding(error) {
  if (error.code !== "index_rebuilding") throw error;
}
