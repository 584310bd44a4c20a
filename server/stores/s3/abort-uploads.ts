import type { ListMultipartUploadsOutput, MultipartUpload } from "@aws-sdk/client-s3";
import type { StoreError } from "../store-error.js";
import type { Bucket } from "./bucket.js";
import { nameOf, statusOf } from "./failures.js";

/** Aborts this server's multipart uploads that began before a time. The bucket may hold other programs' too. */
export async function abortUploads(bucket: Bucket, before: number): Promise<void> {
  for (const upload of await findUploads(bucket, `${bucket.prefix}v1/`)) {
    const { Key = "", UploadId } = upload;
    const address = { Bucket: bucket.name, Key, UploadId };
    const failing = (permission: Parameters<Bucket["failure"]>[0]) => (error: unknown) => {
      if (nameOf(error) === "NoSuchUpload") return undefined;
      throw bucket.failure(permission, Key.slice(bucket.prefix.length), error);
    };
    // SeaweedFS does not say when an upload began, but it dates the parts. An upload without any takes no space.
    const began =
      upload.Initiated ??
      (await bucket.client.listParts(address).catch(failing("s3:ListMultipartUploadParts")))?.Parts?.[0]?.LastModified;
    if (began === undefined || began.getTime() >= before) continue;
    await bucket.client.abortMultipartUpload(address).catch(failing("s3:AbortMultipartUpload"));
  }
}

async function findUploads(bucket: Bucket, folder: string): Promise<MultipartUpload[]> {
  const found = await listUploads(bucket, folder, folder);
  if (found.length > 0) return found;
  // MinIO takes a prefix for a whole key, and finds nothing in a folder.
  return listUploads(bucket, folder, undefined).catch((error: StoreError) => {
    // Credentials may be limited to the folder.
    if (statusOf(error.cause) === 403) return [];
    throw error;
  });
}

async function listUploads(bucket: Bucket, folder: string, Prefix: string | undefined): Promise<MultipartUpload[]> {
  const found: MultipartUpload[] = [];
  let markers: { KeyMarker?: string; UploadIdMarker?: string } = {};
  for (;;) {
    const page: ListMultipartUploadsOutput = await bucket.client
      .listMultipartUploads({ Bucket: bucket.name, Prefix, ...markers })
      .catch((error: unknown) => {
        throw bucket.failure("s3:ListBucketMultipartUploads", "v1/", error);
      });
    found.push(...(page.Uploads ?? []).filter(({ Key }) => Key?.startsWith(folder)));
    if (!page.IsTruncated) return found;
    markers = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker };
  }
}
