import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { sha256 } from "#protocol/digest.js";
import { LIMITS } from "#protocol/limits.js";
import { createSigner, sampleModule, startTestServer } from "../support/test-server.js";

const variants = (count, prefix, signer) =>
  Array.from({ length: count }, (_, index) => sampleModule("A", { variant: `${prefix}${index}`, signer }));
const variantsIn = (entries) => entries.map(({ body }) => JSON.parse(JSON.parse(body).traces.trace).depHash);

function withBody(module, change) {
  return { ...module, entry: { body: JSON.stringify({ ...JSON.parse(module.entry.body), ...change }) } };
}

test("an entry is stored after its archive, verbatim, and once", async (t) => {
  const client = (await startTestServer(t)).client();
  const module = sampleModule("«A\n𝔸»");
  const entry = { body: `${JSON.stringify({ ...JSON.parse(module.entry.body), future: 1 }, null, "\t")}\r\n` };

  assert.deepEqual(await client.publish([entry]), ["archive-missing"]);
  assert.deepEqual(await client.lookup([module.key]), []);
  await client.upload([module.archive]);
  assert.deepEqual(await client.publish([entry, entry]), ["stored", "present"]);
  assert.deepEqual(await client.publish([entry]), ["present"]);

  const [found, ...others] = await client.lookup([module.key, module.key]);
  assert.deepEqual([found.body, found.scope, others], [entry.body, "trusted", []]);
  assert.ok(Math.abs(found.uploadedAt - Date.now()) < 600_000);
});

test("one malformed or falsely signed entry refuses its whole batch", async (t) => {
  const client = (await startTestServer(t)).client();
  const signer = createSigner();
  const [good, other] = [sampleModule("Good"), sampleModule("Other")];
  await client.upload([good.archive, other.archive]);
  for (const [entry, code] of [
    [{ body: "{" }, "invalid_entry"],
    [withBody(other, { version: 2 }).entry, "invalid_entry"],
    [withBody(other, { key: "../x" }).entry, "invalid_entry"],
    [withBody(other, { archive: { digest: other.digest, size: 1 } }).entry, "invalid_entry"],
    [{ body: other.entry.body, signature: signer(good.entry.body) }, "invalid_signature"],
  ]) {
    const reply = await client.request("post", "/entries").send({ entries: [good.entry, entry] });
    assert.deepEqual([reply.status, reply.body.error.code], [400, code]);
  }
  assert.deepEqual(await client.stored([good, other]), []);
});

test("only a look-up for get counts, once for each key, and each time it is repeated", async (t) => {
  const server = await startTestServer(t);
  const client = server.client();
  await client.put(variants(2, "v"));
  const keys = [sha256("A"), sha256("B"), sha256("C")];
  for (const purpose of ["get", "get", "put", "inspect"]) {
    assert.deepEqual(variantsIn(await client.lookup(keys, purpose)), ["v1", "v0"]);
  }
  assert.equal(await server.metric("lake_cache_lookups_total", { protocol: "native", result: "hit" }), 2);
  assert.equal(await server.metric("lake_cache_lookups_total", { protocol: "native", result: "miss" }), 4);
});

test("the oldest entry gives way, but never to an unsigned one, nor to another signer's flood", async (t) => {
  const client = (await startTestServer(t)).client();
  const kept = async () => variantsIn(await client.lookup([sha256("A")]));

  await client.put(variants(LIMITS.entriesPerKey + 1, "u"));
  assert.deepEqual(await kept(), ["u8", "u7", "u6", "u5", "u4", "u3", "u2", "u1"]);

  assert.deepEqual(await client.put(variants(1, "ci", createSigner())), ["stored"]);
  await client.put(variants(20, "w"));
  assert.deepEqual(await kept(), ["w19", "w18", "w17", "w16", "w15", "w14", "w13", "ci0"]);

  await client.put(variants(20, "f", createSigner()));
  await client.put(variants(1, "late"));
  assert.deepEqual(await kept(), ["f19", "f18", "f17", "f16", "f15", "f14", "f13", "ci0"]);
});

test("a flood signed with ever new keys displaces its own uploader's entries", async (t) => {
  const server = await startTestServer(t);
  const created = server.http.post("/v1/tokens").auth(server.adminToken, { type: "bearer" });
  const flooder = server.client({ token: (await created.send({ permission: "write" })).body.token });
  await server.client().put(variants(1, "ci", createSigner()));
  await flooder.put(Array.from({ length: 12 }, (_, index) => variants(1, `f${index}.`, createSigner())[0]));
  assert.equal(variantsIn(await flooder.lookup([sha256("A")])).at(-1), "ci0");
});

test("the same body is kept once for each signer, and once unsigned", async (t) => {
  const client = (await startTestServer(t)).client();
  const copies = [undefined, createSigner(), createSigner()].map((signer) => sampleModule("A", { signer }));
  assert.deepEqual(await client.put([...copies, copies[1]]), ["stored", "stored", "stored", "present"]);
});

test("a scope reads its own entries and then the trusted ones, and nobody else reads them", async (t) => {
  const server = await startTestServer(t);
  const [trusted, fork, otherFork] = [undefined, "pr-1", "pr-2"].map((scope) => server.client({ scope }));
  const [[fromFork], [fromMain]] = [variants(1, "fork"), variants(1, "main")];
  await fork.put([fromFork]);
  await trusted.put([fromMain]);

  assert.deepEqual(variantsIn(await fork.lookup([fromMain.key])), ["fork0", "main0"]);
  assert.deepEqual((await fork.download([fromMain.digest])).get(fromMain.digest), fromMain.archive);
  assert.deepEqual((await fork.download([fromFork.digest])).get(fromFork.digest), fromFork.archive);
  for (const outsider of [trusted, otherFork]) {
    assert.deepEqual(variantsIn(await outsider.lookup([fromMain.key])), ["main0"]);
    const { entries } = await outsider.post("/nearest", { modules: [{ package: "sample", module: "A" }] });
    assert.deepEqual(variantsIn(entries), ["main0"]);
    assert.equal((await outsider.download([fromFork.digest])).get(fromFork.digest), undefined);
    assert.deepEqual(await outsider.publish([fromFork.entry]), ["archive-missing"]);
  }
});

test("a key or a digest opens nothing in another cache", async (t) => {
  const server = await startTestServer(t);
  const other = server.client({ cache: "other" });
  await other.request("put").send({}).expect(200);
  const module = sampleModule("A");
  await server.client().put([module]);
  for (const [client, isThere] of [
    [server.client(), true],
    [other, false],
  ]) {
    assert.equal((await client.lookup([module.key])).length, Number(isThere));
    assert.deepEqual((await client.download([module.digest])).get(module.digest), isThere ? module.archive : undefined);
  }
});

test("nearest gives each module's newest entries under any key", async (t) => {
  const client = (await startTestServer(t)).client();
  const history = Array.from({ length: 6 }, (_, n) => sampleModule("A", { variant: `a${n}`, key: sha256(`${n}`) }));
  for (const module of [...history, sampleModule("B", { variant: "b" })]) await client.put([module]);
  const nearest = async (modules, limit) => variantsIn((await client.post("/nearest", { modules, limit })).entries);
  const [a, b] = ["A", "B"].map((module) => ({ package: "sample", module }));

  assert.deepEqual(await nearest([a, { ...a, package: "other" }, b]), ["a5", "a4", "a3", "a2", "b"]);
  await client.post("/purge", { keys: [history[5].key] });
  assert.deepEqual(await nearest([a], 1), ["a4"]);
});

test("many entries, and very large ones, come back whole, in each encoding", async (t) => {
  const client = (await startTestServer(t)).client();
  const archive = randomBytes(10);
  const modules = Array.from({ length: 300 }, (_, index) => {
    const trace = randomBytes(index % 60 === 7 ? 700_000 : 10).toString("hex");
    return withBody(sampleModule(`M${index}`, { archive }), { traces: { trace } });
  });
  await client.put(modules);
  const keys = modules.map(({ key }) => key);
  const few = modules.slice(8, 60);
  for (const [accepted, asked, encoding] of [
    ["br, gzip", few, "br"],
    ["gzip", few, "gzip"],
    ["br;q=0, identity", few, "identity"],
    ["br, gzip", modules, "gzip"],
    ["identity", modules, "identity"],
  ]) {
    const request = client.request("post", "/lookup").set("Accept-Encoding", accepted);
    const reply = await request.send({ keys: asked.map(({ key }) => key) });
    assert.equal(reply.headers["content-encoding"] ?? "identity", encoding);
    assert.ok(reply.body.entries.every(({ body }, index) => body === asked[index].entry.body));
    assert.equal(reply.body.entries.length, asked.length);
  }
  assert.deepEqual(await client.post("/purge", { since: 0 }), { entries: modules.length });
  assert.deepEqual(await client.lookup(keys), []);
});

test("overlapping batches get each row once and in order, and see every upload and purge at once", async (t) => {
  const client = (await startTestServer(t)).client();
  const modules = Array.from({ length: 450 }, (_, index) => sampleModule(`M${index}`));
  const [late, ...early] = modules;
  const every = (step) => modules.filter((_, index) => index % step === 0);
  const bodiesOf = (entries) => entries.map(({ body }) => body);
  async function assertFound(asked, stored) {
    const expected = asked.filter((module) => stored.includes(module));
    const entries = await client.lookup(asked.map(({ key }) => key));
    assert.deepEqual(bodiesOf(entries), bodiesOf(expected.map(({ entry }) => entry)));
  }

  await client.put(early);
  for (const step of [7, 3, 2, 1, 1, 1]) await assertFound(every(step), early);
  await client.put([late]);
  for (const step of [2, 1, 1, 1]) await assertFound(every(step), modules);
  await client.post("/purge", { keys: [late.key] });
  await assertFound(modules, early);
});
