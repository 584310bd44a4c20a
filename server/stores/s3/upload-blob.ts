import type { CompletedPart } from "@aws-sdk/client-s3";
import type { StreamedBody } from "../blob-store.js";
import type { Bucket } from "./bucket.js";
import { PART_BYTES, type Part, partsOf } from "./parts.js";

/** S3 shows nothing until the last request, which is sent only after the body has ended without an error. */
export async function uploadBlob(bucket: Bucket, key: string, body: Buffer | StreamedBody): Promise<void> {
  const fail = (error: unknown): never => {
    throw bucket.failure("s3:PutObject", key, error);
  };
  const putWhole = (Body: Buffer) =>
    bucket.client
      .putObject({ ...bucket.address(key), Body })
      .then(etagOf)
      .catch(fail);

  if (Buffer.isBuffer(body)) await putWhole(body);
  else if (body.size > PART_BYTES) await uploadInParts(bucket, key, partsOf(body, bucket.spoolDir), fail);
  else for await (const part of partsOf(body, bucket.spoolDir)) await part.send(putWhole);
}

async function uploadInParts(bucket: Bucket, key: string, parts: AsyncIterable<Part>, fail: (error: unknown) => never) {
  const { client } = bucket;
  const { UploadId } = await client.createMultipartUpload(bucket.address(key)).catch(fail);
  if (UploadId === undefined) fail(new Error("the reply is not S3's"));
  const upload = { ...bucket.address(key), UploadId };
  const sending: Promise<CompletedPart>[] = [];
  try {
    for await (const part of parts) {
      const PartNumber = sending.length + 1;
      const putPart = (Body: Buffer) =>
        client
          .uploadPart({ ...upload, PartNumber, Body })
          .then(etagOf)
          .catch(fail);
      const sent = part.send(putPart).then((ETag) => ({ ETag, PartNumber }));
      // Its failure is met after the next part, which arrives meanwhile.
      sent.catch(() => {});
      sending.push(sent);
      await sending.at(-2);
    }
    const MultipartUpload = { Parts: await Promise.all(sending) };
    await client.completeMultipartUpload({ ...upload, MultipartUpload }).catch(fail);
  } catch (error) {
    await Promise.allSettled(sending);
    // The first failure is the one to report, and eviction sweeps whatever this leaves.
    await client.abortMultipartUpload(upload).catch(() => {});
    throw error;
  }
}

function etagOf({ ETag }: { ETag?: string }): string {
  if (ETag === undefined) throw new Error("the reply is not S3's");
  return ETag;
}
