// Checks AWS Signature Version 4, as curl makes it for Lake's and Mathlib's uploads.
import { createHmac, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { sha256 } from "../../protocol/digest.js";

export const SIGNATURE_SCHEME = "AWS4-HMAC-SHA256";
const EMPTY_PAYLOAD_HASH = sha256("");

/** The body is not signed, so this is also how long a captured request could be used again with another one. */
const MAX_CLOCK_SKEW_MS = 15 * 60_000;

const AUTHORIZATION = new RegExp(
  `^${SIGNATURE_SCHEME} Credential=([^/ ]+)/(\\d{8}/[^/ ]+/s3/aws4_request), ?` +
    "SignedHeaders=([a-z0-9;-]+), ?Signature=([0-9a-f]{64})$",
);

export interface SignedRequest {
  method: string;
  /** The path and query, exactly as sent. */
  target: string;
  headers: IncomingHttpHeaders;
}

export interface Signature {
  keyId: string;
  /** `publicUrl` is the address that clients use, for a proxy that changes the host or strips a prefix. */
  matches(secret: string, publicUrl?: URL): boolean;
}

/** A `problem` is a sentence for the sender. */
export function readSignature(request: SignedRequest, now = Date.now()): Signature | { problem: string } {
  const [, keyId, scope, headerList, signature] = AUTHORIZATION.exec(request.headers.authorization ?? "") ?? [];
  if (!keyId || !scope || !headerList || !signature) return { problem: "The signature is not SigV4 for S3." };

  const headerNames = headerList.split(";");
  if (!headerNames.includes("host")) return { problem: "The signature does not cover the Host header." };

  const time = String(request.headers["x-amz-date"]);
  const signedAt = Date.parse(time.replace(/^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/, "$1-$2-$3T$4:$5:$6Z"));
  if (!time.startsWith(scope.slice(0, 8)) || !(Math.abs(now - signedAt) <= MAX_CLOCK_SKEW_MS)) {
    const serverTime = new Date(now).toISOString();
    return { problem: `The request was not signed within 15 minutes of ${serverTime}. Check this machine's clock.` };
  }

  return {
    keyId,
    matches(secret, publicUrl) {
      const key = signingKey(secret, scope);
      const forms = publicUrl ? [request, asSentTo(publicUrl, request)] : [request];
      return forms.some((form) => {
        const expected = signatureOf(canonicalRequest(form, headerNames), key, scope, time);
        return timingSafeEqual(expected, Buffer.from(signature, "hex"));
      });
    },
  };
}

function canonicalRequest({ method, target, headers }: SignedRequest, headerNames: string[]): CanonicalRequest {
  const [path = "", ...query] = target.split("?");
  return {
    method,
    path,
    query: query.join("?"),
    headers: headerNames.map((name) => [name, String(headers[name] ?? "").replace(/\s+/g, " ")]),
    // curl 7 sends no such header, and signs every upload as if it were empty.
    payloadHash: String(headers["x-amz-content-sha256"] ?? EMPTY_PAYLOAD_HASH),
  };
}

function asSentTo(publicUrl: URL, { method, target, headers }: SignedRequest): SignedRequest {
  const prefix = publicUrl.pathname.replace(/\/$/, "");
  return { method, target: prefix + target, headers: { ...headers, host: publicUrl.host } };
}

/** What a signature covers. */
interface CanonicalRequest {
  method: string;
  path: string;
  query: string;
  /** Names in lower case, in the order of `SignedHeaders`. */
  headers: [name: string, value: string][];
  payloadHash: string;
}

/** `scope` is `DAY/REGION/s3/aws4_request`. */
function signingKey(secret: string, scope: string): Buffer {
  return scope.split("/").reduce<Buffer>(hmac, Buffer.from(`AWS4${secret}`));
}

/** `time` is as in `x-amz-date`. */
function signatureOf(request: CanonicalRequest, key: Buffer, scope: string, time: string): Buffer {
  const { method, path, query, headers, payloadHash } = request;
  const lines = headers.map(([name, value]) => `${name}:${value}\n`).join("");
  const names = headers.map(([name]) => name).join(";");
  const canonical = [method, path, query, lines, names, payloadHash].join("\n");
  return hmac(key, [SIGNATURE_SCHEME, time, scope, sha256(canonical)].join("\n"));
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac("sha256", key).update(text).digest();
}
