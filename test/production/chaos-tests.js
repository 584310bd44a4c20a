import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { sha256 } from "#protocol/digest.js";
import { waitUntil } from "../support/daemon.js";
import { sampleModule } from "../support/test-server.js";
import { createDeployment } from "./deployment.js";
import { sampleProject } from "./sample-project.js";

/** Raise it for a long run. */
const ROUNDS = Number(process.env.CHAOS_ROUNDS ?? 1);
/** Holds about a dozen modules, so that every gc evicts. The cache `default` never fills. */
const SMALL_CACHE = { cache: "small" };
const SMALL_CACHE_BYTES = 40_000;
const COMMITS_BEFORE_COMPACTION = 100;
/** A reply that no failure of a store can excuse. */
const WRONG_STATUS = /got (4\d\d|500)/;

export function chaosTests(s3) {
  test("killed replicas, Redis restarts and a failing S3 lose no entry and change no byte", async (t) => {
    const deployment = await createDeployment(t, s3, { LAKE_CACHE_SERVER_RATE_LIMIT: "0" });
    const { redis, proxy, run, keysUnder } = deployment;
    const replicas = await deployment.startPair(["--gc-interval", "1s", "--disk-cache-size", "200KiB"]);
    const pinned = sampleModule("Pinned");
    const small = replicas[0].client(SMALL_CACHE);
    await small.request("put").send({ maxBytes: SMALL_CACHE_BYTES }).expect(200);
    await small.put([pinned]);
    await small
      .request("put", "/pins/release")
      .send({ keys: [pinned.key] })
      .expect(200);

    const random = seededRandom(1);
    const load = startLoad(replicas, random);
    t.after(load.stop);
    const project = sampleProject();
    const failSome = (fault) => async () => {
      let injected = 0;
      proxy.setFaults(() => random(4) === 0 && ++injected && fault);
      await waitUntil("enough requests have failed", () => injected >= 25);
      proxy.setFaults();
    };
    async function compaction() {
      const pages = async (kind) => (await keysUnder(`v1/journal/default/${kind}/`)).length;
      // How long it takes to become due depends on the machine.
      while ((await pages("checkpoints")) === 0 && (await pages("commits")) <= COMMITS_BEFORE_COMPACTION) {
        await load.progress();
      }
      await run("gc");
      assert.notEqual(await pages("checkpoints"), 0);
    }
    const faults = [
      () => Promise.all([replicas[0].restart(), project.put(replicas[1])]),
      () => redis.stop().then(redis.start),
      failSome({ status: 503, code: "SlowDown" }),
      () => redis.command("SAVE"),
      failSome({ reply: "lost" }),
      compaction,
      // Back to the snapshot, which is now out of date.
      () => Promise.all([redis.stop().then(redis.start), replicas[1].restart()]),
      failSome({ delay: 300 }),
      () => Promise.all([redis.command("FLUSHALL"), run("gc")]),
      () => Promise.all([failSome({ reply: "cut" })(), project.assertRestoredBy(replicas[0])]),
    ];
    for (let round = 0; round < ROUNDS; round++) {
      for (const fault of faults) {
        await fault();
        await load.progress();
      }
    }
    const { acknowledged, offeredToSmall, wrongs, failures } = await load.stop();
    t.diagnostic(`${acknowledged.length} entries acknowledged, ${failures} requests failed`);
    assert.deepEqual(wrongs, []);
    assert.notEqual(failures, 0);

    // What is left must stand on the bucket alone.
    await Promise.all(replicas.map((replica) => replica.stop("SIGKILL")));
    await redis.command("FLUSHALL");
    const [fresh, verified] = await Promise.all([deployment.startReplica(), run("verify")]);
    assert.equal(verified.status, 0, verified.stdout + verified.stderr);
    assert.deepEqual(await findWrongs(fresh.client(), acknowledged), []);
    const names = await fresh.client(SMALL_CACHE).stored(offeredToSmall);
    const survivors = offeredToSmall.filter(({ module }) => names.includes(module));
    assert.ok(survivors.length < offeredToSmall.length, "nothing was evicted");
    assert.deepEqual(await findWrongs(fresh.client(SMALL_CACHE), [pinned, ...survivors]), []);
    await project.assertRestoredBy(fresh);
  });
}

/** Writers and readers that go on until they are stopped, each request to either replica. */
function startLoad(replicas, random) {
  const record = { acknowledged: [], offeredToSmall: [], wrongs: [], failures: 0 };
  const client = (caller) => replicas[random(replicas.length)].client(caller);
  let isStopped = false;
  let serial = 0;
  let checks = 0;

  async function put(caller, modules, stored) {
    await client(caller).upload(modules.map(({ archive }) => archive));
    const results = await client(caller).publish(modules.map(({ entry }) => entry));
    stored.push(...modules.filter((_, position) => results[position] !== "archive-missing"));
  }
  const three = (make) => Array.from({ length: 3 }, () => make(`M${serial++}`));
  const putNew = () =>
    put(
      {},
      three((name) => sampleModule(name, { size: 100 + random(30_000) })),
      record.acknowledged,
    );
  // Few archives for many entries, so that they are named again as they are evicted.
  const sharedArchive = () => Buffer.alloc(2000, `archive ${random(20)}`);
  const putShared = () =>
    put(
      SMALL_CACHE,
      three((name) => sampleModule(name, { archive: sharedArchive() })),
      record.offeredToSmall,
    );

  async function getAcknowledged() {
    const { acknowledged } = record;
    const some = new Set([...acknowledged.slice(-6), ...acknowledged.slice(random(acknowledged.length)).slice(0, 6)]);
    record.wrongs.push(...(await findWrongs(client(), [...some])));
    checks++;
  }
  async function getEvictable() {
    const digests = record.offeredToSmall.slice(-10).map(({ digest }) => digest);
    for (const [digest, bytes] of await client(SMALL_CACHE).download(digests)) {
      if (bytes !== undefined && sha256(bytes) !== digest) record.wrongs.push(`wrong bytes for ${digest}`);
    }
  }

  const loops = [putNew, putNew, putShared, getAcknowledged, getEvictable].map(async (step) => {
    while (!isStopped) {
      await step().catch((error) => {
        record.failures++;
        if (WRONG_STATUS.test(error.message)) record.wrongs.push(error.stack);
      });
      await sleep(20);
    }
  });

  const counts = () => [record.acknowledged.length, record.offeredToSmall.length, checks];
  return {
    progress() {
      const before = counts();
      return waitUntil("puts and gets succeed again", () => counts().every((count, at) => count > before[at] + 3));
    },
    async stop() {
      isStopped = true;
      await Promise.all(loops);
      return record;
    },
  };
}

/** A failure may be an error, which this throws, but never a miss or other bytes. */
async function findWrongs(client, modules) {
  const bodies = new Set((await client.lookup(modules.map(({ key }) => key))).map(({ body }) => body));
  const archives = await client.download(modules.map(({ digest }) => digest));
  return modules.flatMap(({ module, entry, digest, archive }) => [
    ...(bodies.has(entry.body) ? [] : [`the entry of ${module} is lost`]),
    ...(archives.get(digest)?.equals(archive) ? [] : [`the archive of ${module} is lost or wrong`]),
  ]);
}

/** Returns a function that gives a whole number below its argument. */
function seededRandom(seed) {
  let draws = 0;
  return (limit) => Math.floor((Number.parseInt(sha256(`${seed} ${draws++}`).slice(0, 8), 16) / 2 ** 32) * limit);
}
