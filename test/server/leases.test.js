// One contract for the leases in memory and in Redis, and the routes on top of each.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { after, before, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { sha256 } from "#protocol/digest.js";
import { LEASE_TERMS } from "#server/leases/lease-store.js";
import { createMemoryLeases } from "#server/leases/memory-leases.js";
import { openRedisLeases } from "#server/leases/redis-leases.js";
import { openEmbeddedStores } from "#server/stores/embedded/embedded-stores.js";
import { parseRedisUrl } from "#server/stores/redis/redis-url.js";
import { createToken } from "../access/tokens.js";
import { waitUntil } from "../support/daemon.js";
import { needs } from "../support/needs.js";
import { REDIS_PROGRAMS, startRedis } from "../support/redis-server.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, startTestServer } from "../support/test-server.js";

const [a, b, c, d] = [..."abcd"].map(sha256);
const [ONE, TWO, THREE] = [..."123"].map((digit) => digit.repeat(32));
const HERE = { cache: "default", scope: "trusted" };
const NOTHING = { holding: [], finished: [], wanted: [], limit: 0 };
/** No timer ends a wait in these servers before the test's own limit, so only a change can. */
const LONG_LEASES = ["--lease-time", "1h"];
const PROMPT = { timeout: 15_000 };

const built = (key) => ({ key, outcome: "built" });
const alone = (key) => ({ key, outcome: "alone" });
const keysOf = (items) => items.map(({ key }) => key);

/** `openPair` gives two replicas' views of one empty store. */
function leaseContract(openPair) {
  async function open(t, terms = {}) {
    const stores = await openPair(t);
    let turn = 0;
    const step = (job, fields, { where = HERE, ...more } = {}) =>
      stores[turn++ % 2].step(
        where,
        { ...NOTHING, releasing: [], job, ...fields },
        { ...LEASE_TERMS, ...terms, ...more },
      );
    const claim = async (job, wanted, more) => (await step(job, { wanted, limit: wanted.length }, more)).granted;
    return { store: stores[0], step, claim };
  }

  /** Two replicas. `steps` has every step that their stores have answered. */
  async function serve(t, args = LONG_LEASES) {
    const shared = await openEmbeddedStores(scratchDir());
    const steps = [];
    const servers = [];
    for (const store of await openPair(t)) {
      const step = (...call) => store.step(...call).finally(() => steps.push(call[1]));
      servers.push(await startTestServer(t, { args, stores: { ...shared, leases: { ...store, step } } }));
    }
    t.after(() => shared.index.close());
    const ask = (replica, job, fields, caller) =>
      servers[replica].client(caller).post("/leases", { ...NOTHING, waitMs: 0, job, ...fields });
    const watch = (replica, keys, waitMs) => servers[replica].client().post("/leases/watch", { keys, waitMs });
    const untilWaiting = (job) => waitUntil("the request waits", () => steps.some((step) => step.job === job));
    return { servers, steps, ask, watch, untilWaiting };
  }

  test("free keys are granted in order up to the limit, and each to one job", async (t) => {
    const { step, claim } = await open(t);
    assert.deepEqual((await step(ONE, { wanted: [c, a, b], limit: 2 })).granted, [c, a]);
    const { granted, taken, jobs } = await step(TWO, { wanted: [a, b, c], limit: 3 });
    assert.deepEqual({ granted, taken: keysOf(taken), jobs }, { granted: [b], taken: [a, c], jobs: 2 });
    const again = await step(ONE, { wanted: [a], limit: 1 });
    assert.deepEqual([again.granted, again.taken], [[], []]);

    const keys = Array.from({ length: 200 }, (_, n) => sha256(`${n}`));
    const grants = await Promise.all(
      keys.slice(0, 16).map((id, n) => claim(id.slice(0, 32), keys.slice(180 - 12 * n))),
    );
    assert.deepEqual(grants.flat().sort(), keys.sort());
  });

  test("a finished key stays marked, built wins, and a second builder is counted", async (t) => {
    const { step, claim } = await open(t);
    await claim(ONE, [a, b]);
    assert.equal((await step(ONE, { finished: [built(a), alone(b), built(c), built(a)] })).builtTwice, 0);
    assert.equal((await step(TWO, { finished: [alone(a), built(b), built(c), alone(d)] })).builtTwice, 1);
    const { granted, taken, finished } = await step(THREE, { holding: [a], wanted: [a, b, c, d], limit: 4 });
    assert.deepEqual([granted, taken, finished], [[], [], [built(a), built(b), built(c), alone(d)]]);
  });

  test("a lease lapses unless it is renewed, and so do marks and jobs", async (t) => {
    const { step, claim } = await open(t, { markMs: 60 });
    const lasting = { markMs: 60_000 };
    await step(THREE, { finished: [built(c)] }, { leaseMs: 50 });
    await claim(ONE, [a, b], { leaseMs: 400, ...lasting });
    await step(ONE, { holding: [a] }, lasting);
    await sleep(410);
    const { granted, taken, jobs } = await step(TWO, { wanted: [a, b, c], limit: 3 });
    assert.deepEqual({ granted, taken: keysOf(taken), jobs }, { granted: [b, c], taken: [a], jobs: 2 });
    assert.ok(taken[0].ageMs >= 400);
    await step(ONE, { holding: [b, d] });
    assert.deepEqual(keysOf((await step(TWO, { wanted: [b, d] })).taken), [d], "only a free key is taken again");
  });

  test("leases, marks and jobs are bounded in number, and a lease in age", async (t) => {
    const { step, claim } = await open(t, { leasesPerJob: 2, leasesPerScope: 3, marksPerScope: 1, jobsPerScope: 2 });
    assert.deepEqual(await claim(ONE, [a, b, c]), [a, b]);
    assert.deepEqual(await claim(TWO, [c, d]), [c]);
    assert.equal((await step(THREE, { finished: [built(c)] })).jobs, 2);
    await sleep(5);
    await step(ONE, { holding: [a] }, { longestMs: 1 });
    assert.deepEqual((await step(undefined, { wanted: [a, c] })).finished, [alone(a)]);
  });

  test("a job that leaves frees its leases, and its waiting request takes no more", async (t) => {
    const { store, step, claim } = await open(t);
    await claim(ONE, [a]);
    await claim(TWO, [b, c]);
    await step(TWO, { releasing: [a, c] });
    assert.deepEqual(await store.underWay(), [{ ...HERE, jobs: 2, leases: 2 }]);
    assert.equal((await step(ONE, { leaving: true, wanted: [d], limit: 1 })).jobs, 1);
    assert.deepEqual((await step(ONE, { holding: [a], wanted: [d], limit: 1, isResumed: true })).granted, []);
    assert.deepEqual(await claim(TWO, [a, c, d]), [a, c, d]);
    await step(TWO, { leaving: true });
    assert.deepEqual(await store.underWay(), []);
  });

  test("no scope or cache sees another's leases, marks or jobs", async (t) => {
    const { step } = await open(t);
    await step(ONE, { holding: [a], finished: [built(b)] });
    for (const other of [{ scope: "pr-1" }, { cache: "team" }]) {
      const { granted, jobs } = await step(TWO, { wanted: [a, b], limit: 2 }, { where: { ...HERE, ...other } });
      assert.deepEqual({ granted, jobs }, { granted: [a, b], jobs: 1 });
    }
  });

  test("a job and a watcher wait without polling, until another replica finishes the key", PROMPT, async (t) => {
    const { ask, watch, steps, untilWaiting } = await serve(t);
    assert.deepEqual(await watch(1, [a], 20_000), { taken: [], finished: [], jobs: 0 });
    steps.length = 0;
    await ask(0, ONE, { wanted: [a], limit: 1 });
    const waits = [ask(1, TWO, { wanted: [a], limit: 1, waitMs: 20_000 }), watch(1, [a, b], 20_000)];
    await Promise.all([untilWaiting(TWO), untilWaiting(undefined)]);
    await sleep(200);
    assert.equal(steps.length, 3);
    await ask(0, ONE, { finished: [built(a)] });
    for (const { finished, jobs } of await Promise.all(waits)) assert.deepEqual([finished, jobs], [[built(a)], 2]);
  });

  test("a waiting job keeps its own leases, and gets that of a job that has died", PROMPT, async (t) => {
    const { ask } = await serve(t, ["--lease-time", "0.6s"]);
    await ask(0, ONE, { wanted: [a], limit: 1 });
    const { granted, leaseMs } = await ask(1, TWO, { wanted: [a], limit: 1, waitMs: 20_000 });
    assert.deepEqual({ granted, leaseMs }, { granted: [a], leaseMs: 600 });
    assert.equal((await ask(1, TWO, { holding: [a], waitMs: 700 })).jobs, 1);
    assert.ok((await ask(0, THREE, { wanted: [a], limit: 1 })).taken[0].ageMs >= 600);
  });

  test("a client that has hung up is granted nothing, and a wait ends when the server stops", PROMPT, async (t) => {
    const { servers, ask, untilWaiting } = await serve(t);
    await ask(0, ONE, { wanted: [a], limit: 1 });
    const request = servers[1].client().request("post", "/leases");
    request.send({ ...NOTHING, job: TWO, wanted: [a], limit: 1, waitMs: 20_000 }).end(() => {});
    await untilWaiting(TWO);
    request.abort();
    await waitUntil("the server notices", () => servers[1].logs.some(({ status }) => status === 499));
    await ask(0, ONE, { leaving: true });
    await sleep(50);
    assert.deepEqual((await ask(0, ONE, { wanted: [a], limit: 1 })).granted, [a]);

    const waiting = ask(1, THREE, { wanted: [a], limit: 1, waitMs: 20_000 });
    await untilWaiting(THREE);
    await servers[1].stop();
    assert.deepEqual(keysOf((await waiting).taken), [a]);
  });

  test("the metrics and the status show shared builds to those who see their scope, and no commit is made", async (t) => {
    const { servers, ask } = await serve(t);
    const [server] = servers;
    const scoped = await createToken(server.url, { permission: "write", scope: "pr-1" });
    const commit = await server.core.ledger.partition("default").lastCommit();
    await ask(1, ONE, { holding: [a, b], finished: [built(c)] });
    await ask(0, TWO, { finished: [built(c)] });
    await ask(1, THREE, { holding: [a] }, { scope: "pr-2" });
    const names = ["shared_build_jobs", "shared_build_leases", "built_twice_total"];
    assert.deepEqual(await Promise.all(names.map((name) => server.metric(`lake_cache_${name}`))), [3, 3, 1]);
    const seenBy = async (token) =>
      (await server.http.get("/v1/status").auth(token, { type: "bearer" })).body.caches[0];
    const { sharedBuilds, builtTwice } = await seenBy(scoped.token);
    assert.deepEqual([sharedBuilds, builtTwice], [[{ scope: "trusted", jobs: 2, leases: 2 }], 1]);
    assert.equal((await seenBy(ADMIN_TOKEN)).sharedBuilds.length, 2);
    assert.equal(await server.core.ledger.partition("default").lastCommit(), commit);
  });

  return { serve };
}

describe("leases in memory", () => {
  leaseContract(() => Array(2).fill(createMemoryLeases()));
});

describe("leases in Redis", needs(REDIS_PROGRAMS), () => {
  let redis;
  before(async () => {
    redis = await startRedis({ config: ["user cache on >secret ~lake-cache:* +@all -@dangerous +info"] });
  });
  after(() => redis.stop());

  const { serve } = leaseContract(async (t) => {
    const address = parseRedisUrl(`redis://cache:secret@127.0.0.1:${redis.port}`);
    const settings = { address, namespace: randomUUID(), timeoutMs: 10_000 };
    const stores = [await openRedisLeases(settings), await openRedisLeases(settings)];
    for (const store of stores) t.after(store.close);
    return stores;
  });

  test("every key expires", async () => {
    const keys = await redis.command("KEYS", "*");
    assert.notEqual(keys.length, 0);
    for (const key of keys) assert.notEqual(await redis.command("PTTL", key), -1, key);
  });

  test(
    "after Redis is emptied or restarted, a job takes its leases again and waiters still wake",
    PROMPT,
    async (t) => {
      const faults = [() => redis.command("FLUSHALL"), () => redis.stop().then(redis.start)];
      for (const fault of faults) {
        const { servers, ask, untilWaiting } = await serve(t);
        await ask(0, ONE, { holding: [a], finished: [built(b)] });
        await ask(1, THREE, { wanted: [a], waitMs: 50 });
        await fault();
        await waitUntil("both are back", () => Promise.all(servers.map(({ core }) => core.leases.underWay())));
        await ask(0, ONE, { holding: [a] });
        const waiting = ask(1, TWO, { wanted: [a], limit: 1, waitMs: 20_000 });
        await untilWaiting(TWO);
        await ask(0, ONE, { finished: [built(a)] });
        assert.deepEqual((await waiting).finished, [built(a)]);
      }
    },
  );
});
