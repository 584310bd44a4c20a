import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { withCopies } from "#server/stores/disk-cache/cached-blobs.js";
import { openCopies } from "#server/stores/disk-cache/copies.js";
import { readBlob } from "#server/stores/read-blob.js";
import { scratchDir } from "../support/scratch.js";
import { streamed } from "./blob-contract.js";

const KIB = 1024;
/** One that is held in memory on its way, and one that is streamed. */
const SIZES = [20 * KIB, 1500 * KIB];

export function diskCacheTests(proxied) {
  async function setUp(t, maxBytes = 2 ** 30) {
    const { proxy, blobs: direct } = await proxied(t);
    const dir = join(scratchDir(), "cache");
    const errors = [];
    const start = () =>
      withCopies(
        direct,
        openCopies(dir, maxBytes, (error) => errors.push(error)),
        () => {},
      );
    const files = () => readdirSync(dir).map((name) => join(dir, name));
    const reads = (key) => proxy.requests.filter(({ method, url }) => method === "GET" && url.includes(key)).length;
    async function store(size, through = direct) {
      const blob = { key: `v1/objects/${randomBytes(8).toString("hex")}`, bytes: randomBytes(size) };
      await through.put(blob.key, streamed(blob.bytes));
      return blob;
    }
    return { proxy, dir, errors, start, files, reads, store };
  }

  const assertServes = async (blobs, { key, bytes }) => assert.ok((await readBlob(blobs, key)).equals(bytes));

  test("many readers of one cold blob cause one S3 read, and later ones none", async (t) => {
    const { start, store, reads } = await setUp(t);
    const blobs = start();
    for (const size of SIZES) {
      const blob = await store(size);
      const target = Buffer.alloc(size);
      assert.equal(blobs.readInto(blob.key, target), false);
      await Promise.all(Array.from({ length: 30 }, () => assertServes(blobs, blob)));
      await assertServes(blobs, blob);
      assert.ok(blobs.readInto(blob.key, target) && target.equals(blob.bytes));
      assert.equal(reads(blob.key), 1);
    }
  });

  test("what a replica uploads it never downloads, even after a restart", async (t) => {
    const { start, store, reads } = await setUp(t);
    for (const size of SIZES) {
      const blob = await store(size, start());
      await assertServes(start(), blob);
      assert.equal(reads(blob.key), 0);
    }
  });

  test("it stays under its cap by dropping the least recently used, and passes on what is too large", async (t) => {
    const { start, store, reads, files } = await setUp(t, 100 * KIB);
    const blobs = start();
    const [favourite, forgotten] = [await store(20 * KIB, blobs), await store(20 * KIB, blobs)];
    for (const size of [...Array(8).fill(20 * KIB), 1500 * KIB]) {
      const blob = await store(size);
      await Promise.all([assertServes(blobs, blob), assertServes(blobs, blob), assertServes(blobs, favourite)]);
      assert.ok(files().reduce((sum, file) => sum + statSync(file).size, 0) <= 100 * KIB);
    }
    await assertServes(blobs, forgotten);
    assert.deepEqual([reads(favourite.key), reads(forgotten.key)], [0, 1]);
  });

  test("a size that is only declared pushes nothing out", async (t) => {
    const { start, store, reads } = await setUp(t, 100 * KIB);
    const blobs = start();
    const kept = await Promise.all([1, 2, 3, 4, 5].map(() => store(16 * KIB, blobs)));
    const empty = {
      size: 24 * KIB,
      chunks: { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(new Error("gone")) }) },
    };
    await Promise.all([1, 2, 3, 4].map((n) => assert.rejects(blobs.put(`v1/objects/empty-${n}`, empty), /gone/)));
    for (const blob of kept) await assertServes(blobs, blob);
    assert.deepEqual(
      kept.map(({ key }) => reads(key)),
      [0, 0, 0, 0, 0],
    );
  });

  test("a copy torn by a power cut is never served", async (t) => {
    const { start, store, files } = await setUp(t);
    for (const size of SIZES) {
      const blob = await store(size, start());
      for (const file of files()) writeFileSync(file, Buffer.alloc(statSync(file).size));
      await assertServes(start(), blob);
    }
  });

  test("a bit that flips in a copy in use is never served, and costs one S3 read", async (t) => {
    const { errors, start, store, files, reads } = await setUp(t);
    const blobs = start();
    for (const size of SIZES) {
      const blob = await store(size, blobs);
      const flipBit = () => {
        const file = files().find((path) => statSync(path).size === size);
        const bytes = readFileSync(file);
        bytes[size - 1] ^= 1;
        writeFileSync(file, bytes);
      };
      await assertServes(blobs, blob);
      flipBit();
      await assertServes(blobs, blob);
      flipBit();
      assert.equal(blobs.readInto(blob.key, Buffer.alloc(size)), false);
      await assertServes(blobs, blob);
      await assertServes(blobs, blob);
      assert.equal(reads(blob.key), 2);
    }
    assert.deepEqual(
      errors.map(({ message }) => /check the disk/.test(message)),
      [true, true, true, true],
    );
  });

  test("a download that is cut short fails all its readers, and leaves no copy", async (t) => {
    const { proxy, start, store, files } = await setUp(t);
    const blobs = start();
    const stored = await Promise.all(SIZES.map((size) => store(size)));
    proxy.setFaults(() => ({ reply: "cut" }));
    await Promise.all(
      [...stored, ...stored].map(({ key }) => assert.rejects(readBlob(blobs, key), { name: "StoreError" })),
    );
    assert.deepEqual(files(), []);
    proxy.setFaults();
    for (const blob of stored) await assertServes(blobs, blob);
  });

  test("a folder that vanishes or cannot be written costs only S3 reads", async (t) => {
    const { dir, errors, start, store, files } = await setUp(t);
    const blobs = start();
    const stored = await Promise.all(SIZES.map((size) => store(size, blobs)));
    rmSync(dir, { recursive: true });
    writeFileSync(dir, "in the way");
    for (const blob of [...stored, await store(SIZES[1], blobs)]) await assertServes(blobs, blob);
    assert.notEqual(errors.length, 0);
    rmSync(dir);
    for (const blob of stored) await assertServes(blobs, blob);
    assert.equal(files().length, 2);
  });
}
