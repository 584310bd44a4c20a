// What the server needs of any S3 server.
import assert from "node:assert/strict";
import { test } from "node:test";
import { openBucket } from "#server/stores/s3/bucket.js";
import { checkBucket } from "#server/stores/s3/check-bucket.js";
import { createS3Blobs } from "#server/stores/s3/s3-blobs.js";
import { blobContract, LARGE_BYTES, listAll, streamed } from "./blob-contract.js";
import { recordingLog } from "./recording-log.js";

const PREFIX = "team/cache/";

/** Opens a bucket with credentials from the environment, as the server does. */
export async function connectTo(s3, settings, env) {
  Object.assign(process.env, s3.env, env);
  const bucket = await openBucket({ prefix: "", timeoutMs: 30_000, ...settings });
  await bucket.client.config.credentials();
  return bucket;
}

/** Two handles on a new bucket. */
export async function openPair(s3, prefix) {
  const name = await s3.createBucket();
  if (prefix) await s3.client.putObject({ Bucket: name, Key: "v1/objects/outside-the-prefix", Body: "x" });
  return [createS3Blobs(await connectTo(s3, { name, prefix })), createS3Blobs(await connectTo(s3, { name, prefix }))];
}

export function s3Contract(getS3) {
  blobContract(() => openPair(getS3(), PREFIX));

  test("the start-up check makes a bucket, has no warning, and leaves nothing", async () => {
    const [bucket, log] = [await connectTo(getS3(), { name: "made-at-start", prefix: PREFIX }), recordingLog()];
    await checkBucket(bucket, { create: true, log });
    assert.equal(log.text(), "");
    assert.deepEqual(await listAll(createS3Blobs(bucket), "v1/"), []);
  });

  test("abandoned multipart uploads are swept, but not another program's", async () => {
    const bucket = await connectTo(getS3(), { name: await getS3().createBucket(), prefix: PREFIX });
    const [{ client }, blobs] = [bucket, createS3Blobs(bucket)];
    const unfinished = async () =>
      ((await client.listMultipartUploads({ Bucket: bucket.name })).Uploads ?? []).map(({ Key }) => Key);
    const brokenOff = streamed(Buffer.alloc(LARGE_BYTES), new Error("client left"));
    await assert.rejects(blobs.put("v1/objects/a", brokenOff), /client left/);
    assert.deepEqual(await unfinished(), []);

    for (const key of ["v1/objects/a", "backups/a"]) {
      const { UploadId } = await client.createMultipartUpload(bucket.address(key));
      await client.uploadPart({ ...bucket.address(key), UploadId, PartNumber: 1, Body: "part" });
    }
    await blobs.discardUnfinished(Date.now() - 60_000);
    assert.equal((await unfinished()).length, 2);
    await blobs.discardUnfinished(Date.now() + 60_000);
    assert.deepEqual(await unfinished(), [`${PREFIX}backups/a`]);
  });
}
