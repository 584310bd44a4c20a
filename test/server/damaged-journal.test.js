import assert from "node:assert/strict";
import { readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { collectGarbage } from "#server/maintenance/collect-garbage.js";
import { rebuildIndex } from "#server/maintenance/rebuild-index.js";
import { compactJournal } from "#server/maintenance/tidy-journal.js";
import { verifyCache } from "#server/maintenance/verify-cache.js";
import { waitUntil } from "../support/daemon.js";
import { sampleModule, startTestServer } from "../support/test-server.js";
import { startCluster } from "./unreliable-stores.js";

const [a, b] = [..."AB"].map((name) => sampleModule(name));
const inTwoDays = () => ({ now: Date.now() + 2 * 86_400_000 });

/** Each has A's entry in the page at `position` of `folder`, and may have B in later commits. */
const JOURNALS = [
  { what: "commit", folder: "commits", position: 1, hasB: true },
  { what: "part", folder: "parts", position: 0, hasB: true },
  { what: "checkpoint", folder: "checkpoints", position: 0, hasB: true },
  { what: "last checkpoint", folder: "checkpoints", position: 0, hasB: false },
];

for (const { what, folder, position, hasB } of JOURNALS) {
  for (const [fate, spoil] of Object.entries({ deleted: rmSync, truncated: (path) => truncateSync(path, 30) })) {
    async function startDamaged(t) {
      const cluster = await startCluster(t);
      await cluster.client.put([a]);
      if (folder !== "commits") await compactJournal(cluster.core.ledger.partition("default"));
      if (hasB) await cluster.client.put([b]);
      const page = cluster.stores.files(`/default/${folder}/`).sort()[position];
      const bytes = readFileSync(page);
      spoil(page);
      return {
        ...cluster,
        named: new RegExp(`${folder}/0+\\d.* is (missing|damaged)`),
        restore: () => writeFileSync(page, bytes),
      };
    }

    test(`with a ${what} ${fate}, eviction deletes nothing, and restoring the page brings all back`, async (t) => {
      const { client, core, stores, named, restore } = await startDamaged(t);
      const before = stores.files("/v1/");
      for (const isIndexLost of [false, true]) {
        if (isIndexLost) await stores.loseIndex();
        await assert.rejects(collectGarbage(core, "default", inTwoDays()), named);
        assert.deepEqual(stores.files("/v1/"), before);
      }
      restore();
      assert.equal((await collectGarbage(core, "default", inTwoDays())).bytes, 0);
      assert.deepEqual(await client.stored([a, b]), hasB ? ["A", "B"] : ["A"]);
      assert.deepEqual((await client.download([a.digest])).get(a.digest), a.archive);
    });

    test(`verify names a ${what} that was ${fate}, and a repair loses only what it held`, async (t) => {
      const { client, core, server, stores, named } = await startDamaged(t);
      await stores.loseIndex();
      assert.match((await verifyCache(core, "default")).faults[0], named);
      assert.match((await verifyCache(core, "default", { repair: true })).faults[0], named);
      assert.deepEqual(await client.stored([a, b]), hasB ? ["B"] : []);
      assert.equal(await server.metric("lake_cache_stored_entries"), hasB ? 1 : 0);
      assert.deepEqual((await verifyCache(core, "default")).faults, []);
      await collectGarbage(core, "default", inTwoDays());
      assert.deepEqual(await client.put([a]), ["stored"]);
    });
  }
}

/** A stopped server whose index is lost, with A in the caches `default`, `bad` and `good`. */
async function leaveThreeCaches(t) {
  const { server, stores } = await startCluster(t);
  for (const cache of ["default", "bad", "good"]) {
    await server.client({ cache }).request("put").send({}).expect(200);
    await server.client({ cache }).put([a]);
  }
  await server.stop();
  await stores.loseIndex();
  return stores;
}

async function assertOnlyBadIsOut(server) {
  await server.http.get("/readyz").expect(200);
  for (const cache of ["default", "good"]) assert.deepEqual(await server.client({ cache }).stored([a]), ["A"]);
  await server
    .client({ cache: "bad" })
    .request("post", "/lookup")
    .send({ keys: [a.key] })
    .expect(503);
  const { body } = await server.http.get("/v1/caches").auth(server.adminToken, { type: "bearer" }).expect(200);
  assert.deepEqual(
    body.caches.map(({ entries, unavailable }) => unavailable ?? entries),
    [true, 1, 1],
  );
  await waitUntil("the others have figures", async () => (await server.metric("lake_cache_stored_entries")) === 2);
}

test("a truncated page takes out its own cache, and the server starts with the others", async (t) => {
  const stores = await leaveThreeCaches(t);
  const [page] = stores.files("/bad/commits/");
  const bytes = readFileSync(page);
  truncateSync(page, 30);
  const server = await startTestServer(undefined, { stores });
  try {
    await assertOnlyBadIsOut(server);
    assert.ok(server.logs.some(({ cause }) => /bad\/commits\/\d+ is damaged.*verify --repair/.test(cause)));
    await stores.loseIndex();
    await assert.rejects(rebuildIndex(server.core), /is damaged/);
    assert.equal((await stores.index.read("good", "totals", [])).head, "2");

    writeFileSync(page, bytes);
    assert.deepEqual(await waitUntil("it is back", () => server.client({ cache: "bad" }).stored([a])), ["A"]);
  } finally {
    await server.stop();
  }
});

test("a cache whose rebuild is slow holds up neither the start nor another cache", async (t) => {
  const stores = await leaveThreeCaches(t);
  let resume;
  const paused = new Promise((resolve) => {
    resume = resolve;
  });
  stores.beforeEvery(
    "get",
    (key) => key.includes("/bad/"),
    () => paused,
  );
  const server = await startTestServer(undefined, { stores });
  try {
    await assertOnlyBadIsOut(server);
    resume();
    assert.deepEqual(await waitUntil("it is back", () => server.client({ cache: "bad" }).stored([a])), ["A"]);
  } finally {
    resume();
    await server.stop();
  }
});
