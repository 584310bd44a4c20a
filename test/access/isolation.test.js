import assert from "node:assert/strict";
import { test } from "node:test";
import { ownKeyOf } from "#protocol/entry.js";
import { sampleModule, startTestServer } from "../support/test-server.js";
import { createToken } from "./tokens.js";

async function scopedClient(server, scope) {
  return server.client(await createToken(server.url, { permission: "write", scope }));
}

/** The ways of reading a module by which this client gets it. */
async function waysToRead(client, { module, key, digest, entry }) {
  const body = JSON.parse(entry.body);
  const wanted = { package: "sample", module, ownKeys: [ownKeyOf(body)], imports: [] };
  const own = await client.post("/lookup-own", { modules: [wanted], toolchain: body.inputs.toolchain });
  const nearest = await client.post("/nearest", { modules: [{ package: "sample", module }] });
  const ways = {
    lookup: (await client.lookup([key])).length > 0,
    own: own.entries.length > 0,
    nearest: nearest.entries.length > 0,
    download: (await client.download([digest])).get(digest) !== undefined,
    get: (await client.request("get", `/archives/${digest}`)).status === 200,
    missing: (await client.missing([digest])).length === 0,
  };
  return Object.keys(ways).filter((way) => ways[way]);
}

const EVERY_WAY = ["lookup", "own", "nearest", "download", "get", "missing"];

test("what a fork uploads is read by its own scope alone, which also reads the trusted one", async (t) => {
  const server = await startTestServer(t);
  const [fork, otherFork] = [await scopedClient(server, "pr-1"), await scopedClient(server, "pr-2")];
  const [base, poisoned] = [sampleModule("Base"), sampleModule("Poisoned")];
  await server.client().put([base]);
  assert.deepEqual(await fork.put([poisoned]), ["stored"]);

  assert.deepEqual(await waysToRead(fork, base), EVERY_WAY);
  assert.deepEqual(await waysToRead(fork, poisoned), EVERY_WAY);
  for (const stranger of [server.client(), otherFork]) {
    assert.deepEqual(await waysToRead(stranger, poisoned), []);
    assert.deepEqual(await stranger.publish([poisoned.entry]), ["archive-missing"]);
  }
});

test("a scoped token cannot name another scope, however it spells the query", async (t) => {
  const server = await startTestServer(t);
  const { token } = await createToken(server.url, { permission: "write", scope: "pr-1" });
  const module = sampleModule("A");
  await server.client({ token }).upload([module.archive]);
  const queries = { "scope=trusted": 403, "scope=pr-2": 403, "scope=pr-1&scope=trusted": 400, "scope=": 400 };
  for (const [query, status] of Object.entries({ ...queries, "scope[]=trusted": 200 })) {
    const request = server.http.post(`/v1/caches/default/entries?${query}`).auth(token, { type: "bearer" });
    await request.send({ entries: [module.entry] }).expect(status);
  }
  assert.deepEqual(await server.client().stored([module]), []);
});

test("a fork's entries under a key do not push out the trusted one", async (t) => {
  const server = await startTestServer(t);
  const trusted = sampleModule("A");
  await server.client().put([trusted]);
  const fork = await scopedClient(server, "pr-1");
  await fork.put(Array.from({ length: 20 }, (_, variant) => sampleModule("A", { variant })));
  assert.deepEqual(
    (await server.client().lookup([trusted.key])).map(({ body }) => body),
    [trusted.entry.body],
  );
});

test("knowing a digest opens nothing in another cache", async (t) => {
  const server = await startTestServer(t);
  const secret = sampleModule("Secret");
  await server.client().put([secret]);
  await server.client({ cache: "other" }).request("put").send({ public: true }).expect(200);
  const { token } = await createToken(server.url, { permission: "admin", caches: ["other"] });
  const neighbour = server.client({ token, cache: "other" });

  assert.deepEqual(await neighbour.publish([secret.entry]), ["archive-missing"]);
  assert.deepEqual(await waysToRead(neighbour, secret), []);
  assert.deepEqual(await neighbour.upload([secret.archive]), { stored: 1, present: 0 });
});

test("a CDN may keep an archive only while the cache is public, and only from the trusted scope", async (t) => {
  const server = await startTestServer(t);
  const module = sampleModule("A");
  const admin = server.client();
  await admin.put([module]);
  const get = (client) => client.request("get", `/archives/${module.digest}`);
  const anonymous = server.client({ token: null });

  await admin.request("put").send({ public: true }).expect(200);
  await get(anonymous)
    .expect(200)
    .expect("Cache-Control", /^public/);
  await get(await scopedClient(server, "pr-1")).expect("Cache-Control", /^private/);
  await admin.request("put").send({ public: false }).expect(200);
  await get(anonymous).expect(401).expect("Cache-Control", "no-store");
  await get(admin).expect("Cache-Control", /^private/);
});
