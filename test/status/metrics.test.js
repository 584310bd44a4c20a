// Who learns what from /metrics.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createToken } from "../access/tokens.js";
import { ADMIN_TOKEN, sampleModule, startTestServer } from "../support/test-server.js";

const RESTORED = (cache) => `lake_cache_reported_modules_total{cache="${cache}",outcome="restored"}`;

async function startWithCaches(t, caches, args) {
  const server = await startTestServer(t, { args });
  const configure = (cache, settings) => server.client({ cache }).request("put").send(settings).expect(200);
  for (const [cache, settings] of Object.entries(caches)) await configure(cache, settings);
  const request = (token) => server.http.get("/metrics").set(token ? { authorization: `Bearer ${token}` } : {});
  return {
    ...server,
    configure,
    request,
    /** Each series, with its value. */
    async scrape(token) {
      const lines = (await request(token).expect(200)).text.split("\n").filter((line) => /^\w/.test(line));
      const series = new Map(lines.map((line) => [line.replace(/ \S+$/, ""), Number(line.split(" ").at(-1))]));
      assert.equal(series.size, lines.length, "a series is repeated");
      return series;
    },
    restore: (cache, restored) =>
      server
        .client({ cache })
        .request("post", "/reports")
        .send({ restored, upToDate: 0, unconfirmed: 0, missed: 0, missedModules: [] })
        .expect(204),
  };
}

const cachesIn = (series) => [...new Set([...series.keys()].join().match(/(?<=cache=")[^"]+/g))].sort();

test("without a token, private caches are summed under one label, and no metric is left out", async (t) => {
  const server = await startWithCaches(t, { open: { public: true }, secret: {} });
  for (const [cache, restored] of Object.entries({ default: 1, secret: 20, open: 300 })) {
    await server.client({ cache }).put([sampleModule("A")]);
    await server.restore(cache, restored);
  }
  const [named, summed] = [await server.scrape(ADMIN_TOKEN), await server.scrape()];
  assert.deepEqual(cachesIn(named), ["default", "open", "secret"]);
  assert.deepEqual(cachesIn(summed), ["_private", "open"]);
  assert.deepEqual([summed.get(RESTORED("_private")), summed.get(RESTORED("open"))], [21, 300]);
  assert.equal(summed.get('lake_cache_stored_entries{cache="_private",protocol="native",trust="trusted"}'), 2);
  const metricsIn = (series) => new Set([...series.keys()].map((name) => name.split("{")[0]));
  assert.deepEqual(metricsIn(summed), metricsIn(named));
});

test("a cache that turns public or private moves no count from one label to the other", async (t) => {
  const server = await startWithCaches(t, { team: {} });
  async function countsAfter(settings, restored) {
    await server.configure("team", settings);
    await server.restore("team", restored);
    const series = await server.scrape();
    return { private: series.get(RESTORED("_private")), team: series.get(RESTORED("team")) };
  }
  assert.deepEqual(await countsAfter({ public: false }, 1), { private: 1, team: undefined });
  assert.deepEqual(await countsAfter({ public: true }, 20), { private: 1, team: 20 });
  assert.deepEqual(await countsAfter({ public: false }, 300), { private: 301, team: undefined });
});

test("private caches have a summed cap only if each has a cap", async (t) => {
  const server = await startWithCaches(t, {
    default: { maxBytes: 1000, untrustedMaxBytes: 1000 },
    team: { maxBytes: 500, untrustedMaxBytes: 0 },
  });
  const series = await server.scrape();
  const capOf = (trust) => series.get(`lake_cache_max_bytes{cache="_private",trust="${trust}"}`);
  assert.deepEqual([capOf("trusted"), capOf("untrusted")], [1500, 0]);
});

test("a cache whose settings cannot be read is not named", async (t) => {
  const server = await startWithCaches(t, { secret: {} });
  await server.restore("secret", 1);
  t.mock.method(server.core.caches, "all", () => Promise.reject(new Error("no index")));
  const series = await server.scrape();
  assert.deepEqual([cachesIn(series), series.get("lake_cache_index_ready")], [["_private"], 0]);
});

test("a wrong token is refused, and one that is not for metrics gets the sum", async (t) => {
  const server = await startWithCaches(t, {});
  await server.request("wrong").expect(401);
  for (const grant of [{ permission: "write" }, { permission: "admin", caches: ["default"] }]) {
    assert.deepEqual(cachesIn(await server.scrape((await createToken(server.url, grant)).token)), ["_private"]);
  }
});

test("--metrics-token shuts out a caller without it, and --public-metrics names every cache", async (t) => {
  const closed = await startWithCaches(t, { secret: {} }, ["--metrics-token", "scraper"]);
  await closed.request().expect(401);
  assert.deepEqual(cachesIn(await closed.scrape("scraper")), ["default", "secret"]);
  const open = await startWithCaches(t, { secret: {} }, ["--public-metrics"]);
  assert.deepEqual(cachesIn(await open.scrape()), ["default", "secret"]);
});
