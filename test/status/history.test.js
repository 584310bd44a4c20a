import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { test } from "node:test";
import { HISTORY_TABLES } from "#server/status/history-rows.js";
import { DAY_MS, HOUR_MS } from "#server/status/periods.js";
import { readHistory } from "#server/status/read-history.js";
import { recordHistory } from "#server/status/record-history.js";
import { openEmbeddedStores } from "#server/stores/embedded/embedded-stores.js";
import { createToken } from "../access/tokens.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, sampleModule, startTestServer } from "../support/test-server.js";

const report = (missedModules, more) => ({
  restored: 1,
  upToDate: 0,
  unconfirmed: 0,
  missed: 1,
  missedModules,
  ...more,
});

async function statusOf(server, token) {
  const request = server.http.get("/v1/status");
  return (await (token ? request.auth(token, { type: "bearer" }) : request).expect(200)).body.caches[0];
}

/** Uploads one module, looks it up with one that is absent, and reports both. */
async function work(client, name) {
  const module = sampleModule(name);
  await client.put([module]);
  await client.lookup([module.key, "0".repeat(64)]);
  await client
    .request("post", "/reports")
    .send(report([`${name}.Missed`]))
    .expect(204);
}

async function recorderWithClock(t) {
  const { index } = await openEmbeddedStores(scratchDir());
  t.after(() => index.close());
  const clock = { now: Date.UTC(2030, 0, 1, 12, 30) };
  const events = new EventEmitter();
  const read = (period) => readHistory(index, "default", { allScopes: true }, period, clock.now);
  return { index, clock, events, read, ...recordHistory(events, index, () => clock.now) };
}

test("each viewer sees only the activity of the scopes that it reads", async (t) => {
  const server = await startTestServer(t);
  await server.client().request("put").send({ public: true }).expect(200);
  const tokenFor = async (scope) =>
    (await createToken(server.url, { permission: "write", scope, name: `CI ${scope}` })).token;
  const tokens = { Main: await tokenFor("trusted"), One: await tokenFor("pr-1"), Two: await tokenFor("pr-2") };
  for (const [name, token] of Object.entries(tokens)) await work(server.client({ token }), name);
  await server
    .client({ token: null })
    .request("post", "/reports")
    .send(report(["Graffiti"]))
    .expect(204);

  async function seenBy(token) {
    const { totals, recentUploads, mostMissed } = await statusOf(server, token);
    const uploads = recentUploads.map(({ name, uploader }) => `${name} by ${uploader}`).sort();
    return [totals.hits, uploads, mostMissed.map(({ module }) => module)];
  }
  assert.deepEqual(await seenBy(undefined), [2, ["Main by undefined"], ["Main.Missed"]]);
  assert.deepEqual(await seenBy(tokens.One), [
    2,
    ["Main by CI trusted", "One by CI pr-1"],
    ["Main.Missed", "One.Missed"],
  ]);
  assert.deepEqual(await seenBy(ADMIN_TOKEN), [
    4,
    ["Main by CI trusted", "One by CI pr-1", "Two by CI pr-2"],
    ["Main.Missed", "One.Missed", "Two.Missed"],
  ]);
});

test("replicas show the same sums, which agree with their metrics and outlive a replica", async (t) => {
  const stores = await openEmbeddedStores(scratchDir());
  const [one, other] = [await startTestServer(t, { stores }), await startTestServer(t, { stores })];
  t.after(() => stores.index.close());
  await Promise.all([work(one.client(), "A"), work(other.client(), "B"), work(other.client(), "C")]);
  const bytes = async (direction) =>
    (await one.metric("lake_cache_transferred_bytes_total", { direction })) +
    (await other.metric("lake_cache_transferred_bytes_total", { direction }));
  const expected = {
    hits: 3,
    upToDate: 0,
    misses: 3,
    unconfirmed: 0,
    bytesIn: await bytes("in"),
    bytesOut: await bytes("out"),
  };
  await other.stop();

  const { totals, entries, recentUploads } = await statusOf(one, ADMIN_TOKEN);
  assert.deepEqual(totals, expected);
  assert.deepEqual([entries, recentUploads.map(({ count }) => count)], [3, [3]]);
});

test("a run falls in the step of its time, in every period that reaches back to it", async (t) => {
  const { clock, events, flush, read } = await recorderWithClock(t);
  const end = clock.now;
  for (const hoursAgo of [24 * 40, 24 * 10, 30, 23, 0]) {
    clock.now = end - hoursAgo * HOUR_MS;
    events.emit("report", { cache: "default", scope: "trusted", report: report([], { restored: hoursAgo + 1 }) });
  }
  await flush();
  const busySteps = async (period) =>
    (await read(period)).series
      .filter(({ hits }) => hits > 0)
      .map(({ at, hits }) => `${new Date(at).toISOString().slice(5, 13)} ${hits}`);
  assert.deepEqual(await busySteps("day"), ["12-31T13 24", "01-01T12 1"]);
  assert.deepEqual(await busySteps("week"), ["12-31T06 31", "12-31T12 24", "01-01T12 1"]);
  assert.deepEqual(await busySteps("month"), ["12-22T00 241", "12-31T00 55", "01-01T00 1"]);
});

test("at any hour, the list of missed modules covers just what the chart of 7 days does", async (t) => {
  const { clock, events, flush, read } = await recorderWithClock(t);
  const missedAt = clock.now;
  events.emit("report", { cache: "default", scope: "trusted", report: report(["Old"]) });
  const listedAfter = [];
  for (let hours = 140; hours <= 200; hours++) {
    clock.now = missedAt + hours * HOUR_MS;
    // A new miss prunes the table.
    events.emit("report", { cache: "default", scope: "trusted", report: report(["New"], { missed: 0 }) });
    await flush();
    const { totals, mostMissed } = await read("week");
    const isListed = mostMissed.some(({ module }) => module === "Old");
    assert.equal(isListed, totals.misses === 1, `after ${hours} hours`);
    if (isListed) listedAfter.push(hours);
  }
  assert.equal(listedAfter.at(-1), 167);
});

test("only a look-up for `get` is a download", async (t) => {
  const server = await startTestServer(t);
  const module = sampleModule("A");
  await server.client().put([module]);
  async function downloadedAfter(purpose) {
    assert.equal((await server.client().lookup([module.key], purpose)).length, 1);
    return (await statusOf(server, ADMIN_TOKEN)).totals.bytesOut;
  }
  assert.deepEqual([await downloadedAfter("put"), await downloadedAfter("inspect")], [0, 0]);
  assert.ok((await downloadedAfter("get")) > 0);
});

test("storage stays bounded under ever new scopes and names, and trusted activity stays in it", async (t) => {
  const { index, clock, events, flush, read } = await recorderWithClock(t);
  const upload = (scope) =>
    events.emit("publish", { writer: { cache: "default", scope, uploader: "u" }, modules: [{ module: "M" }] });
  const rows = () =>
    Promise.all(Object.values(HISTORY_TABLES).map(async (table) => (await index.readAll("default", table)).rows));
  upload("trusted");
  for (let round = 0; round < 12; round++) {
    clock.now += 5 * DAY_MS;
    for (let number = 0; number < 300; number++) {
      const place = { cache: "default", scope: `pr-${round}-${number}` };
      events.emit("report", { ...place, report: report([`${place.scope}\0\n\uD800${"𝔸".repeat(500)}`]) });
      upload(place.scope);
    }
    for (const _ of [1, 2]) events.emit("report", { cache: "default", scope: "trusted", report: report(["Common"]) });
    await flush();
  }
  const [counters, misses, causes, uploads] = await rows();
  assert.deepEqual([counters.size, misses.size, causes.size, uploads.size], [6 * 6, 2 * 101, 2 * 101, 50 + 1]);
  assert.ok([...uploads.keys()].some((key) => key.includes(" trusted ")));
  assert.deepEqual((await read("day")).mostMissed[0], { module: "Common", count: 4, caused: 4 });
});

test("a busy pull request leaves a quiet one its misses", async (t) => {
  const { index, clock, events, flush } = await recorderWithClock(t);
  const names = Array.from({ length: 300 }, (_, number) => `M${number}`);
  for (const _ of [1, 2]) events.emit("report", { cache: "default", scope: "busy", report: report(names) });
  events.emit("report", { cache: "default", scope: "quiet", report: report(["Mine"]) });
  await flush();
  const { mostMissed } = await readHistory(index, "default", { ownScope: "quiet" }, "day", clock.now);
  assert.deepEqual(mostMissed, [{ module: "Mine", count: 1, caused: 1 }]);
});

test("the module that caused the misses heads the list, whether or not the client names causes", async (t) => {
  const { events, flush, read } = await recorderWithClock(t);
  const importers = Array.from({ length: 10 }, (_, number) => `A${number}`);
  async function headsAfter(sent) {
    events.emit("report", { cache: "default", scope: "trusted", report: sent });
    await flush();
    return (await read("day")).mostMissed.slice(0, 2);
  }
  assert.deepEqual(await headsAfter(report(["Y", ...importers])), [
    { module: "Y", count: 1, caused: 1 },
    { module: "A0", count: 1, caused: 0 },
  ]);
  assert.deepEqual(await headsAfter(report(["Z", ...importers], { causes: [{ module: "Z", importers: 10 }] })), [
    { module: "Z", count: 1, caused: 11 },
    { module: "Y", count: 1, caused: 1 },
  ]);
});

test("no look-up is part of the hit rate, and an unconfirmed module is no hit", async (t) => {
  const { events, flush, read } = await recorderWithClock(t);
  const place = { cache: "default", scope: "trusted" };
  for (const protocol of ["native", "lake", "mathlib"])
    events.emit("lookup", { ...place, protocol, hits: 50, misses: 9 });
  events.emit("report", { ...place, report: report([], { restored: 1, upToDate: 2, unconfirmed: 4, missed: 8 }) });
  await flush();
  assert.deepEqual((await read("day")).totals, {
    hits: 3,
    upToDate: 2,
    misses: 12,
    unconfirmed: 4,
    bytesIn: 0,
    bytesOut: 0,
  });
});

test("time saved is unknown until a run has measured it, even as none", async (t) => {
  const server = await startTestServer(t);
  const send = (more) => server.client().request("post", "/reports").send(report([], more));
  async function savedAfter(more) {
    await send(more).expect(204);
    return (await statusOf(server, ADMIN_TOKEN)).timeSaved;
  }
  assert.equal(await savedAfter({}), undefined);
  assert.deepEqual(await savedAfter({ savedSeconds: 0 }), { seconds: 0, timedRuns: 1, runs: 2 });
  assert.deepEqual(await savedAfter({ savedSeconds: 12.25 }), { seconds: 12.25, timedRuns: 2, runs: 3 });
  for (const savedSeconds of [-1, "3", 1e300]) await send({ savedSeconds }).expect(400);
  assert.equal(await server.metric("lake_cache_saved_seconds_total", { cache: "default" }), 12.25);
  assert.equal(await server.metric("lake_cache_reports_total", { timed: "false" }), 1);
});
