import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { readdirSync } from "node:fs";
import { Readable } from "node:stream";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { readBlob } from "#server/stores/read-blob.js";
import { createS3Blobs } from "#server/stores/s3/s3-blobs.js";
import { waitUntil } from "../support/daemon.js";
import { freePort } from "../support/free-port.js";
import { scratchDir } from "../support/scratch.js";
import { LARGE_BYTES, listAll, streamed } from "./blob-contract.js";

const KEY = "v1/objects/a";
const BYTES = Buffer.from("0123456789");
const storeError = (message, more) => ({ name: "StoreError", store: "blobs", message, ...more });

/** Applies a fault to the next `count` requests that `matches` picks. */
function firstFew(count, fault, matches = () => true) {
  let left = count;
  return (request) => (matches(request) && left-- > 0 ? fault : undefined);
}

export function s3FaultTests(proxied) {
  test("no failure reads as an absent key", async (t) => {
    const { proxy, blobs } = await proxied(t);
    for (const [fault, message] of [
      [{ status: 403, code: "AccessDenied" }, /HTTP 403.*s3:ListBucket/],
      [{ status: 404, code: "NoSuchBucket" }, /--create-bucket/],
      [{ status: 404, body: "<html><body>Not found</body></html>" }, /HTTP 404.*--s3-endpoint/],
      [{ status: 500, code: "InternalError" }, /HTTP 500/],
      [{ reply: "lost" }, /socket hang up|ECONNRESET/],
    ]) {
      proxy.setFaults(() => fault);
      const calls = [blobs.get(KEY), blobs.sizes([KEY]), listAll(blobs, "v1/")];
      await Promise.all(calls.map((call) => assert.rejects(call, storeError(message))));
    }
  });

  test("a proxy's page with status 200 is not taken for S3's answer", async (t) => {
    const { proxy, blobs } = await proxied(t);
    proxy.setFaults(() => ({ status: 200, body: "<html><body>Please log in</body></html>" }));
    const calls = [
      blobs.get(KEY),
      blobs.put(KEY, BYTES),
      blobs.create(KEY, BYTES),
      blobs.sizes([KEY]),
      listAll(blobs, "v1/"),
    ];
    await Promise.all(calls.map((call) => assert.rejects(call, storeError(/--s3-endpoint/))));
  });

  test("passing failures are retried, in streamed and multipart uploads too", async (t) => {
    const { proxy, blobs } = await proxied(t);
    proxy.setFaults(firstFew(2, { status: 503, code: "SlowDown" }));
    await blobs.put(KEY, streamed(BYTES));
    assert.deepEqual(await readBlob(blobs, KEY), BYTES);
    proxy.setFaults(firstFew(2, { reply: "lost" }, ({ url }) => url.includes("partNumber=2")));
    await blobs.put("v1/objects/large", streamed(Buffer.alloc(LARGE_BYTES)));
    assert.deepEqual(await blobs.sizes(["v1/objects/large"]), [LARGE_BYTES]);
    assert.equal(proxy.requests.filter(({ url }) => url.includes("partNumber=")).length, 5);
  });

  test("a creation whose reply is lost, or that is contested, answers false", async (t) => {
    const { proxy, blobs } = await proxied(t);
    proxy.setFaults(firstFew(1, { reply: "lost" }));
    assert.equal(await blobs.create(KEY, BYTES), false);
    assert.deepEqual(await readBlob(blobs, KEY), BYTES);
    for (const status of [409, 429]) {
      proxy.setFaults(() => ({ status, code: "Contested" }));
      assert.equal(await blobs.create("v1/other", BYTES), false);
    }
  });

  test("silence, before a reply or in the middle of one, ends in an error", async (t) => {
    const { proxy, blobs } = await proxied(t, { timeoutMs: 200 });
    await waitUntil("the blob is stored", () => blobs.put(KEY, BYTES).then(() => true));
    proxy.setFaults(() => ({ reply: "stalled" }));
    await assert.rejects(readBlob(blobs, KEY), storeError(/timed out/));
    proxy.setFaults(() => ({ delay: new Promise(() => {}) }));
    const keys = Array.from({ length: 45 }, (_, n) => `v1/objects/${n}`);
    await assert.rejects(blobs.sizes(keys), storeError(/timed out/));
    assert.ok(!proxy.requests.some(({ url }) => url.endsWith(keys.at(-1))), "it goes on asking after a failure");
  });

  test("requests go through HTTP_PROXY, signed for the endpoint behind it", async (t) => {
    const endpoint = `http://127.0.0.1:${await freePort()}`;
    const { proxy, blobs } = await proxied(t, { endpoint });
    const { env } = process;
    t.after(() => Object.assign(process, { env }));
    process.env = { HTTP_PROXY: proxy.endpoint };
    await blobs.put(KEY, BYTES);
    assert.deepEqual(await readBlob(blobs, KEY), BYTES);
    assert.ok(proxy.requests.every(({ url }) => url.startsWith(endpoint)));
  });

  test("a reply that is cut in its body is resumed, whatever its size, and given up after three attempts", async (t) => {
    const { proxy, blobs } = await proxied(t);
    for (const [key, size] of Object.entries({ "v1/journal/page": 100, "v1/objects/large": 3_000_000 })) {
      const bytes = randomBytes(size);
      await blobs.put(key, bytes);
      proxy.setFaults(firstFew(2, { reply: "cut" }));
      const { body } = await blobs.get(key);
      // A reader that is slower than the cut.
      await sleep(100);
      assert.ok(Buffer.concat(await body.toArray()).equals(bytes), key);
      proxy.setFaults(firstFew(3, { reply: "cut" }));
      await assert.rejects(readBlob(blobs, key), storeError(/aborted/));
      proxy.setFaults();
    }
    proxy.setFaults(firstFew(1, { reply: "cut" }));
    assert.equal((await Readable.from(blobs.list("v1/")).toArray()).length, 2);
  });

  test("a read that fails is tried again, and an absent key is told from a failure", async (t) => {
    const { proxy, blobs } = await proxied(t);
    await blobs.put(KEY, BYTES);
    await readBlob(blobs, KEY);
    for (const fault of [{ reply: "cut" }, { reply: "lost" }, { status: 503 }]) {
      proxy.setFaults(firstFew(1, fault));
      assert.deepEqual(await readBlob(blobs, KEY), BYTES);
    }
    assert.equal(await blobs.get("v1/objects/absent"), undefined);
    proxy.setFaults(() => ({ status: 404, code: "NoSuchBucket" }));
    await assert.rejects(blobs.get(KEY), storeError(/--create-bucket/));
  });

  test("a full bucket is told apart from a broken one", async (t) => {
    const { proxy, blobs } = await proxied(t);
    proxy.setFaults(() => ({ status: 403, code: "QuotaExceeded" }));
    await assert.rejects(blobs.put(KEY, BYTES), storeError(/quota/, { full: true }));
  });

  test("a key refused inside a deletion's 200 is an error, and the only checksum is Content-MD5", async (t) => {
    const { proxy, blobs } = await proxied(t);
    const body = `<DeleteResult><Error><Key>${KEY}</Key><Code>AccessDenied</Code><Message>No</Message></Error></DeleteResult>`;
    proxy.setFaults(() => ({ status: 200, body }));
    await assert.rejects(blobs.delete([KEY]), storeError(/objects\/a failed.*need s3:DeleteObject/));
    assert.equal(Buffer.from(proxy.requests[0].headers["content-md5"], "base64").length, 16);
    assert.doesNotMatch(JSON.stringify(proxy.requests[0].headers), /checksum/);
  });

  test("stalled uploads wait on disk, leave no file, and end whole", async (t) => {
    const spoolDir = scratchDir();
    const { blobs } = await proxied(t, { spoolDir });
    const bytes = randomBytes(LARGE_BYTES);
    const stall = new EventEmitter().setMaxListeners(0);
    let stalled = 0;
    async function* stalling(goesOn) {
      yield bytes.subarray(0, 100_000);
      stalled++;
      await once(stall, "end");
      if (!goesOn) throw new Error("client left");
      yield* streamed(bytes.subarray(100_000)).chunks;
    }

    const before = process.memoryUsage().arrayBuffers;
    const put = (n, goesOn) => blobs.put(`v1/objects/${n}`, { size: bytes.length, chunks: stalling(goesOn) });
    const abandoned = Array.from({ length: 40 }, (_, n) => assert.rejects(put(n, false), /client left/));
    await waitUntil("all have stalled", () => stalled === abandoned.length);
    // They hold all the memory there is to lend, and hold up nobody.
    await blobs.put(KEY, streamed(bytes.subarray(0, 1_000_000)));
    const resumed = put("resumed", true);
    await waitUntil("one more has stalled", () => stalled > abandoned.length);
    assert.ok(process.memoryUsage().arrayBuffers - before < 64 * 1024 * 1024);

    stall.emit("end");
    await Promise.all([...abandoned, resumed]);
    assert.ok((await readBlob(blobs, KEY)).equals(bytes.subarray(0, 1_000_000)));
    assert.ok((await readBlob(blobs, "v1/objects/resumed")).equals(bytes));
    assert.deepEqual(readdirSync(spoolDir), []);
  });

  test("a presigned URL opens its own blob and no other", async (t) => {
    const { bucket, blobs } = await proxied(t, { prefix: "team/" });
    assert.equal(blobs.locate, undefined);
    for (const key of [KEY, "v1/objects/b"]) await blobs.put(key, BYTES);
    const url = await createS3Blobs(bucket, bucket).locate(KEY);
    assert.equal(await (await fetch(url)).text(), String(BYTES));
    assert.equal((await fetch(url.replace(KEY, "v1/objects/b"))).status, 403);
  });
}
