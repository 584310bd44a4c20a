// One caller's slow disk write or stalled transfer must not cost the others their answers, or the server its memory.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { open } from "node:fs/promises";
import { request } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { sha256 } from "#protocol/digest.js";
import { FRAMES_CONTENT_TYPE } from "#protocol/frames.js";
import { bearer } from "../api/send.js";
import { waitUntil } from "../support/daemon.js";
import { needs } from "../support/needs.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, sampleModule, uploadBody } from "../support/test-server.js";
import { startCluster } from "./unreliable-stores.js";

const MIB = 1024 * 1024;

/** Until `end`, each flush of a file holds a worker thread as a slow disk does: by opening a pipe that has no writer. */
async function stallFlushes(t) {
  const pipe = join(scratchDir(), "pipe");
  execFileSync("mkfifo", [pipe]);
  const anyFile = await open(process.execPath);
  await anyFile.close();
  const flush = t.mock.method(Object.getPrototypeOf(anyFile), "datasync", async () => (await open(pipe)).close());
  function end() {
    flush.mock.restore();
    const writer = openSync(pipe, "r+");
    t.after(() => closeSync(writer));
  }
  return { begun: () => flush.mock.callCount(), end };
}

/** Waits until `count` has held still for a while. */
async function settled(count) {
  for (let last; last !== count() || last === 0; await sleep(300)) last = count();
  return count();
}

function post(t, server, path, body, headers) {
  const started = request(`${server.url}/v1/caches/default/archives/${path}`, {
    method: "POST",
    headers: { ...bearer(ADMIN_TOKEN), ...headers },
  });
  t.after(() => started.destroy());
  return started.on("error", () => {}).end(body);
}

test(
  "look-ups, downloads and /readyz go on while an upload waits for the disk",
  needs({ mkfifo: "coreutils" }),
  async (t) => {
    const { server, client } = await startCluster(t);
    const old = sampleModule("Old", { size: MIB });
    await client.put([old]);

    const flushes = await stallFlushes(t);
    const uploading = client.upload(Array.from({ length: 40 }, () => randomBytes(100)));
    try {
      await settled(flushes.begun);
      await server.http.get("/readyz").timeout(30_000).expect(200);
      assert.deepEqual(await client.stored([old]), ["Old"]);
      assert.deepEqual((await client.download([old.digest])).get(old.digest), old.archive);
    } finally {
      flushes.end();
    }
    assert.equal((await uploading).stored, 40);
  },
);

const CALLERS = 10;
const ARCHIVE_BYTES = 250_000;
const someArchives = () => Array.from({ length: 40 }, () => randomBytes(ARCHIVE_BYTES));

/** Holds back the store's calls of `method` on archives, but for `spared`. Returns `{ held(), end() }`. */
function holdBack(stores, method, spared) {
  const original = stores.blobs[method];
  const waiting = [];
  stores.blobs[method] = async (key, ...rest) => {
    if (key.startsWith("v1/objects/") && !spared.some((bytes) => key.includes(sha256(bytes)))) {
      await new Promise((resolve) => waiting.push(resolve));
    }
    return original(key, ...rest);
  };
  function end() {
    stores.blobs[method] = original;
    for (const resolve of waiting) resolve();
  }
  return { held: () => waiting.length, end };
}

test("stalled downloads from a remote store share one budget, hold up nobody, and give it back", async (t) => {
  const { server, client, stores } = await startCluster(t);
  const [archives, others] = [someArchives(), someArchives().slice(0, 5)];
  await client.upload([...archives, ...others]);
  stores.blobs.readInto = undefined;
  const body = JSON.stringify({ digests: archives.map((bytes) => sha256(bytes)) });
  const download = () => post(t, server, "download", body, { "content-type": "application/json" });

  let reads = holdBack(stores, "get", others);
  const stalled = Array.from({ length: CALLERS }, download);
  await waitUntil("the budget is spent", () => reads.held() * ARCHIVE_BYTES > 30 * MIB);
  assert.ok((await settled(reads.held)) * ARCHIVE_BYTES < 48 * MIB);
  assert.deepEqual([...(await client.download(others.map((bytes) => sha256(bytes)))).values()], others);
  for (const caller of stalled) caller.destroy();
  reads.end();

  reads = holdBack(stores, "get", []);
  const later = Array.from({ length: CALLERS }, download);
  await waitUntil("the budget has been given back", async () => {
    later.push(download());
    await sleep(200);
    return reads.held() - later.length > 100;
  });
  for (const caller of later) caller.destroy();
  reads.end();
});

test("uploads that wait for the store share one budget, and hold up nobody", async (t) => {
  const { server, client, stores } = await startCluster(t);
  const [body, others] = [uploadBody(someArchives()), someArchives().slice(0, 5)];
  const writes = holdBack(stores, "put", others);
  const stalled = Array.from({ length: CALLERS }, () =>
    post(t, server, "upload", body, { "content-type": FRAMES_CONTENT_TYPE }),
  );
  await waitUntil("the budget is spent", () => writes.held() * ARCHIVE_BYTES > 30 * MIB);
  assert.ok((await settled(writes.held)) * ARCHIVE_BYTES < 56 * MIB);
  assert.equal((await client.upload(others)).stored, others.length);
  for (const caller of stalled.slice(1)) caller.destroy();
  const replied = once(stalled[0], "response");
  writes.end();
  assert.equal((await replied)[0].statusCode, 200);
});
