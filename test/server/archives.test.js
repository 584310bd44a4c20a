import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { rmSync, truncateSync } from "node:fs";
import { request } from "node:http";
import { test } from "node:test";
import { sha256 } from "#protocol/digest.js";
import { FRAMES_MAGIC, frameHeader } from "#protocol/frames.js";
import { LIMITS } from "#protocol/limits.js";
import { StoreError } from "#server/stores/store-error.js";
import { waitUntil } from "../support/daemon.js";
import { ADMIN_TOKEN, sampleModule, uploadBody } from "../support/test-server.js";
import { always, startCluster } from "./unreliable-stores.js";

const isObject = (key) => key.startsWith("v1/objects/");
const failure = () => Promise.reject(new StoreError("blobs", "the bucket lean-secrets is unreachable"));

test("archives of every size come back byte for byte, from the local disk or not", async (t) => {
  const { client, stores } = await startCluster(t);
  const sizes = [0, 1, 262_102, 262_107, 262_108, 524_288, 524_289, 3_000_000, ...Array(60).fill(20_000)];
  const archives = sizes.map((size) => randomBytes(size));
  const expected = new Map([...archives.map((bytes) => [sha256(bytes), bytes]), [sha256("absent"), undefined]]);

  assert.deepEqual(await client.upload([...archives, archives[1]]), { stored: archives.length, present: 1 });
  assert.deepEqual(await client.download([...expected.keys()]), expected);
  delete stores.blobs.readInto;
  assert.deepEqual(await client.download([...expected.keys()]), expected);
  assert.deepEqual(await client.missing([...expected.keys()]), [sha256("absent")]);
});

test("an archive uploaded twice, even through two replicas at once, is stored once", async (t) => {
  const { servers, stores } = await startCluster(t, { replicas: 2 });
  const { archive, digest } = sampleModule("A");
  const replies = await Promise.all([...servers, ...servers].map((server) => server.client().upload([archive])));
  assert.deepEqual(replies.map(({ stored }) => stored).sort(), [0, 0, 0, 1]);
  assert.equal(stores.files(digest).length, 1);
});

test("a bad upload is refused, and leaves nothing behind", async (t) => {
  const { client, stores } = await startCluster(t);
  const good = randomBytes(100);
  const misnamed = (size) => [frameHeader("archive", sha256("other"), size), randomBytes(size)];
  for (const [rest, status, code] of [
    [misnamed(100), 400, "digest_mismatch"],
    [misnamed(2_000_000), 400, "digest_mismatch"],
    [[...misnamed(2_000_000), ...misnamed(8_000_000)], 400, "digest_mismatch"],
    [[frameHeader("archive", sha256("short"), 900_000), randomBytes(10)], 400, "invalid_frames"],
    [[frameHeader("missing", sha256("none"), 0)], 400, "invalid_frames"],
    [[frameHeader("archive", sha256("huge"), LIMITS.archiveBytes + 1)], 413, "too_large"],
  ]) {
    const { body } = await client.sendFrames(Buffer.concat([uploadBody([good]), ...rest])).expect(status);
    assert.equal(body.error.code, code);
    assert.deepEqual([...stores.files("/objects/"), ...stores.files("/unfinished/")], []);
  }
  assert.equal((await client.sendFrames(Buffer.from("<html>")).expect(400)).body.error.code, "invalid_frames");
});

test("a client that vanishes during an upload leaves no file, and is not logged as a failure", async (t) => {
  const { server, stores } = await startCluster(t);
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
  const upload = request(`${server.url}/v1/caches/default/archives/upload`, { method: "POST", headers });
  upload.write(Buffer.concat([FRAMES_MAGIC, frameHeader("archive", sha256("x"), 5_000_000), randomBytes(100_000)]));
  await waitUntil("the upload is being written", () => stores.files("/unfinished/").length > 0);
  await once(upload.destroy(), "error");
  await waitUntil("its file has gone", () => stores.files("/unfinished/").length === 0);
  assert.equal(await server.metric("lake_cache_request_duration_seconds_count", { status: 499 }), 1);
  assert.equal(server.logs.filter(({ level }) => level >= 50).length, 0);
});

test("one archive has a plain, immutable GET", async (t) => {
  const { client } = await startCluster(t);
  for (const archive of [randomBytes(100), randomBytes(900_000)]) {
    const path = `/archives/${sha256(archive)}`;
    assert.equal((await client.request("get", path).expect(404)).headers["cache-control"], "no-store");
    await client.upload([archive]);
    const { body, headers } = await client.request("get", path).responseType("blob").expect(200);
    assert.deepEqual(body, archive);
    assert.match(headers["cache-control"], /^private, .*immutable/);
    await client.request("head", path).expect(200).expect("Content-Length", String(archive.length));
    await client.request("get", path).set("If-None-Match", headers.etag).expect(304);
  }
  await client.request("get", "/archives/..%2F..%2Fjournal").expect(400);
});

test("a blob store's own URLs go out as location frames and redirects", async (t) => {
  const { client, stores } = await startCluster(t);
  const { archive, digest } = sampleModule("A");
  await client.upload([archive]);
  stores.blobs.locate = async (key) => `http://127.0.0.1/${key}`;
  const url = (await client.download([digest])).get(digest);
  assert.match(url, new RegExp(`^http://127.0.0.1/v1/objects/default/.*${digest}`));
  await client.request("get", `/archives/${digest}`).expect(307).expect("Location", url);
});

test("an archive deleted or cut short behind the index is a miss, and the next put heals it", async (t) => {
  const { client, stores } = await startCluster(t);
  const notice = {
    download: async ({ digest }) => assert.equal((await client.download([digest])).get(digest), undefined),
    get: ({ digest }) => client.request("get", `/archives/${digest}`).expect(404),
    missing: async ({ digest }) => assert.deepEqual(await client.missing([digest]), [digest]),
    nobody: undefined,
  };
  for (const damage of [rmSync, (path) => truncateSync(path, 10)]) {
    for (const [who, noticeLoss] of Object.entries(notice)) {
      const module = sampleModule(`${who} ${damage}`);
      await client.put([module]);
      await client.download([module.digest]);
      damage(stores.files(module.digest)[0]);
      if (noticeLoss) {
        await noticeLoss(module);
        assert.deepEqual(await client.stored([module]), []);
        assert.deepEqual(await client.publish([module.entry]), ["archive-missing"]);
      }
      await client.put([module]);
      assert.deepEqual(await client.stored([module]), [module.module]);
      assert.deepEqual((await client.download([module.digest])).get(module.digest), module.archive);
    }
  }
});

test("a store's failure is a 503, a metric and a log line, and never a miss", async (t) => {
  const { server, client, stores } = await startCluster(t);
  const module = sampleModule("A");
  await client.put([module]);
  delete stores.blobs.readInto;
  const repairs = ["get", "sizes", "put"].map((method) => stores.beforeEvery(method, always, failure));

  const digests = [module.digest];
  for (const attempt of [
    () => client.request("post", "/archives/download").send({ digests }),
    () => client.request("post", "/archives/missing").send({ digests }),
    () => client.request("get", `/archives/${module.digest}`),
    () => client.sendFrames(uploadBody([randomBytes(10)])),
    () => server.http.get("/readyz"),
  ]) {
    const { body, text } = await attempt().expect(503).expect("Retry-After", "1");
    assert.equal(body.error.code, "store_unavailable");
    assert.doesNotMatch(text, /lean-secrets/);
  }
  await server.http.get("/healthz").expect(200);
  assert.equal(await server.metric("lake_cache_store_errors_total", { store: "blobs" }), 5);
  assert.equal(server.logs.filter(({ cause }) => /lean-secrets is unreachable/.test(cause)).length, 5);

  for (const repair of repairs) repair();
  assert.deepEqual((await client.download(digests)).get(module.digest), module.archive);
});

test("a failure in the middle of a download cuts the connection", async (t) => {
  const { client, stores } = await startCluster(t);
  const archives = [randomBytes(900_000), randomBytes(900_000)];
  await client.upload(archives);
  stores.beforeNext("get", (key) => isObject(key) && key.includes(sha256(archives[1])), failure);
  await assert.rejects(client.download(archives.map((bytes) => sha256(bytes))), { code: "ECONNRESET" });
});
