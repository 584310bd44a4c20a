import assert from "node:assert/strict";
import { cpSync, rmSync } from "node:fs";
import { test } from "node:test";
import { pino } from "pino";
import { createCore } from "#server/core.js";
import { rebuildIndex } from "#server/maintenance/rebuild-index.js";
import { verifyCache } from "#server/maintenance/verify-cache.js";
import { openDiskBlobs } from "#server/stores/embedded/disk-blobs.js";
import { openLmdbIndex } from "#server/stores/embedded/lmdb-index.js";
import { openRedisIndex } from "#server/stores/redis/redis-index.js";
import { parseRedisUrl } from "#server/stores/redis/redis-url.js";
import { StoreError } from "#server/stores/store-error.js";
import { createToken } from "../access/tokens.js";
import { waitUntil } from "../support/daemon.js";
import { needs } from "../support/needs.js";
import { REDIS_PROGRAMS, startRedis } from "../support/redis-server.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, sampleModule, startTestServer } from "../support/test-server.js";
import { startCluster } from "./unreliable-stores.js";

const log = pino({ level: "silent" });
const modules = ["Kept", "Purged", "PurgedEarlier"].map((name) => sampleModule(name));
const PLACE = { cache: "default", scope: "trusted" };
const accessOf = async (client) => (await client.request("get", "/access").expect(200)).body;

/** Takes a backup, withdraws one of everything, and restores the backup beside the index that knew better. */
async function restoreOverWithdrawals(t, index) {
  const [dir, backup] = [scratchDir(), scratchDir()];
  const server = await startTestServer(t, { stores: { blobs: await openDiskBlobs(dir), index } });
  const client = server.client();
  const [kept, revoked] = [
    await createToken(server.url, { permission: "read" }),
    await createToken(server.url, { permission: "admin" }),
  ];
  const made = await createToken(server.url, { permission: "read" }, revoked.token);
  await client.request("put").send({ public: true, maxIdle: 5000 }).expect(200);
  await client.put(modules);
  for (const uploader of ["honest", "thief"]) {
    await server.core.objects.put({ ...PLACE, uploader }, "mathlib", uploader, Buffer.from(uploader));
  }
  await client.post("/purge", { module: "PurgedEarlier" });
  cpSync(dir, backup, { recursive: true });

  await server.http.delete(`/v1/tokens/${revoked.id}`).auth(ADMIN_TOKEN, { type: "bearer" }).expect(200);
  await client.request("put").send({ public: false }).expect(200);
  await client.post("/purge", { module: "Purged" });
  await client.post("/purge", { uploader: "thief" });
  const { revocations } = await accessOf(client);
  await server.stop();
  rmSync(dir, { recursive: true });
  cpSync(backup, dir, { recursive: true });
  const blobs = await openDiskBlobs(dir);

  async function assertStillWithdrawn(used = index) {
    const restored = await startTestServer(t, { stores: { blobs, index: used } });
    const statusFor = async (token) => (await restored.client({ token }).request("get", "/access")).status;
    const callers = [kept.token, revoked.token, made.token, null];
    assert.deepEqual(await Promise.all(callers.map(statusFor)), [200, 401, 401, 401]);
    assert.deepEqual((await accessOf(restored.client())).revocations, revocations);
    const files = () => restored.core.objects.find(PLACE, "mathlib", ["honest", "thief"]);
    await waitUntil("the purged file has gone", async () => (await files())[1] === undefined);
    assert.deepEqual([await restored.client().stored(modules), (await files())[0].name], [["Kept"], "honest"]);
    assert.deepEqual((await verifyCache(restored.core, "default")).faults, []);
    assert.deepEqual(await restored.client().put(modules), ["present", "revoked", "revoked"]);
    await restored.stop();
  }
  return { blobs, assertStillWithdrawn };
}

function lmdbFor(t) {
  const index = openLmdbIndex(scratchDir());
  t.after(index.close);
  return index;
}

test("a server that starts on a restored backup revives nothing, even once the index is lost", async (t) => {
  const { assertStillWithdrawn } = await restoreOverWithdrawals(t, lmdbFor(t));
  await assertStillWithdrawn();
  await assertStillWithdrawn(lmdbFor(t));
});

test("nor does reindex on Redis", needs(REDIS_PROGRAMS), async (t) => {
  const redis = await startRedis();
  t.after(redis.stop);
  const index = await openRedisIndex({ address: parseRedisUrl(redis.url), namespace: "b", timeoutMs: 30_000 }, log);
  t.after(index.close);
  const { blobs, assertStillWithdrawn } = await restoreOverWithdrawals(t, index);
  assert.equal((await rebuildIndex(createCore({ blobs, index }, log)))[0].entries, 1);
  await assertStillWithdrawn();
});

test("nor does a rebuild that fails after it has cleared the index", async (t) => {
  const index = lmdbFor(t);
  const { blobs, assertStillWithdrawn } = await restoreOverWithdrawals(t, index);
  const failing = { ...blobs, get: () => Promise.reject(new StoreError("blobs", "down")) };
  const { ledger } = createCore({ blobs: failing, index }, log);
  for (const name of ["_server", "default"]) await assert.rejects(ledger.partition(name).rebuild(), /down/);
  assert.equal((await index.readAll("_server", "withdrawals")).rows.size, 0);
  await assertStillWithdrawn();
});

test("an index that is behind the journal undoes nothing that was granted since", async (t) => {
  const { client, core, server, stores } = await startCluster(t);
  for (const isPublic of [true, false]) await client.request("put").send({ public: isPublic }).expect(200);
  const goBack = stores.snapshotIndex();
  const { token } = await createToken(server.url, { permission: "read" });
  await client.request("put").send({ public: true }).expect(200);
  await goBack();
  await rebuildIndex(core);
  for (const caller of [token, null]) await server.client({ token: caller }).request("get", "/access").expect(200);
});
