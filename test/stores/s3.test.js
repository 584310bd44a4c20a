// The suites that need S3 share one server.
import assert from "node:assert/strict";
import { after, before, describe } from "node:test";
import { withCopies } from "#server/stores/disk-cache/cached-blobs.js";
import { openCopies } from "#server/stores/disk-cache/copies.js";
import { createS3Blobs } from "#server/stores/s3/s3-blobs.js";
import { needs } from "../support/needs.js";
import { startS3Proxy } from "../support/s3-proxy.js";
import { S3_PROGRAMS, startS3 } from "../support/s3-server.js";
import { scratchDir } from "../support/scratch.js";
import { blobContract } from "./blob-contract.js";
import { diskCacheTests } from "./disk-cache-tests.js";
import { connectTo, openPair, s3Contract } from "./s3-contract.js";
import { s3FaultTests } from "./s3-fault-tests.js";
import { s3StartUpTests } from "./s3-start-up-tests.js";

describe("on a real S3 server", needs(S3_PROGRAMS), () => {
  let s3;
  before(async () => {
    s3 = await startS3();
  });
  after(() => s3.stop());

  const connect = (settings, env) => connectTo(s3, settings, env);

  /** A new bucket behind a proxy. */
  async function proxied(t, settings) {
    const proxy = await startS3Proxy(s3.endpoint);
    t.after(proxy.stop);
    const bucket = await connect({ name: await s3.createBucket(), endpoint: proxy.endpoint, ...settings });
    return { proxy, bucket, blobs: createS3Blobs(bucket) };
  }

  const cached = (blobs) => withCopies(blobs, openCopies(scratchDir(), 2 ** 30, assert.ifError), () => {});

  describe("blobs under a prefix", () => s3Contract(() => s3));
  describe("blobs behind a disk cache", () => blobContract(async () => (await openPair(s3, "")).map(cached)));
  describe("the disk cache", () => diskCacheTests(proxied));
  describe("faults", () => s3FaultTests(proxied));
  describe("start-up", () => s3StartUpTests(() => s3, connect, proxied));
});
