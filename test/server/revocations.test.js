import assert from "node:assert/strict";
import { test } from "node:test";
import { sha256 } from "#protocol/digest.js";
import { isBuiltAfterRevocation, shortContentId } from "#protocol/revocation.js";
import { collectGarbage } from "#server/maintenance/collect-garbage.js";
import { compactJournal } from "#server/maintenance/tidy-journal.js";
import { createMachine } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, sampleModule } from "../support/test-server.js";
import { startCluster } from "./unreliable-stores.js";

const accessOf = async (client) => (await client.request("get", "/access").expect(200)).body;
const list = async (client, query) => (await client.request("get", "/revocations").query(query).expect(200)).body;
const builtAt = (time, name = "A", more = {}) => sampleModule(name, { ...more, fields: { builtAt: time } });
const contentsOf = ({ revocations }) => revocations.flatMap(({ contents }) => contents);

async function nextMoment() {
  const earlier = Date.now();
  await waitUntil("the clock moves", () => Date.now() > earlier);
  return Date.now();
}

test("only a build from after a revocation, and not from the future, is spared by it", () => {
  for (const [time, isSpared] of [
    [undefined, false],
    ["15", false],
    [10, false],
    [11, true],
    [20, true],
    [21, false],
  ]) {
    assert.equal(isBuiltAfterRevocation(time, 10, 20), isSpared, String(time));
  }
});

test("a purged build is refused, on every replica and after a rebuild, until it is compiled again", async (t) => {
  const { client, core, servers, stores } = await startCluster(t, { replicas: 2 });
  const before = Date.now();
  await client.put([builtAt(before), sampleModule("B")]);
  assert.deepEqual((await accessOf(client)).revocations, {});
  await client.post("/purge", { module: "A" });
  await compactJournal(core.ledger.partition("default"));
  await stores.loseIndex();

  const other = servers[1].client();
  const { revocations, cursor, more } = await list(other, { of: "trusted" });
  const { files } = sampleModule("A");
  const [{ at }] = revocations;
  assert.deepEqual(revocations, [{ at, contents: [shortContentId(files)] }]);
  const access = await accessOf(other);
  assert.deepEqual([access.revocations, more], [{ trusted: cursor }, false]);
  assert.ok(before <= at && at <= access.now && access.now <= Date.now());

  const stale = [undefined, before, at, Date.now() + 60_000, String(await nextMoment())].map((time) => builtAt(time));
  stale.push(sampleModule("A", { key: sha256("another key") }));
  assert.deepEqual(await other.put(stale), Array(stale.length).fill("revoked"));
  assert.deepEqual(await servers[1].client({ scope: "pr-1" }).put([stale[0]]), ["revoked"]);
  assert.deepEqual(await other.put([sampleModule("A", { variant: "other bytes" }), builtAt(Date.now())]), [
    "stored",
    "stored",
  ]);
});

test("a revocation in an untrusted scope touches no other", async (t) => {
  const { client, server } = await startCluster(t);
  const [fork, neighbour] = ["constructor", "pr-2"].map((scope) => server.client({ scope }));
  const module = sampleModule("A");
  await fork.put([module]);
  await client.post("/purge", { scope: "constructor" });
  assert.deepEqual(Object.keys((await accessOf(fork)).revocations), ["constructor"]);
  assert.deepEqual((await accessOf(neighbour)).revocations, {});
  assert.deepEqual(await list(client, { of: "pr-2" }), { revocations: [], cursor: "", more: false });
  const results = [await fork.put([module]), await neighbour.put([module]), await client.put([module])];
  assert.deepEqual(results.flat(), ["revoked", "stored", "stored"]);
  await client.request("get", "/revocations").query({ of: "Not/A/Scope" }).expect(400);
});

test("the time of a build does not make it another entry, unless the stored one is revoked", async (t) => {
  const { client } = await startCluster(t);
  const twin = { key: sha256("twin") };
  assert.deepEqual(await client.put([builtAt(1), builtAt(2), builtAt(undefined)]), ["stored", "present", "present"]);
  await client.put([builtAt(1, "A", twin)]);
  await client.post("/purge", { keys: [sha256("A")] });
  const rebuilt = builtAt(await nextMoment(), "A", twin);
  assert.deepEqual(await client.put([rebuilt]), ["stored"]);
  const bodies = (await client.lookup([twin.key])).map(({ body }) => body);
  assert.deepEqual(bodies, [rebuilt.entry.body]);
});

test("what an audit removes is revoked, and is listed from a cursor on", async (t) => {
  const { client } = await startCluster(t);
  const modules = Array.from({ length: 80 }, (_, number) => sampleModule(`M${number}`));
  await client.put(modules);
  const remove = (some) =>
    client.post("/entries/remove", {
      entries: some.map(({ key, entry }) => ({ scope: "trusted", key, body: sha256(entry.body) })),
    });
  const ids = modules.map(({ files }) => shortContentId(files));
  await remove(modules.slice(0, 1));
  const { cursor } = await list(client, { of: "trusted" });
  await remove(modules.slice(1));
  const later = await list(client, { of: "trusted", after: cursor });
  assert.deepEqual(contentsOf(later), ids.slice(1));
  assert.notEqual(later.cursor, cursor);
  assert.deepEqual(await list(client, { of: "trusted", after: later.cursor }), { ...later, revocations: [] });
  for (const after of ["1-1", "999-1", "nonsense", ""]) {
    assert.deepEqual(contentsOf(await list(client, { of: "trusted", after })), ids, after);
  }
  assert.deepEqual(await client.put([modules[5]]), ["revoked"]);
});

test("a long list of revocations comes in pages", async (t) => {
  const { client, core } = await startCluster(t);
  const contents = Array.from({ length: 2000 }, (_, number) => sha256(String(number)).slice(0, 16));
  await core.ledger.partition("default").transact(async ({ set }) => {
    for (let at = 1; at <= 40; at++) set("revocations", `trusted/${at}`, JSON.stringify({ at, contents }));
    set("revocations", "trusted", "40-40");
  });
  const first = await list(client, { of: "trusted" });
  const second = await list(client, { of: "trusted", after: first.cursor });
  assert.deepEqual([first.more, second.more, second.cursor], [true, false, "40-40"]);
  assert.equal(new Set([...first.revocations, ...second.revocations].map(({ at }) => at)).size, 40);
});

test("nothing is revoked by eviction, by `purge --no-revoke`, or in a listing", async (t) => {
  const { client, core, server } = await startCluster(t);
  const admin = createMachine({ server: { url: server.url, token: ADMIN_TOKEN } });
  const inputs = { toolchain: "leanprover/lean4:v4.9.0", lakefile: "", pins: {}, source: "" };
  const modules = [
    sampleModule("Old", { fields: { inputs } }),
    sampleModule("Listing", { fields: { listing: ["lib.a"] } }),
    sampleModule("Idle"),
  ];
  await client.put(modules);
  const purged = await admin.json(scratchDir(), ["purge", "--toolchain", inputs.toolchain, "--no-revoke"]);
  assert.deepEqual([purged, await client.stored(modules)], [{ entries: 1 }, ["Listing", "Idle"]]);
  await admin.json(scratchDir(), ["purge", "--module", "Listing"]);
  await collectGarbage(core, "default", { now: Date.now() + 100 * 86_400_000 });
  assert.deepEqual((await accessOf(client)).revocations, {});
  assert.deepEqual(await client.put(modules), ["stored", "stored", "stored"]);

  await admin.json(scratchDir(), ["purge", "--module", "Idle"]);
  assert.deepEqual(await client.put(modules), ["present", "present", "revoked"]);
});

test("a new cache has none of the revocations of a deleted one of its name", async (t) => {
  const { server } = await startCluster(t);
  const client = server.client({ cache: "again" });
  await client.request("put").send({}).expect(200);
  await client.put([sampleModule("A")]);
  await client.post("/purge", { since: 0 });
  await client.request("delete").expect(200);
  await client.request("put").send({}).expect(200);
  assert.deepEqual([(await accessOf(client)).revocations, await client.put([sampleModule("A")])], [{}, ["stored"]]);
});
