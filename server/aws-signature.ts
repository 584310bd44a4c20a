// AWS Signature Version 4. The server checks it on the stock clients' uploads, and makes it for its quick reads of S3.
import { createHmac } from "node:crypto";
import { sha256 } from "../protocol/digest.js";

export const SIGNATURE_SCHEME = "AWS4-HMAC-SHA256";
export const EMPTY_PAYLOAD_HASH = sha256("");

/** What a signature covers. */
export interface CanonicalRequest {
  method: string;
  path: string;
  query: string;
  /** Names in lower case, in the order of `SignedHeaders`. */
  headers: [name: string, value: string][];
  payloadHash: string;
}

/** `scope` is `DAY/REGION/s3/aws4_request`. */
export function signingKey(secret: string, scope: string): Buffer {
  return scope.split("/").reduce<Buffer>(hmac, Buffer.from(`AWS4${secret}`));
}

/** `time` is as in `x-amz-date`. */
export function signatureOf(request: CanonicalRequest, key: Buffer, scope: string, time: string): Buffer {
  const { method, path, query, headers, payloadHash } = request;
  const lines = headers.map(([name, value]) => `${name}:${value}\n`).join("");
  const names = headers.map(([name]) => name).join(";");
  const canonical = [method, path, query, lines, names, payloadHash].join("\n");
  return hmac(key, [SIGNATURE_SCHEME, time, scope, sha256(canonical)].join("\n"));
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac("sha256", key).update(text).digest();
}
