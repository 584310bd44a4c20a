import assert from "node:assert/strict";
import { test } from "node:test";
import { checkBucket } from "#server/stores/s3/check-bucket.js";
import { createS3Blobs } from "#server/stores/s3/s3-blobs.js";
import { applyBucketPolicy } from "../support/bucket-policy.js";
import { freePort } from "../support/free-port.js";
import { LARGE_BYTES, listAll, streamed } from "./blob-contract.js";
import { recordingLog } from "./recording-log.js";

/** Resolves to the warnings. */
async function check(bucket, create = false) {
  const log = recordingLog();
  await checkBucket(bucket, { create, log });
  return log.text();
}

export function s3StartUpTests(getS3, connect, proxied) {
  test("a missing bucket is named, or made on request, and the check leaves nothing in it", async () => {
    const bucket = await connect({ name: "not-made-yet" }, { AWS_REGION: "" });
    await assert.rejects(check(bucket), /s3:\/\/not-made-yet.*does not exist.*--create-bucket/);
    assert.deepEqual(await Promise.all([check(bucket, true), check(bucket, true)]), ["", ""]);
    assert.deepEqual(await listAll(createS3Blobs(bucket), "v1/"), []);
  });

  test("a wrong key, secret or endpoint is named", async () => {
    const name = await getS3().createBucket();
    for (const [env, message] of [
      [{ AWS_ACCESS_KEY_ID: "stranger" }, /check AWS_ACCESS_KEY_ID/],
      [{ AWS_SECRET_ACCESS_KEY: "wrong" }, /Check AWS_SECRET_ACCESS_KEY/],
      [{ AWS_ENDPOINT_URL_S3: `http://127.0.0.1:${await freePort()}` }, /ECONNREFUSED.*--s3-endpoint/],
    ]) {
      await assert.rejects(check(await connect({ name }, env)), message);
    }
  });

  test("a server that ignores conditional writes is refused", async (t) => {
    const { proxy, bucket } = await proxied(t);
    // The header is signed, so it cannot be dropped on the way.
    bucket.client.middlewareStack.add(
      (next) => (args) => next({ ...args, input: { ...args.input, IfNoneMatch: undefined } }),
    );
    await assert.rejects(check(bucket), /ignores If-None-Match.*Google Cloud Storage and Backblaze B2/);
    proxy.setFaults(({ method }) => method === "PUT" && { status: 507, code: "XMinioStorageFull" });
    assert.match(await check(bucket), /bucket is full/);
  });

  test("a server that refuses conditional writes is told apart from one that refuses all", async (t) => {
    const { proxy, bucket, blobs } = await proxied(t);
    for (const status of [400, 501]) {
      proxy.setFaults(({ headers }) => "if-none-match" in headers && { status, code: "NotImplemented" });
      await assert.rejects(check(bucket), /refuses If-None-Match.*Backblaze B2.*embedded mode/);
    }
    proxy.setFaults(({ method }) => method === "PUT" && { status: 400, code: "InvalidRequest" });
    await assert.rejects(check(bucket), /s3:PutObject.*HTTP 400, InvalidRequest/);
    assert.deepEqual(await listAll(blobs, "v1/"), []);
  });

  test("a server that takes one write a second to a key, as R2 does, passes", async (t) => {
    const { proxy, bucket, blobs } = await proxied(t);
    let lastWriteAt = 0;
    let refusals = 0;
    proxy.setFaults(({ method }) => {
      if (method === "GET") return undefined;
      if (Date.now() - lastWriteAt < 1000) return ++refusals && { status: 429, code: "TooManyRequests" };
      lastWriteAt = Date.now();
      return undefined;
    });
    assert.equal(await check(bucket), "");
    assert.notEqual(refusals, 0);
    assert.deepEqual(await listAll(blobs, "v1/"), []);
  });

  test("a server whose listings lag behind its writes is refused", async (t) => {
    const { proxy, bucket } = await proxied(t);
    const body = "<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>";
    proxy.setFaults(({ url }) => url.includes("list-type=2") && { status: 200, body });
    await assert.rejects(check(bucket), /does not list an object that was just written.*strong consistency/);
  });

  test("the published policy is enough, and each permission taken from it is missed by name", async () => {
    const s3 = getS3();
    const [name, user] = await Promise.all([s3.createBucket(), s3.createUser("least-privileged")]);
    const bucket = await connect({ name }, user.env);
    const blobs = createS3Blobs(bucket);

    await applyBucketPolicy(s3, name, user);
    assert.equal(await check(bucket), "");
    await blobs.put("v1/objects/large", streamed(Buffer.alloc(LARGE_BYTES)));
    await bucket.client.createMultipartUpload(bucket.address("v1/objects/abandoned"));
    await blobs.discardUnfinished(Date.now() + 60_000);
    await assert.rejects(blobs.put("outside", Buffer.alloc(1)), /HTTP 403/);

    for (const permission of ["s3:ListBucket", "s3:PutObject", "s3:DeleteObject"]) {
      await applyBucketPolicy(s3, name, user, permission);
      await assert.rejects(check(bucket), new RegExp(`credentials need ${permission}`));
    }
    await applyBucketPolicy(s3, name, user, "s3:ListBucketMultipartUploads");
    assert.match(await check(bucket), /credentials need s3:ListBucketMultipartUploads/);
  });
}
