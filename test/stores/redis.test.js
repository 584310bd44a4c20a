import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { Redis } from "ioredis";
import { collectAll } from "#server/maintenance/collect-all.js";
import { openDiskBlobs } from "#server/stores/embedded/disk-blobs.js";
import { openRedisIndex } from "#server/stores/redis/redis-index.js";
import { parseRedisUrl } from "#server/stores/redis/redis-url.js";
import { waitUntil } from "../support/daemon.js";
import { freePort } from "../support/free-port.js";
import { lifelikeModule } from "../support/lifelike-module.js";
import { needs } from "../support/needs.js";
import { REDIS_PROGRAMS, startRedis } from "../support/redis-server.js";
import { scratchDir } from "../support/scratch.js";
import { sampleModule, startTestServer, uploadBody } from "../support/test-server.js";
import { indexContract } from "./index-contract.js";
import { recordingLog } from "./recording-log.js";

const open = (url, { namespace = "bucket", timeoutMs = 30_000, log = recordingLog() } = {}) =>
  openRedisIndex({ address: parseRedisUrl(url), namespace, timeoutMs }, log);

const FIRST_STEP = {
  from: undefined,
  to: "1",
  changes: [
    ["t", "a", "1"],
    ["u", "a", "1"],
  ],
};
/** Enough keys for a read to go by a transaction and not a script. */
const MANY = Array(100).fill("a");
const storeError = (message, more) => ({ name: "StoreError", store: "index", message, ...more });

async function redisFor(t, options) {
  const redis = await startRedis(options);
  t.after(redis.stop);
  return redis;
}

async function indexFor(t, url, options) {
  const index = await open(url, options);
  t.after(index.close);
  return index;
}

// A Cluster of one node still refuses any command whose keys lie in different slots.
for (const isCluster of [false, true]) {
  describe(`the index in Redis${isCluster ? " Cluster" : ""}`, needs(REDIS_PROGRAMS), () => {
    let redis;
    before(async () => {
      redis = await startRedis({
        config: isCluster ? ["cluster-enabled yes", `cluster-port ${await freePort()}`] : [],
      });
      if (!isCluster) return;
      await redis.command("CLUSTER", "ADDSLOTSRANGE", 0, 16_383);
      await waitUntil("the Cluster is up", async () => (await redis.command("CLUSTER", "INFO")).includes("state:ok"));
    });
    after(() => redis.stop());
    indexContract(() => {
      const namespace = randomUUID();
      return Promise.all([open(redis.url, { namespace }), open(redis.url, { namespace })]);
    });
  });
}

describe("when Redis fails", needs(REDIS_PROGRAMS), () => {
  test("losing any one key loses the whole partition, never a part", async (t) => {
    const redis = await redisFor(t);
    const index = await indexFor(t, redis.url);
    for (const [partition, suffix] of [
      ["root-lost", ""],
      ["table-lost", ":t"],
    ]) {
      await index.advance(partition, FIRST_STEP);
      assert.equal(await redis.command("DEL", `lake-cache:v1:bucket:{${partition}}${suffix}`), 1);
      assert.deepEqual(await index.read(partition, "t", MANY), { head: undefined, rows: MANY.map(() => undefined) });
      await index.write(partition, [["u", "b", "2"]]);
      assert.deepEqual(await index.readAll(partition, "u"), { head: undefined, rows: new Map([["b", "2"]]) });
    }
  });

  test("an index in the unpacked layout of 0.1.0 is rebuilt, freed, and keeps its times of use", async (t) => {
    const redis = await redisFor(t);
    const stores = { blobs: await openDiskBlobs(scratchDir()), index: await indexFor(t, redis.url) };
    const module = sampleModule("A");
    const first = await startTestServer(t, { stores });
    await first.client().put([module]);
    await first.stop();
    await redis.command("FLUSHALL");
    const root = "lake-cache:v1:bucket:{default}";
    await redis.command("HSET", root, "head", "2", `${root}:entries`, "", `${root}:last-use`, "");
    await redis.command("HSET", `${root}:entries`, "\u0001", "", `trusted/${module.key}`, "a row as text");
    await redis.command("HSET", `${root}:last-use`, "\u0001", "", "began", "5");
    assert.equal((await stores.index.read("default", "entries", MANY)).head, "another layout");

    const server = await startTestServer(t, { stores });
    assert.deepEqual(await server.client().stored([module]), ["A"]);
    assert.equal(await redis.command("EXISTS", `${root}:entries`), 0);
    assert.equal(await server.core.lastUse.began("default"), 5);
    await server.stop();
  });

  test("a script that fails half way leaves no head over half a step", async (t) => {
    const redis = await redisFor(t);
    const index = await indexFor(t, redis.url);
    await index.advance("p", FIRST_STEP);
    await redis.command("SET", "lake-cache:v1:bucket:{p}:u", "not a hash");
    const step = {
      from: "1",
      to: "2",
      changes: [
        ["t", "a", "2"],
        ["u", "a", "2"],
      ],
    };
    await assert.rejects(index.advance("p", step), storeError(/WRONGTYPE/));
    assert.deepEqual(await index.read("p", "t", MANY), { head: undefined, rows: MANY.map(() => undefined) });
    assert.equal(await index.advance("p", FIRST_STEP), true);
    await redis.command("SET", "lake-cache:v1:bucket:{p}:u", "not a hash");
    await assert.rejects(index.read("p", "u", MANY), storeError(/WRONGTYPE/));
  });

  test("a full Redis refuses a step whole, and still starts and answers reads", async (t) => {
    const redis = await redisFor(t);
    await (await indexFor(t, redis.url)).advance("p", FIRST_STEP);
    await redis.command("CONFIG", "SET", "maxmemory", 1);
    const log = recordingLog();
    const index = await indexFor(t, redis.url, { log });
    assert.match(log.text(), /Redis is full/);
    const step = { from: "1", to: "2", clear: ["t"], changes: [["t", "b", "2"]] };
    await assert.rejects(index.advance("p", step), storeError(/maxmemory/, { full: true }));
    assert.deepEqual(await index.read("p", "t", MANY), { head: "1", rows: MANY.map(() => "1") });
    assert.equal((await index.memory()).maxBytes, 1);
    assert.deepEqual(await index.readAll("p", "t"), { head: "1", rows: new Map([["a", "1"]]) });
  });

  test("on a full Redis uploads are refused, while purges and eviction go on", async (t) => {
    const redis = await redisFor(t);
    const stores = { blobs: await openDiskBlobs(scratchDir()), index: await indexFor(t, redis.url) };
    const server = await startTestServer(undefined, { stores, args: ["--max-size", "1"] });
    const client = server.client();
    const [a, b, c] = [..."ABC"].map((name) => sampleModule(name));
    try {
      await client.put([a, b]);
      await client.lookup([b.key]);
      await redis.command("CONFIG", "SET", "maxmemory", 1);
      await client.sendFrames(uploadBody([c.archive])).expect(507);
      await client
        .request("post", "/entries")
        .send({ entries: [c.entry] })
        .expect(507);
      await client.post("/purge", { module: "A" });
      assert.deepEqual(await client.stored([a, b]), ["B"]);
      assert.deepEqual([await stores.index.claim("gc", 60_000), await stores.index.claim("gc", 60_000)], [true, false]);
      assert.deepEqual((await collectAll(server.core)).failed, []);
      assert.deepEqual(await client.stored([a, b]), []);
    } finally {
      await server.stop();
    }
  });

  test("a restart from an old snapshot changes the generation, and calls fail meanwhile", async (t) => {
    const redis = await redisFor(t);
    const index = await indexFor(t, redis.url);
    await index.advance("p", FIRST_STEP);
    await redis.command("SAVE");
    await index.advance("p", { from: "1", to: "2", changes: [] });
    const generation = index.generation();
    await redis.stop();
    await assert.rejects(index.write("p", [["t", "unsent", "1"]]), storeError(/Redis at 127.0.0.1/));
    await assert.rejects(index.read("p", "t", MANY), storeError(/Redis at 127.0.0.1/));
    await redis.start();
    const state = await waitUntil("the index reconnects", () => index.readAll("p", "t"));
    assert.deepEqual(state, { head: "1", rows: new Map([["a", "1"]]) });
    assert.notEqual(index.generation(), generation);
  });

  test("a call to a Redis that hangs times out, and forgotten scripts are sent again", async (t) => {
    const redis = await redisFor(t);
    const index = await waitUntil("the index opens", () => indexFor(t, redis.url, { timeoutMs: 300 }));
    await redis.command("CLIENT", "PAUSE", 600_000, "WRITE");
    await assert.rejects(index.advance("p", FIRST_STEP), storeError(/time/));
    await redis.command("CLIENT", "UNPAUSE");
    await waitUntil("the index answers", () => index.read("p", "t", []));

    const patient = await indexFor(t, redis.url);
    await redis.command("SCRIPT", "FLUSH");
    await patient.write("q", [["t", "a", "1"]]);
    assert.deepEqual((await patient.read("q", "t", ["a"])).rows, ["1"]);
  });
});

describe("within the limits of hosted Redis", needs(REDIS_PROGRAMS), () => {
  test("no command has 4,000 arguments, no hash much of a cache, and 1,000 modules take under 2 MB", async (t) => {
    const redis = await redisFor(t);
    const monitor = await new Redis(redis.url, { lazyConnect: true }).monitor();
    t.after(() => monitor.disconnect());
    let [mostArguments, hasEnded] = [0, false];
    monitor.on("monitor", (_time, words) => {
      mostArguments = Math.max(mostArguments, words.length);
      hasEnded ||= words[1] === "the end";
    });
    const stores = { blobs: await openDiskBlobs(scratchDir()), index: await indexFor(t, redis.url) };
    const server = await startTestServer(undefined, { stores });
    const modules = Array.from({ length: 1000 }, (_, n) => lifelikeModule(n));
    const digests = Array.from({ length: 10_000 }, (_, n) => modules[n]?.digest ?? `${n}`.padStart(64, "0"));
    try {
      await server.client().put(modules);
      assert.equal((await server.client().missing(digests)).length, 9000);
      const found = await server.client().lookup(modules.map(({ key }) => key));
      assert.deepEqual(
        found.map(({ body }) => body),
        modules.map(({ entry }) => entry.body),
      );
      await server.core.ledger.partition("default").rebuild();
    } finally {
      await server.stop();
    }
    await redis.command("ECHO", "the end");
    await waitUntil("every command has been seen", () => hasEnded);
    assert.ok(mostArguments > 1000 && mostArguments < 4000, `${mostArguments} arguments`);

    const keys = await redis.command("KEYS", "*{default}*");
    const sizes = await Promise.all(keys.map((key) => redis.command("MEMORY", "USAGE", key, "SAMPLES", 0)));
    const total = sizes.reduce((sum, size) => sum + size);
    t.diagnostic(`${total} bytes, at most ${Math.max(...sizes)} in one hash`);
    assert.ok(total < 2_000_000 && Math.max(...sizes) < total / 8, `${total} bytes, ${Math.max(...sizes)} in one hash`);
  });
});

describe("connecting to Redis", needs(REDIS_PROGRAMS), () => {
  test("start-up names what is wrong, and never the password", async (t) => {
    const users = ["user no-scripts on >secret ~* +@all -@scripting", "user other-keys on >secret ~other:* +@all"];
    const { port, url } = await redisFor(t, { password: "s3cr:t/@%", config: users });
    for (const [wrong, message] of [
      [`redis://127.0.0.1:${await freePort()}`, /ECONNREFUSED/],
      [`redis://127.0.0.1:${port}`, /NOAUTH.*password in --redis-url/],
      [`redis://:secret@127.0.0.1:${port}`, /WRONGPASS/],
      [`redis://no-scripts:secret@127.0.0.1:${port}`, /NOPERM.*The user needs/],
      [`redis://other-keys:secret@127.0.0.1:${port}`, /NOPERM.*The user needs/],
      [`${url}/99`, /database number/],
      [`redis+sentinel://127.0.0.1:${await freePort()}/main`, /sentinels are unreachable/],
    ]) {
      await assert.rejects(open(wrong), (error) => message.test(error.message) && !/secret|s3cr/.test(error.stack));
    }
    await indexFor(t, url);
  });

  test("the documented rights are enough, buckets stay apart, and an evicting Redis gets a warning", async (t) => {
    const config = ["user cache on >secret ~lake-cache:* +@all -@dangerous +info", "maxmemory-policy allkeys-lru"];
    const url = `redis://cache:secret@127.0.0.1:${(await redisFor(t, { config })).port}/3`;
    const log = recordingLog();
    const index = await indexFor(t, url, { log });
    assert.match(log.text(), /allkeys-lru.*noeviction/);
    assert.equal(await index.advance("p", { ...FIRST_STEP, clear: ["t"] }), true);
    assert.equal((await (await indexFor(t, url, { namespace: "another" })).read("p", "t", [])).head, undefined);
  });

  test("TLS verifies the server, and can present a certificate", needs({ openssl: "openssl" }), async (t) => {
    const [cert, key] = ["cert.pem", "key.pem"].map((name) => join(scratchDir(), name));
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=redis";
    const files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key];
    execFileSync("openssl", [...request.split(" "), ...files], { stdio: "ignore" });
    const port = await freePort();
    await redisFor(t, {
      config: [`tls-port ${port}`, `tls-cert-file ${cert}`, `tls-key-file ${key}`, `tls-ca-cert-file ${cert}`],
    });

    await assert.rejects(open(`rediss://127.0.0.1:${port}`), storeError(/self.signed certificate.*\?ca=FILE/));
    await assert.rejects(open(`redis://127.0.0.1:${port}`), storeError(/rediss:\/\//));
    const index = await indexFor(t, `rediss://127.0.0.1:${port}?${new URLSearchParams({ ca: cert, cert, key })}`);
    assert.equal(await index.advance("p", FIRST_STEP), true);
  });

  test("with Sentinel, the index follows a failover", async (t) => {
    const master = await redisFor(t, { password: "data", config: ["repl-diskless-sync-delay 0"] });
    const standby = await redisFor(t, {
      password: "data",
      config: [`replicaof 127.0.0.1 ${master.port}`, "masterauth data"],
    });
    await waitUntil("the standby follows", async () => /link_status:up/.test(await standby.command("INFO")));
    await assert.rejects(open(standby.url), storeError(/read-only replica/));
    const config = [`sentinel monitor main 127.0.0.1 ${master.port} 1`, "sentinel auth-pass main data"];
    const sentinel = await redisFor(t, { sentinel: true, password: "watch", config });

    const hosts = `127.0.0.1:${await freePort()},127.0.0.1:${sentinel.port}`;
    const index = await indexFor(t, `redis+sentinel://:data@${hosts}/main?sentinelPassword=watch`);
    await index.advance("p", FIRST_STEP);
    const generation = index.generation();
    await waitUntil("the standby has the step", () => standby.command("EXISTS", "lake-cache:v1:bucket:{p}"));
    await waitUntil("Sentinel starts a failover", () => sentinel.command("SENTINEL", "FAILOVER", "main"));
    await waitUntil("the index moves", () => index.generation() !== generation);
    await master.stop();
    assert.deepEqual(await waitUntil("it answers", () => index.read("p", "t", ["a"])), { head: "1", rows: ["1"] });
    assert.equal(await index.advance("p", { from: "1", to: "2", changes: [] }), true);
    assert.equal(await standby.command("HGET", "lake-cache:v1:bucket:{p}", "head"), "packed-1 2");
  });
});

test("a Redis URL is read in full, or refused without being repeated", () => {
  const { options, label } = parseRedisUrl(" REDISS://user:p%40ss@cache.example:6380/2\r\n");
  const tls = { servername: "cache.example" };
  assert.deepEqual(options, { host: "cache.example", port: 6380, username: "user", password: "p@ss", db: 2, tls });
  assert.equal(label, "Redis at cache.example:6380");
  assert.equal(parseRedisUrl("redis://[::1]").options.host, "::1");
  for (const [url, message] of [
    ["localhost:6379", /expected redis/],
    ["redis://:hunter2/x@host", /percent-encoded/],
    ["redis://:hunter2%@host", /%25/],
    ["redis://host:99999", /port/],
    ["redis://host/main", /must be a number/],
    ["redis://a,b", /sentinel/],
    ["redis://host?ca=file", /rediss:/],
    ["redis+sentinel://host", /master's name/],
  ]) {
    assert.throws(
      () => parseRedisUrl(url),
      (error) => message.test(error.message) && !error.message.includes("hunter2"),
    );
  }
});
