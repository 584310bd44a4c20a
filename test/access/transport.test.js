import assert from "node:assert/strict";
import { test } from "node:test";
import { bearer, send } from "../api/send.js";
import { writeCertificate } from "../support/certificate.js";
import { waitUntil } from "../support/daemon.js";
import { needs } from "../support/needs.js";
import { ADMIN_TOKEN, startTestServer } from "../support/test-server.js";

const OPENSSL = needs({ openssl: "openssl" });

const from = (addresses) => ({ "x-forwarded-for": addresses });

async function statusesOf(url, path, headerSets) {
  const statuses = [];
  for (const headers of headerSets) statuses.push((await send(url, { path, headers })).status);
  return statuses;
}

test("the server speaks TLS, and takes up a renewed certificate while it runs", OPENSSL, async (t) => {
  const first = writeCertificate();
  const { url } = await startTestServer(t, { args: ["--tls-cert", first.cert, "--tls-key", first.key] });
  const check = ({ ca }) => send(url, { path: "/healthz", ca, agent: false });
  assert.match(url, /^https:/);
  assert.equal((await check(first)).status, 200);
  const renewed = writeCertificate(first.dir);
  await waitUntil("the new certificate is served", () => check(renewed));
  await assert.rejects(check(first), /certificate/);
});

test("TLS settings that cannot work stop the server with the cause", OPENSSL, async (t) => {
  const [{ cert }, { key }] = [writeCertificate(), writeCertificate()];
  await assert.rejects(startTestServer(t, { args: ["--tls-cert", cert] }), /go together/);
  await assert.rejects(
    startTestServer(t, { args: ["--tls-cert", cert, "--tls-key", key] }),
    /cannot serve HTTPS.*mismatch/,
  );
});

test("too many requests get a 429 with Retry-After, and probes go on", async (t) => {
  const { url } = await startTestServer(t, { args: ["--rate-limit", "1"] });
  const madeUp = [from("192.0.2.1"), from("192.0.2.2")];
  assert.deepEqual(await statusesOf(url, "/v1/info", madeUp), [200, 429]);
  for (const path of ["/v1/caches/default/access", "/no-such-route", "/lake/default/revisions/a.jsonl"]) {
    const { status, headers } = await send(url, { path });
    assert.equal(status, 429);
    assert.match(headers["retry-after"], /^[1-9]\d?$/);
  }
  assert.equal((await send(url, { path: "/v1/info" })).json().error.code, "rate_limited");
  assert.equal((await send(url, { path: "/readyz" })).status, 200);
});

test("the default rate lets an office of fifty fetch all of Mathlib at once", async (t) => {
  const { access } = await startTestServer(t);
  const request = { url: "/mathlib/default/f/0.ltar", socket: { remoteAddress: "192.0.2.1" }, headers: {} };
  assert.doesNotThrow(() => {
    for (let sent = 0; sent < 50 * 8000; sent++) access.admit(request);
  });
});

test("behind trusted proxies each client has its own rate, and cannot claim another address", async (t) => {
  const { url } = await startTestServer(t, {
    args: ["--rate-limit", "1", "--trusted-proxies", "127.0.0.1, 10.0.0.0/8"],
  });
  const newcomers = ["192.0.2.1", "192.0.2.2, 10.1.2.3", "[2001:db8::1]:80"];
  assert.deepEqual(await statusesOf(url, "/v1/info", newcomers.map(from)), [200, 200, 200]);
  const again = ["192.0.2.9, 192.0.2.1", "192.0.2.2:4711", "2001:db8::2"];
  assert.deepEqual(await statusesOf(url, "/v1/info", again.map(from)), [429, 429, 429]);
});

test("URLs in replies follow --public-url, or else the headers of a trusted proxy only", async (t) => {
  const headers = { ...bearer(ADMIN_TOKEN), "x-forwarded-proto": "https", "x-forwarded-host": "proxy.test" };
  const request = { method: "POST", path: "/lake/default/packages/a/b/artifacts", body: ["0".repeat(16)], headers };
  const cases = [
    [[], /^http:\/\/127\.0\.0\.1:\d+\/lake\//],
    [["--trusted-proxies", "127.0.0.0/8"], /^https:\/\/proxy\.test\/lake\//],
    [["--public-url", "https://cache.test/lean/"], /^https:\/\/cache\.test\/lean\/lake\//],
  ];
  for (const [args, expected] of cases) {
    const { url } = await startTestServer(t, { args });
    assert.match((await send(url, request)).json().data[0], expected);
  }
});

test("a bad setting is named, and a secret is not repeated", async (t) => {
  t.mock.method(process.stderr, "write", () => true);
  const mistakes = [
    [["--trusted-proxies", "10.0.0.0/33"], /--trusted-proxies.*ranges/],
    [["--public-url", "cache.test"], /--public-url.*https/],
    [["--rate-limit", "many"], /--rate-limit.*whole number/],
    [["--admin-token", "sécret"], /^SettingsError: --admin-token (?!.*cret)/],
    [["--public-metrics", "--metrics-token", "x"], /--public-metrics/],
  ];
  for (const [args, message] of mistakes) await assert.rejects(startTestServer(t, { args }), message);
});
