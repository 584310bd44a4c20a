// curl 8 may not be installed, so its requests are computed, in the form that its source gives them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { readSignature } from "#server/access/sigv4.js";
import { signLikeCurl8 } from "./support/curl8.js";

const SIGNED_AT = Date.parse("2026-12-20T03:55:53Z");

/** As curl 7.88.1 sent it. */
const recorded = {
  method: "PUT",
  target: "/a/o/n/8ab11d10b816290e.art",
  headers: {
    host: "cache.test",
    "content-type": "application/vnd.reservoir.artifact",
    "x-amz-date": "20261220T035553Z",
    authorization:
      "AWS4-HMAC-SHA256 Credential=id/20261220/auto/s3/aws4_request, SignedHeaders=content-type;host;x-amz-date, " +
      "Signature=bd731e17a027cd1881b1d3806e9217f1d4defdbac7718288709196c57a655421",
  },
};
const withHeaders = (headers) => ({ ...recorded, headers: { ...recorded.headers, ...headers } });

test("accepts curl 7.88's signature with its secret alone", () => {
  const signature = readSignature(recorded, SIGNED_AT);
  assert.equal(signature.keyId, "id");
  assert.equal(signature.matches("secret"), true);
  assert.equal(signature.matches("secreT"), false);
});

test("accepts curl 8's, which signs UNSIGNED-PAYLOAD", () => {
  const target = "/a/%C3%A9/8ab11d10b816290e.art";
  const headers = signLikeCurl8(`http://cache.test:8080${target}`, "id:secret", { "if-none-match": "*" });
  assert.equal(readSignature({ method: "PUT", target, headers }).matches("secret"), true);
});

test("a signature fits one method, path, host and set of headers", () => {
  const changed = [
    { ...recorded, method: "GET" },
    { ...recorded, target: "/a/o/n/8ab11d10b816290f.art" },
    { ...recorded, target: `${recorded.target}?x=1` },
    withHeaders({ host: "other.test" }),
    withHeaders({ "content-type": "text/plain" }),
    withHeaders({ "x-amz-date": "20261220T035554Z" }),
  ];
  for (const request of changed) assert.equal(readSignature(request, SIGNED_AT).matches("secret"), false);
});

test("behind a proxy that changes the host and path, the public URL is what was signed", () => {
  const forwarded = { ...withHeaders({ host: "127.0.0.1:8080" }), target: "/o/n/8ab11d10b816290e.art" };
  const signature = readSignature(forwarded, SIGNED_AT);
  assert.equal(signature.matches("secret"), false);
  assert.equal(signature.matches("secret", new URL("https://cache.test/a/")), true);
});

test("names the problem with a stale, undated or malformed signature", () => {
  for (const minutes of [-16, 16]) assert.match(readSignature(recorded, SIGNED_AT + minutes * 60_000).problem, /clock/);
  assert.match(readSignature(withHeaders({ "x-amz-date": undefined }), SIGNED_AT).problem, /clock/);
  assert.match(readSignature(withHeaders({ authorization: "AWS4-HMAC-SHA256 x" }), SIGNED_AT).problem, /not SigV4/);
  const hostless = withHeaders({ authorization: recorded.headers.authorization.replace("host;", "") });
  assert.match(readSignature(hostless, SIGNED_AT).problem, /Host/);
});
