import assert from "node:assert/strict";
import { rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { test } from "node:test";
import { verifyCache } from "#server/maintenance/verify-cache.js";
import { createDeletion } from "#server/routes/delete-cache.js";
import { OBJECTS_PREFIX } from "#server/stores/blob-store.js";
import { StoreError } from "#server/stores/store-error.js";
import { githubRules } from "../access/issuer.js";
import { createToken } from "../access/tokens.js";
import { makeArtifact } from "../stock/support/lake-client.js";
import { createMachine } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, sampleModule, startTestServer } from "../support/test-server.js";

const modules = [sampleModule("Trusted"), sampleModule("InScope")];
const NO_RIGHTS = { tokens: { revoked: 0, narrowed: 0 }, oidcRules: [] };

async function filledServer(t, options) {
  const server = await startTestServer(t, options);
  for (const cache of ["doomed", "doomed-not"]) {
    await server.client({ cache }).request("put").send({ public: true, maxIdle: 1000 }).expect(200);
    await server.client({ cache }).put([modules[0]]);
    await server.client({ cache, scope: "pr-1" }).put([modules[1]]);
  }
  const doomed = server.client({ cache: "doomed" });
  await doomed.upload([Buffer.from("an archive with no entry")]);
  await doomed
    .request("put", "/pins/v1")
    .send({ keys: [modules[0].key] })
    .expect(200);
  const { hash, bytes } = makeArtifact();
  await server.http
    .put(`/lake/doomed/artifacts/a/b/${hash}.art`)
    .auth(ADMIN_TOKEN, { type: "bearer" })
    .send(bytes)
    .expect(200);
  await server.http.get("/v1/status").expect(200);
  const blobs = () => Readable.from(server.stores.blobs.list(`${OBJECTS_PREFIX}doomed/`)).toArray();
  return { server, doomed, blobs };
}

/** What another replica does at intervals. */
function sweeperOf({ core }) {
  let tick;
  const anyTime = {
    ...core,
    stores: { ...core.stores, index: Object.create(core.stores.index, { claim: { value: async () => true } }) },
  };
  const every = (_ms, _doing, task) => {
    tick = task;
  };
  createDeletion(anyTime, { every, onStop() {}, stopping: new AbortController().signal });
  return tick;
}

test("a deleted cache leaves nothing to a new one of its name, and takes nothing from another", async (t) => {
  const { server, doomed, blobs } = await filledServer(t);
  const admin = createMachine({ server: { url: server.url, token: ADMIN_TOKEN } });
  const stored = () => server.metric("lake_cache_stored_bytes", { cache: "doomed" });
  const unconfirmed = await admin.run(scratchDir(), ["cache", "delete", "doomed"]);
  assert.deepEqual(
    [unconfirmed.status, /loses its 2 entries/.test(unconfirmed.stderr), (await blobs()).length],
    [2, true, 4],
  );

  const storedBytes = await stored();
  const deleted = await admin.json(scratchDir(), ["cache", "delete", "doomed", "--yes"]);
  assert.deepEqual(deleted, { deleted: "doomed", entries: 2, storedBytes, finished: true, ...NO_RIGHTS });
  await doomed.request("get", "/access").expect(404);
  assert.deepEqual([await blobs(), await stored()], [[], 0]);
  assert.deepEqual(await server.client({ cache: "doomed-not", scope: "pr-1" }).stored(modules), ["InScope", "Trusted"]);

  const { body } = await doomed.request("put").send({}).expect(200);
  assert.deepEqual([body.public, body.maxIdle, body.storedBytes], [false, null, 0]);
  await doomed.request("get", "/pins").expect(200, { pins: [] });
  const { caches } = (await server.http.get("/v1/status").auth(ADMIN_TOKEN, { type: "bearer" })).body;
  assert.deepEqual(caches.find(({ name }) => name === "doomed").recentUploads, []);

  await doomed.put([modules[0]]);
  await sweeperOf(server)();
  assert.deepEqual(await doomed.stored(modules), ["Trusted"]);
});

test("a deletion that fails half way keeps the name until another replica has finished it", async (t) => {
  const { server, doomed, blobs } = await filledServer(t);
  const { journal } = server.core.ledger.partition("doomed");
  t.mock.method(journal, "snapshot", () => Promise.reject(new StoreError("blobs", "down")), { times: 2 });
  assert.equal((await doomed.request("delete").expect(200)).body.finished, false);
  assert.equal((await doomed.request("put").send({}).expect(409)).body.error.code, "cache_being_deleted");

  await sweeperOf(server)();
  assert.deepEqual(await blobs(), []);
  await doomed.request("put").send({}).expect(200);
});

test("after a restart in the middle of a deletion, the name is free at once", async (t) => {
  const { server, doomed } = await filledServer(t);
  const { journal } = server.core.ledger.partition("doomed");
  t.mock.method(journal, "snapshot", () => Promise.reject(new StoreError("blobs", "killed")));
  assert.equal((await doomed.request("delete").expect(200)).body.finished, false);
  await server.stop();

  const again = (await startTestServer(t, { dataDir: server.dataDir })).client({ cache: "doomed", scope: "pr-1" });
  await again.request("put").send({}).expect(200);
  assert.deepEqual(await again.stored(modules), []);
});

test("deleting a cache ends the tokens' rights to its name, and names the OIDC rules that keep theirs", async (t) => {
  const rules = join(scratchDir(), "oidc.toml");
  writeFileSync(rules, githubRules("http://127.0.0.1:1", "doomed-not") + githubRules("http://127.0.0.1:1", "doomed"));
  const { server, doomed } = await filledServer(t, { args: ["--oidc-config", rules] });
  const tokens = [];
  for (const caches of [["doomed"], ["doomed", "doomed-not"], undefined]) {
    tokens.push((await createToken(server.url, { permission: "write", caches })).token);
  }
  const admin = createMachine({ server: { url: server.url, token: ADMIN_TOKEN } });
  const { stdout, stderr } = await admin.run(scratchDir(), ["cache", "delete", "doomed", "--yes"]);
  assert.match(stdout, /Revoked 1 token for that cache alone.*from 1 token for several/s);
  assert.deepEqual(
    stderr.match(/rule \d \(write, .*acme\/proofs/g).map((line) => line.slice(0, 6)),
    ["rule 3", "rule 4"],
  );

  await doomed.request("put").send({}).expect(200);
  const statuses = (cache) =>
    Promise.all(tokens.map(async (token) => (await server.client({ token, cache }).request("get", "/pins")).status));
  assert.deepEqual(await statuses("doomed"), [401, 403, 200]);
  await server.client({ token: tokens[1], cache: "doomed-not" }).put([modules[0]]);
});

for (const [fate, spoil] of Object.entries({ deleted: rmSync, truncated: (path) => truncateSync(path, 30) })) {
  test(`a cache with a ${fate} page of its journal is emptied too, and its name becomes free`, async (t) => {
    const { server, doomed } = await filledServer(t);
    const [, firstEntry] = await server.core.ledger.partition("doomed").journal.list("commits");
    spoil(join(server.dataDir, "blobs", firstEntry.key));
    await doomed.request("delete").expect(200);
    await waitUntil("the name is free", async () => (await doomed.request("put").send({})).status === 200);

    assert.deepEqual(await server.client({ cache: "doomed", scope: "pr-1" }).stored(modules), []);
    await doomed.request("get", "/pins").expect(200, { pins: [] });
    const { entries, objects, faults } = await verifyCache(server.core, "doomed");
    assert.deepEqual([entries, objects, faults], [0, 0, []]);
  });
}

test("a cache whose index cannot be rebuilt can be deleted", async (t) => {
  const { server, doomed, blobs } = await filledServer(t);
  const partition = server.core.ledger.partition("doomed");
  truncateSync(join(server.dataDir, "blobs", (await partition.journal.list("commits")).at(-1).key), 30);
  await assert.rejects(partition.rebuild(), /is damaged/);

  await doomed.request("delete").expect(200, { entries: 0, storedBytes: 0, finished: true, ...NO_RIGHTS });
  // The lost page held the only word of Lake's artifact, which therefore goes a day later.
  assert.equal((await blobs()).length, 1);
  await doomed.request("put").send({}).expect(200);
  assert.deepEqual(await server.client({ cache: "doomed", scope: "pr-1" }).stored(modules), []);
  assert.deepEqual((await verifyCache(server.core, "doomed")).faults, []);
});

test("an empty cache leaves no lost page to a new one of its name", async (t) => {
  const server = await startTestServer(t);
  const doomed = server.client({ cache: "doomed" });
  await doomed.request("put").send({}).expect(200);
  await doomed.put(modules);
  await doomed.post("/purge", { since: 0 });
  const [first] = await server.core.ledger.partition("doomed").journal.list("commits");
  rmSync(join(server.dataDir, "blobs", first.key));

  await doomed.request("delete").expect(200);
  await doomed.request("put").send({}).expect(200);
  assert.deepEqual((await verifyCache(server.core, "doomed")).faults, []);
});

test("a day later, the blob of an unfinished upload goes too, and then the mark", async (t) => {
  const { server, doomed, blobs } = await filledServer(t);
  await server.core.objects.stage(
    { cache: "doomed", scope: "trusted", uploader: "admin" },
    "lake",
    "late",
    Buffer.from("late"),
  );
  await doomed.request("delete").expect(200);
  assert.equal((await blobs()).length, 1);
  const tomorrow = Date.now() + 27 * 3_600_000;
  t.mock.method(Date, "now", () => tomorrow);
  await sweeperOf(server)();
  assert.deepEqual([await blobs(), await server.core.ledger.table("settings").get("deleted doomed")], [[], undefined]);
});

test("the default cache cannot be deleted", async (t) => {
  const server = await startTestServer(t);
  await server.client().put([modules[0]]);
  await server.client().request("delete").expect(400);
  assert.deepEqual(await server.client().stored(modules), ["Trusted"]);
});
