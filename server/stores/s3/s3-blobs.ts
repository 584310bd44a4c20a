import { GetObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { inChunks } from "../../../protocol/support/in-chunks.js";
import type { BlobInfo, BlobStore } from "../blob-store.js";
import { abortUploads } from "./abort-uploads.js";
import type { Bucket } from "./bucket.js";
import { statusOf } from "./failures.js";
import { findSizes } from "./find-sizes.js";
import { getBlob } from "./get-blob.js";
import { listPage } from "./list-page.js";
import { uploadBlob } from "./upload-blob.js";

/** S3 refuses more. */
const KEYS_PER_DELETE = 1000;
const PRESIGNED_SECONDS = 15 * 60;

/** `redirectTo` is the same bucket at the address that clients can reach, if they should download from it. */
export function createS3Blobs(bucket: Bucket, redirectTo?: Bucket): BlobStore {
  return {
    put: (key, body) => uploadBlob(bucket, key, body),
    create: async (key, bytes) => (await createBlob(bucket, key, bytes)) === "stored",
    get: (key) => getBlob(bucket, key),
    async sizes(keys) {
      const sizes = await findSizes(bucket, keys);
      return keys.map((key) => sizes.get(key));
    },
    list: (prefix) => listBlobs(bucket, prefix),
    async delete(keys) {
      for (const chunk of inChunks(keys, KEYS_PER_DELETE)) await deleteBlobs(bucket, chunk);
    },
    locate: redirectTo && ((key) => presign(redirectTo, key)),
    discardUnfinished: (before) => abortUploads(bucket, before),
    async close() {
      bucket.client.destroy();
    },
  };
}

/** "contested": another write to the key is under way, or was a moment ago. */
export async function createBlob(
  bucket: Bucket,
  key: string,
  bytes: Buffer,
): Promise<"stored" | "taken" | "contested"> {
  try {
    const { ETag } = await bucket.client.putObject({ ...bucket.address(key), Body: bytes, IfNoneMatch: "*" });
    if (ETag === undefined) throw new Error("the reply is not S3's");
    return "stored";
  } catch (error) {
    if (statusOf(error) === 412) return "taken";
    // Amazon answers a race with 409, and R2 with 429.
    if (statusOf(error) === 409 || statusOf(error) === 429) return "contested";
    throw bucket.failure("s3:PutObject", key, error);
  }
}

async function* listBlobs(bucket: Bucket, prefix: string): AsyncGenerator<BlobInfo> {
  let token: string | undefined;
  do {
    const page = await listPage(bucket, { prefix, token });
    // Consoles and sync tools leave markers for folders.
    yield* page.blobs.filter(({ key }) => !key.endsWith("/"));
    token = page.next;
  } while (token !== undefined);
}

async function deleteBlobs(bucket: Bucket, keys: readonly string[]): Promise<void> {
  const Delete = { Objects: keys.map((key) => ({ Key: bucket.prefix + key })), Quiet: true };
  const { Errors = [] } = await bucket.client.deleteObjects({ Bucket: bucket.name, Delete }).catch((error: unknown) => {
    throw bucket.failure("s3:DeleteObject", keys[0] ?? "", error);
  });
  // The reply is a 200 even when every key failed.
  const refused = Errors.find(({ Code }) => Code !== "NoSuchKey");
  if (refused === undefined) return;
  const cause = Object.assign(new Error(refused.Message), { name: refused.Code });
  throw bucket.failure("s3:DeleteObject", refused.Key?.slice(bucket.prefix.length) ?? "", cause);
}

async function presign(bucket: Bucket, key: string): Promise<string> {
  try {
    const command = new GetObjectCommand(bucket.address(key));
    return await getSignedUrl(bucket.client, command, { expiresIn: PRESIGNED_SECONDS });
  } catch (error) {
    throw bucket.failure("s3:GetObject", key, error);
  }
}
