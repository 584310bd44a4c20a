import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { BucketLocationConstraint } from "@aws-sdk/client-s3";
import type { Logger } from "pino";
import type { BlobStore } from "../blob-store.js";
import { readBlob } from "../read-blob.js";
import { isStoreFull, StoreError } from "../store-error.js";
import type { Bucket } from "./bucket.js";
import { nameOf, statusOf } from "./failures.js";
import { listPage } from "./list-page.js";
import { createBlob, createS3Blobs } from "./s3-blobs.js";

const PROBES = "v1/probes/";
/** A probe this old was left by a start that was cut short. */
const STALE_PROBE_MS = 3_600_000;
const PROBE_BYTES = Buffer.from("probe");
/** R2 takes one write a second to a key. */
const SAME_KEY_PAUSE_MS = 1100;
const MAX_TRIES = 4;

const NOT_CONSISTENT = "lake-cache needs an S3 server with strong consistency, and no cache before it.";
const NO_CONDITIONAL_WRITE =
  "Google Cloud Storage and Backblaze B2 lack this conditional write, as do old releases of other servers. " +
  "Use an S3 server that has it, or embedded mode.";

/** Tries every permission. It rejects with the first fault that the server cannot work with, and logs the others. */
export async function checkBucket(bucket: Bucket, { create, log }: { create: boolean; log: Logger }): Promise<void> {
  const leftovers = await listProbes(bucket, create);
  const blobs = createS3Blobs(bucket);
  try {
    await probe(bucket, blobs, leftovers);
  } catch (error) {
    if (!isStoreFull(error)) throw error;
    log.warn({ cause: error.message }, "the bucket is full, so only downloads will work");
  }
  await blobs.discardUnfinished(0).catch((error: Error) => {
    log.warn({ cause: error.message }, "abandoned multipart uploads cannot be swept");
  });
}

async function listProbes(bucket: Bucket, create: boolean): Promise<string[]> {
  try {
    const { blobs } = await listPage(bucket, { prefix: PROBES });
    return blobs.filter(({ modifiedAt }) => modifiedAt < Date.now() - STALE_PROBE_MS).map(({ key }) => key);
  } catch (error) {
    if (!create || nameOf((error as StoreError).cause) !== "NoSuchBucket") throw error;
    await createBucket(bucket);
    return [];
  }
}

async function probe(bucket: Bucket, blobs: BlobStore, leftovers: string[]): Promise<void> {
  const key = PROBES + randomUUID();
  const remove = () => deletePatiently(blobs, [key, ...leftovers]);
  try {
    await probeConditionalWrite(bucket, blobs, key);
    if (!(await readBlob(blobs, key))) throw unfit(bucket, "does not show an object that was just written");
    if (!(await listPage(bucket, { prefix: PROBES })).blobs.some((blob) => blob.key === key)) {
      throw unfit(bucket, "does not list an object that was just written, so a rebuild could miss the last changes");
    }
  } catch (error) {
    // The first failure is the one to report, and a later start removes whatever this leaves.
    await remove().catch(() => {});
    throw error;
  }
  await remove();
  if (await readBlob(blobs, key)) throw unfit(bucket, "still shows an object that was just deleted");
}

async function probeConditionalWrite(bucket: Bucket, blobs: BlobStore, key: string): Promise<void> {
  const create = () => createBlob(bucket, key, PROBE_BYTES);
  // Some servers check the condition but not atomically, which only a race can show.
  const outcomes = await Promise.all([create(), create(), create()]).catch(async (error: StoreError) => {
    if (statusOf(error.cause) !== 400 && statusOf(error.cause) !== 501) throw error;
    // If a plain write fails too, the condition is not the cause.
    await blobs.put(key, PROBE_BYTES);
    throw unfit(bucket, "refuses If-None-Match on writes, which orders the replicas' changes", NO_CONDITIONAL_WRITE);
  });
  // A contested write shows nothing, so go on until one is told that the key is taken.
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    if (outcomes.at(-1) === "contested") await sleep(SAME_KEY_PAUSE_MS);
    outcomes.push(await create());
    if (outcomes.filter((outcome) => outcome === "stored").length > 1) {
      const fault = "ignores If-None-Match on writes, so replicas would overwrite each other's records";
      throw unfit(bucket, fault, NO_CONDITIONAL_WRITE);
    }
    if (outcomes.at(-1) === "taken") return;
  }
  throw unfit(bucket, "answers writes to one key with 409 or 429, even a second apart", "Check its rate limits.");
}

async function deletePatiently(blobs: BlobStore, keys: string[]): Promise<void> {
  await blobs.delete(keys).catch(async (error: StoreError) => {
    if (statusOf(error.cause) !== 429) throw error;
    await sleep(SAME_KEY_PAUSE_MS);
    await blobs.delete(keys);
  });
}

async function createBucket(bucket: Bucket): Promise<void> {
  const region = await bucket.client.config.region();
  // Amazon refuses to be told its default region.
  const placement = region === "us-east-1" ? undefined : { LocationConstraint: region as BucketLocationConstraint };
  try {
    await bucket.client.createBucket({ Bucket: bucket.name, CreateBucketConfiguration: placement });
  } catch (error) {
    // Replicas that start together race to create it.
    if (nameOf(error) === "BucketAlreadyOwnedByYou" || nameOf(error) === "OperationAborted") return;
    throw bucket.failure("s3:CreateBucket", "", error);
  }
}

function unfit(bucket: Bucket, fault: string, advice = NOT_CONSISTENT): StoreError {
  return new StoreError("blobs", `The bucket ${bucket.name} ${fault}. ${advice}`);
}
