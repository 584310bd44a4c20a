import assert from "node:assert/strict";
import { request } from "node:http";
import { test } from "node:test";
import { sha256 } from "#protocol/digest.js";
import { FRAMES_MAGIC, frameHeader } from "#protocol/frames.js";
import { quotaFill } from "#server/cache/quota.js";
import { collectGarbage } from "#server/maintenance/collect-garbage.js";
import { waitUntil } from "../support/daemon.js";
import { ADMIN_TOKEN, createSigner, sampleModule, uploadBody } from "../support/test-server.js";
import { startCluster } from "./unreliable-stores.js";

test("entries count by their bytes, may take only a share of the quota, and are trimmed to make room", async (t) => {
  const { server, core } = await startCluster(t, { args: ["--untrusted-max-size", "100MB"] });
  const fork = server.client({ scope: "pr-1" });
  const modules = [..."ABCDEF"].map((name) => sampleModule(name, { variant: "∀".repeat(1_000_000) }));
  const last = modules.pop();
  await fork.put(modules);
  assert.ok((await server.metric("lake_cache_stored_bytes")) > 15_000_000);
  await fork.upload([last.archive]);
  await fork
    .request("post", "/entries")
    .send({ entries: [last.entry] })
    .expect(507, /quota_exceeded/);
  await fork.put([sampleModule("G", { variant: "x".repeat(500_000) })]);
  await collectGarbage(core, "default");
  assert.deepEqual(await fork.publish([last.entry]), ["stored"]);
});

test("tiny entries and objects fill the quota by their number", () => {
  assert.equal(quotaFill({ bytes: 1, entryBytes: 1, entries: 2 ** 16, objects: 2 ** 16 }, 2 ** 30), 1);
});

test("a small untrusted entry does not write a large one to the journal again", async (t) => {
  const { server, stores } = await startCluster(t);
  const fork = server.client({ scope: "pr-1" });
  const large = sampleModule("A", { variant: "x".repeat(100_000), signer: createSigner() });
  const small = sampleModule("A");
  await fork.put([large]);
  await fork.upload([small.archive]);
  const commits = stores.files("/commits/").length;
  assert.deepEqual(await fork.publish([small.entry]), ["present"]);
  assert.equal(stores.files("/commits/").length, commits);

  const signed = sampleModule("A", { signer: createSigner() });
  assert.deepEqual(await fork.publish([signed.entry]), ["stored"]);
  assert.deepEqual(
    (await fork.lookup([small.key])).map(({ body }) => body),
    [signed.entry.body],
  );
});

test("uploads under way count towards the quota until they end", async (t) => {
  const { server, stores } = await startCluster(t, { args: ["--untrusted-max-size", "1MB"] });
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
  const held = request(`${server.url}/v1/caches/default/archives/upload?scope=pr-1`, { method: "POST", headers });
  held.on("error", () => {}).write(Buffer.concat([FRAMES_MAGIC, frameHeader("archive", sha256("x"), 900_000)]));
  await waitUntil("it is being written", () => stores.files("/unfinished/").length > 0);

  const upload = () => server.client({ scope: "pr-2" }).sendFrames(uploadBody([Buffer.alloc(200_000)]));
  await upload().expect(507);
  held.destroy();
  await waitUntil("the quota is free again", async () => (await upload()).ok);
});

test("the largest untrusted scope is trimmed first, however old the others' entries are", async (t) => {
  const { server, core } = await startCluster(t, { args: ["--untrusted-max-size", "110kB"] });
  const [modest, greedy] = ["pr-1", "pr-2"].map((scope) => server.client({ scope }));
  const modules = [..."ABCDEFGHIJ"].map((name) => sampleModule(name, { size: 10_000 }));
  await modest.put(modules.slice(0, 2));
  await greedy.put(modules.slice(2));
  await collectGarbage(core, "default");
  assert.deepEqual([(await modest.stored(modules)).length, (await greedy.stored(modules)).length], [2, 6]);
});

const smallScopes = async (server) => {
  const modules = [..."ABCDE"].map((name) => sampleModule(name, { size: 10_000 }));
  const scopes = modules.map((_, n) => server.client({ scope: `pr-${n}` }));
  for (const [n, scope] of scopes.entries()) await scope.put([modules[n]]);
  return async () => (await Promise.all(scopes.map((scope) => scope.stored(modules)))).join("");
};

test("archives that no entry names are charged to the scope that uploaded them", async (t) => {
  const { server, core } = await startCluster(t, { args: ["--untrusted-max-size", "2MB"] });
  const left = await smallScopes(server);
  await server.client({ scope: "greedy" }).upload([..."0123456789"].map((digit) => Buffer.alloc(185_000, digit)));
  const { entries, objects } = await collectGarbage(core, "default");
  assert.deepEqual([entries, objects, await left()], [0, 2, "ABCDE"]);
});

test("so are the artifacts that a scope's record holds", async (t) => {
  const { server, core } = await startCluster(t, { args: ["--untrusted-max-size", "2MB"] });
  const left = await smallScopes(server);
  const writer = { cache: "default", scope: "greedy", uploader: "ci" };
  await core.objects.put(writer, "lake", "large", Buffer.alloc(1_850_000));
  await core.records.put(writer, "lake", "rev", { names: ["large"], body: Buffer.from("body") });
  assert.deepEqual([(await collectGarbage(core, "default")).objects, await left()], [2, "ABCDE"]);
});

test("a scope that fills the entries' share of the quota pays, though another has more bytes", async (t) => {
  const { server, core } = await startCluster(t, { args: ["--untrusted-max-size", "100MB"] });
  const [modest, wordy] = ["pr-1", "pr-2"].map((scope) => server.client({ scope }));
  const large = sampleModule("Large", { size: 20_000_000 });
  await modest.put([large]);
  await wordy.put([..."ABCD"].map((name) => sampleModule(name, { variant: "x".repeat(4_000_000) })));
  assert.deepEqual([(await collectGarbage(core, "default")).entries, await modest.stored([large])], [1, ["Large"]]);
});

test("an archive that is too large for the cap goes alone, named or not", async (t) => {
  const { client, core } = await startCluster(t, { args: ["--max-size", "100kB"] });
  const modules = [..."ABC"].map((name) => sampleModule(name, { size: 10_000 }));
  await client.put(modules);
  const [huge, large, waiting] = [200_000, 80_000, 1000].map((size) => sampleModule(`Of${size}`, { size }));
  await client.upload([waiting.archive]);
  const writer = { cache: "default", scope: "trusted", uploader: "ci" };
  for (const upload of [
    () => client.upload([huge.archive]),
    () => client.put([huge]),
    () => client.upload([large.archive]),
    () => core.objects.put(writer, "lake", "huge", huge.archive),
  ]) {
    await upload();
    assert.equal((await collectGarbage(core, "default")).objects, 1);
    assert.deepEqual([await client.stored(modules), await client.missing([waiting.digest])], [[..."ABC"], []]);
  }
});

test("a cache is left alone up to its cap, and beyond it is trimmed to leave room", async (t) => {
  const { client, core } = await startCluster(t, { args: ["--max-size", "110kB"] });
  const modules = [..."ABCDEFGHIJK"].map((name) => sampleModule(name, { size: 10_000 }));
  await client.put(modules.slice(1));
  assert.equal((await collectGarbage(core, "default")).entries, 0);
  await client.put([modules[0]]);
  assert.equal((await collectGarbage(core, "default")).entries, 2);
});

test("readers of a long record share one check of the blob store", async (t) => {
  const { core, stores } = await startCluster(t);
  const writer = { cache: "default", scope: "trusted", uploader: "ci" };
  const names = Array.from({ length: 40 }, (_, index) => `artifact-${index}`);
  await Promise.all(names.map((name) => core.objects.put(writer, "lake", name, Buffer.from(name))));
  await core.records.put(writer, "lake", "rev", { names, body: Buffer.from("body") });
  // The first check is the only one that the blob store answers.
  stores.beforeNext(
    "sizes",
    () => true,
    () =>
      stores.beforeEvery(
        "sizes",
        () => true,
        () => assert.fail("asked again"),
      ),
  );
  const get = () => core.records.get(writer, "lake", "rev");
  for (const record of [...(await Promise.all([get(), get()])), await get()]) assert.deepEqual(record.names, names);
});
