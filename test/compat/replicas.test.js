// Replicas are replaced one at a time, so released and current ones share a bucket and a Redis for a while.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startCluster } from "../server/unreliable-stores.js";
import { waitUntil } from "../support/daemon.js";
import { needs } from "../support/needs.js";
import { REDIS_PROGRAMS, startRedis } from "../support/redis-server.js";
import { S3_PROGRAMS, startS3 } from "../support/s3-server.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, cacheClient, sampleModule } from "../support/test-server.js";
import { released, today } from "./versions.js";

test(
  "each release sees the other's changes at once, and alone the current one packs the index",
  needs({ ...S3_PROGRAMS, ...REDIS_PROGRAMS }),
  async (t) => {
    const [s3, redis] = await Promise.all([startS3(), startRedis()]);
    t.after(() => Promise.all([s3.stop(), redis.stop()]));
    const bucket = await s3.createBucket();
    const env = {
      ...s3.env,
      LAKE_CACHE_SERVER_S3_BUCKET: bucket,
      LAKE_CACHE_SERVER_REDIS_URL: redis.url,
      LAKE_CACHE_SERVER_ADMIN_TOKEN: ADMIN_TOKEN,
      LAKE_CACHE_SERVER_GC_INTERVAL: "0",
    };
    const root = `lake-cache:v1:${bucket}:{default}`;
    const isPacked = async () => (await redis.command("HGET", root, "head")).startsWith("packed");
    async function maintain(version, command) {
      const { status, stdout, stderr } = await version.run("lake-cache-server", [command], env);
      assert.equal(status, 0, stdout + stderr);
    }

    const modules = [..."ABCDEF"].map((name) => sampleModule(name));
    const [a, ...others] = modules;
    async function assertShared(servers) {
      const clients = servers.map(({ url }) => cacheClient(url));
      for (const client of clients)
        assert.deepEqual(await waitUntil("it answers", () => client.stored(modules)), ["A"]);
      for (const [one, other] of [clients, clients.toReversed()]) {
        await one.upload(others.map(({ archive }) => archive));
        await other.publish(others.map(({ entry }) => entry));
        assert.deepEqual(await one.stored(modules), [..."ABCDEF"]);
        assert.deepEqual(await one.post("/purge", { keys: others.map(({ key }) => key) }), { entries: 5 });
        assert.deepEqual(await other.stored(modules), ["A"]);
      }
    }

    const old = await released.serve(t, { env });
    await cacheClient(old.url).put([a]);
    const current = await today.serve(t, { env });
    await assertShared([old, current]);
    assert.equal(await current.metric("lake_cache_index_rebuilds_total"), 0);
    await redis.command("FLUSHALL");
    await assertShared([current, old]);

    await old.stop();
    await maintain(today, "reindex");
    assert.deepEqual([await isPacked(), await redis.command("EXISTS", `${root}:entries`)], [true, 0]);
    assert.deepEqual(await cacheClient(current.url).stored(modules), ["A"]);

    // An upgrade that is rolled back.
    await assertShared([await released.serve(t, { env }), current]);
    assert.equal(await isPacked(), false);
    for (const version of [released, today]) await maintain(version, "verify");
  },
);

test("the released client waits for a purge that takes longer than its timeout", async (t) => {
  const { client, server, stores } = await startCluster(t);
  await client.put([sampleModule("A")]);
  const isBlobs = (keys) => keys.length > 0;
  stores.beforeNext("delete", isBlobs, () => new Promise((resolve) => setTimeout(resolve, 5000)));
  const machine = released.machine({
    server: { url: server.url, token: ADMIN_TOKEN },
    env: { LAKE_CACHE_TIMEOUT: "3" },
  });
  assert.deepEqual(await machine.json(scratchDir(), ["purge", "--module", "A"]), { entries: 1 });
  assert.equal(server.logs.filter(({ msg }) => msg === "purged").length, 1);
});

test("the released server purges for the current client, which says that it knows no globs", async (t) => {
  const server = await released.serve(t);
  await cacheClient(server.url, server).put([sampleModule("A.B")]);
  const machine = today.machine({ server });
  const { status, stderr } = await machine.run(scratchDir(), ["purge", "--module", "A.*"]);
  assert.deepEqual([status, /takes a glob for a module's name/.test(stderr)], [2, true]);
  assert.deepEqual(await machine.json(scratchDir(), ["purge", "--module", "A.B"]), { entries: 1 });
});
