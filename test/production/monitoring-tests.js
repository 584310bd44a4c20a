import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import supertest from "supertest";
import { parse } from "yaml";
import { OBJECTS_PREFIX } from "#server/stores/blob-store.js";
import { makeArtifact, makeMappings, makeRevision } from "../stock/support/lake-client.js";
import { makeLtar } from "../stock/support/ltar.js";
import { makeFileName } from "../stock/support/mathlib-client.js";
import { startMockUpstream } from "../stock/support/mock-upstream.js";
import { createMachine, readMetric } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { startPrometheus } from "../support/prometheus-server.js";
import { build, copyProject, editModule, writeProject } from "../support/stand-in-lake/index.js";
import { sampleModule } from "../support/test-server.js";
import { createDeployment } from "./deployment.js";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const DASHBOARD = JSON.parse(read("deploy/grafana/dashboard.json"));
const PANELS = DASHBOARD.panels.filter(({ type }) => type !== "row");
const METRICS_TOKEN = "a-metrics-token-that-is-only-for-tests";

export function monitoringTests(s3) {
  test("Prometheus scrapes two replicas, every dashboard query has data, and the sums are right", async (t) => {
    const upstream = await startMockUpstream();
    t.after(upstream.stop);
    const { startPair } = await createDeployment(t, s3, { LAKE_CACHE_SERVER_METRICS_TOKEN: METRICS_TOKEN });
    const pair = await startPair(["--mathlib-upstream", upstream.url]);
    await pair[0].client({ cache: "team" }).request("put").send({}).expect(200);
    const { prometheus, scrapes, evaluate, panel } = await monitor(t, pair);

    // A rate needs two samples of a series, and some series appear only with their first use.
    for (const round of [1, 2]) {
      await scrapes(2);
      await useEveryProtocol(pair, upstream, round);
    }
    const modules = Array.from({ length: 100 }, (_, n) => sampleModule(`M${n}`));
    const [one, other] = pair.map((replica) => replica.client({ cache: "team" }));
    await one.put(modules.slice(0, 30));
    // Finds of 30 in 30 and 10 in 80: 36% together, where an average of the two would say 56%.
    await one.lookup(modules.slice(0, 30).map(({ key }) => key));
    await other.lookup(modules.slice(20).map(({ key }) => key));
    const report = (client, counts) =>
      client
        .request("post", "/reports")
        .send({ ...counts, missedModules: [] })
        .expect(204);
    await report(one, { restored: 15, upToDate: 5, unconfirmed: 10, missed: 0, savedSeconds: 90.5 });
    await report(other, { restored: 10, upToDate: 0, unconfirmed: 0, missed: 70 });
    await scrapes(6);

    for (const { title, targets } of PANELS) {
      for (const { expr, legendFormat = "" } of targets) {
        const series = (await evaluate(expr)).filter(({ value }) => Number.isFinite(value));
        assert.notEqual(series.length, 0, `"${title}" shows nothing for ${expr}`);
        for (const [, label] of legendFormat.matchAll(/{{(\w+)}}/g))
          assert.ok(label in series[0], `"${title}" has no ${label}`);
      }
    }
    for (const { query } of DASHBOARD.templating.list.filter(({ type }) => type === "query")) {
      const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query);
      assert.ok(label in (await evaluate(selector))[0]);
    }
    for (const [title, protocols] of [
      ["Look-ups found, by protocol", ["mathlib", "native"]],
      ["Size by protocol", ["lake", "mathlib", "native"]],
    ]) {
      const shown = (await panel(title)).filter(({ value }) => value > 0).map(({ protocol }) => protocol);
      assert.deepEqual(shown.sort(), protocols);
    }

    const inTeam = async (title) => (await panel(title, { cache: "team" }))[0].value;
    const { body } = await supertest(pair[0].url).get("/v1/caches").auth(pair[0].token, { type: "bearer" });
    assert.equal(
      (await panel("Stored"))[0].value,
      body.caches.reduce((sum, { storedBytes }) => sum + storedBytes, 0),
    );
    assert.equal(await inTeam("Entries and objects"), 30);
    assert.equal(await inTeam("Replicas ready"), 2);
    assert.deepEqual(await panel("Build time saved", { cache: "default" }), []);
    for (const [title, exact] of [
      ["Modules wanted", 110],
      ["Build time saved", 90.5],
      ["Hit rate", 30 / 110],
      ["Hit rate by cache", 30 / 110],
      ["Look-ups found, by cache", 40 / 110],
    ]) {
      // Prometheus extrapolates a counter by up to a scrape.
      assert.ok(Math.abs((await inTeam(title)) / exact - 1) < 0.15, `"${title}" is not near ${exact}`);
    }

    const exposed = (await prometheus.query('count by (__name__) ({__name__=~"lake_cache_.+"})')).map(
      ({ __name__ }) => __name__,
    );
    for (const { alert, expr } of parse(read("deploy/prometheus/alerts.yml")).groups[0].rules) {
      for (const [name] of expr.matchAll(/lake_cache_\w+/g))
        assert.ok(exposed.includes(name), `${alert} needs ${name}`);
    }
    for (const name of exposed.map((full) => full.replace(/_(bucket|count|sum)$/, ""))) {
      assert.ok(read("docs/operations.md").includes(`\`${name}\``), `docs/operations.md does not describe ${name}`);
    }
  });

  test("what one replica stores, the other counts, lists, audits and deletes, also after FLUSHALL", async (t) => {
    const { startPair, redis, keysUnder } = await createDeployment(t, s3);
    const [writer, admin] = (await startPair()).map((server) =>
      createMachine({ server, env: { LAKE_CACHE_NAME: "team" } }),
    );
    const dir = writeProject({ modules: { "Demo.A": [], "Demo.B": [] } });
    build(dir);
    await admin.json(dir, ["cache", "create", "team"]);
    await writer.json(dir, ["put", "--scope", "pr-1"]);
    await redis.command("FLUSHALL");

    const usage = await admin.json(dir, ["cache", "usage"]);
    const { scopes } = await writer.json(dir, ["scope", "list"]);
    assert.deepEqual(
      scopes.map(({ name, entries, bytes }) => [name, entries, bytes]),
      [["pr-1", 2, usage.bytes]],
    );
    assert.equal((await admin.json(dir, ["audit"])).archives, 2);
    const objects = () => keysUnder(`${OBJECTS_PREFIX}team/`);
    assert.equal((await objects()).length, 2);
    assert.equal((await admin.json(dir, ["cache", "delete", "team", "--yes"])).storedBytes, usage.bytes);
    await waitUntil("the bucket is emptied", async () => (await objects()).length === 0);
    assert.match((await writer.run(dir, ["put"])).stderr, /no cache named team/);
  });

  test("after an edit, /metrics and the dashboard say what `get` and `put` said, on two replicas", async (t) => {
    const { startPair } = await createDeployment(t, s3, { LAKE_CACHE_SERVER_METRICS_TOKEN: METRICS_TOKEN });
    const pair = await startPair();
    const { scrapes, panel } = await monitor(t, pair);
    await scrapes(2);

    const [one, other] = pair.map((server) => createMachine({ server }));
    const importers = Array.from({ length: 10 }, (_, n) => [`Demo.Above${n}`, ["Demo.Edited"]]);
    const bystanders = Array.from({ length: 5 }, (_, n) => [`Demo.Alone${n}`, []]);
    const dir = writeProject({ modules: Object.fromEntries([["Demo.Edited", []], ...importers, ...bystanders]) });
    const clone = copyProject(dir);
    const metric = async (name, labels) => {
      const sums = pair.map(({ url }) => readMetric(url, `lake_cache_${name}`, labels, METRICS_TOKEN));
      return sum(await Promise.all(sums));
    };
    const moved = (direction) => metric("transferred_bytes_total", { direction });

    build(dir);
    const puts = [await one.json(dir, ["put"])];
    const gets = [await other.json(clone, ["get"])];
    editModule(clone, "Demo.Edited", "def more : Nat := 2");
    // A checkout keeps its downloads only while it asks the same address.
    gets.push(await other.json(clone, ["get"]));
    build(clone);
    puts.push(await other.json(clone, ["put"]));
    assert.deepEqual([gets[1].upToDate, gets[1].missed.length, gets[1].unconfirmed, puts[1].uploaded], [5, 1, 10, 11]);

    const hits = sum(gets.map(({ restored, upToDate }) => restored + upToDate));
    const wanted = hits + sum(gets.map(({ unconfirmed, missed }) => unconfirmed + missed.length));
    const sent = sum(puts.map(({ bytes }) => bytes));
    const downloaded = sum(gets.map(({ bytes }) => bytes));
    const reported = (outcome) => metric("reported_modules_total", outcome && { outcome });
    assert.deepEqual(
      [
        (await reported("restored")) + (await reported("up_to_date")),
        await reported(),
        await moved("in"),
        await moved("out"),
      ],
      [hits, wanted, sent, downloaded],
    );

    await scrapes(6);
    for (const [title, exact] of [
      ["Hit rate", hits / wanted],
      ["Hit rate by cache", hits / wanted],
      ["Modules wanted", wanted],
      ["Uploaded", sent],
      ["Downloaded", downloaded],
    ]) {
      const [{ value }] = await panel(title);
      assert.ok(Math.abs(value / exact - 1) < 0.15, `"${title}" is ${value}, and not near ${exact}`);
    }
  });
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Starts a Prometheus that scrapes both replicas. */
async function monitor(t, pair) {
  const urls = pair.map(({ url }) => url);
  const prometheus = await startPrometheus({ job: "lake-cache", urls, token: METRICS_TOKEN });
  t.after(prometheus.stop);
  const evaluate = (expression, chosen) => prometheus.query(fillIn(expression, chosen));
  const counts = async () =>
    (await prometheus.query("count_over_time(lake_cache_index_ready[1h])")).map(({ value }) => value);
  return {
    prometheus,
    evaluate,
    panel: (title, chosen) => evaluate(PANELS.find((each) => each.title === title).targets[0].expr, chosen),

    /** Until each replica has been scraped this many more times. */
    async scrapes(count) {
      const before = await counts();
      const isDone = (now) => now.length === 2 && now.every((value, at) => value >= (before[at] ?? 0) + count);
      await waitUntil("both replicas are scraped", async () => isDone(await counts()));
    },
  };
}

/** What Grafana does to a query before it sends it. */
function fillIn(expression, chosen = {}) {
  const values = {
    job: "lake-cache",
    cache: ".*",
    protocol: ".*",
    __range: "1h",
    __interval: "1h",
    __rate_interval: "1h",
  };
  return expression.replace(/\$(\w+)/g, (_, name) => chosen[name] ?? values[name]);
}

/** In the default cache: uploads through one replica, downloads through the other, and a removal. */
async function useEveryProtocol([one, other], upstream, round) {
  const send = ({ url, token }, method, path, body) =>
    supertest(url)[method](path).auth(token, { type: "bearer" }).send(body).expect(200);

  const [kept, purged] = [sampleModule(`Kept${round}`), sampleModule(`Purged${round}`)];
  await one.client().put([kept, purged]);
  await other.client().lookup([kept.key]);
  await other.client().download([kept.digest]);
  await one.client().post("/purge", { module: purged.module });

  const artifact = makeArtifact();
  const revision = `/lake/default/revisions/acme/proofs/${makeRevision()}.jsonl`;
  await send(one, "put", `/lake/default/artifacts/acme/proofs/${artifact.hash}.art`, artifact.bytes);
  await send(one, "put", revision, Buffer.from(makeMappings([artifact])));
  await send(other, "get", revision);

  const file = `f/${makeFileName()}`;
  upstream.files.set(`/mathlib4-master/${file}`, makeLtar());
  for (const replica of [one, other]) await send(replica, "get", `/mathlib/default/${file}`);
}
