// The mirror's timing, with times short enough to wait for, and how it is pointed at an upstream.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Registry } from "prom-client";
import { createMirror } from "#server/stock/mathlib/mirror.js";
import { parseMathlibPath } from "#server/stock/mathlib/paths.js";
import { createUpstream } from "#server/stock/mathlib/upstream.js";
import { createStockMetrics } from "#server/stock/metrics.js";
import { startServer } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { startTestServer } from "../support/test-server.js";
import { makeLtar } from "./support/ltar.js";
import { makeFileName } from "./support/mathlib-client.js";
import { startMockUpstream } from "./support/mock-upstream.js";

const LONG = 60_000;

async function setUp(t, { missMs = LONG, patienceMs = LONG, stallMs = LONG } = {}) {
  const { core } = await startTestServer(t);
  const mock = await startMockUpstream();
  t.after(mock.stop);
  const upstream = createUpstream(new URL(mock.url), stallMs);
  const mirror = createMirror(core, upstream, createStockMetrics(new Registry()), { missMs, patienceMs });
  const name = `mathlib4-master/f/${makeFileName()}`;
  const pull = () => mirror.pull({ cache: "default", isTrusted: true }, parseMathlibPath(name));
  return { mock, mirror, pull, path: `/${name}`, bytes: makeLtar() };
}

test("those who ask at the same moment share one download", async (t) => {
  const { mock, pull, path, bytes } = await setUp(t);
  mock.files.set(path, bytes);
  assert.deepEqual(await Promise.all(Array.from({ length: 100 }, pull)), Array(100).fill(bytes));
  assert.deepEqual(mock.requests, [path]);
});

test("redirects are followed, and the upstream's password stays with its own host", async (t) => {
  const [mock, storage] = [await startMockUpstream(), await startMockUpstream()];
  const upstream = createUpstream(new URL(mock.url.replace("//", "//me:secret@")));
  t.after(() => Promise.all([mock.stop(), storage.stop(), upstream.close()]));
  const bytes = makeLtar();
  const sentPassword = [];
  const redirect = (status, Location) => (response, request) => {
    sentPassword.push("authorization" in request.headers);
    response.writeHead(status, { Location }).end("Moved");
  };
  mock.files.set("/file", redirect(301, "/moved"));
  mock.files.set("/moved", redirect(307, `${storage.url}/signed?key=1`));
  storage.files.set("/signed?key=1", redirect(302, "blob"));
  storage.files.set("/blob", bytes);
  assert.deepEqual(await upstream.download("file"), bytes);
  assert.deepEqual(sentPassword, [true, true, false]);

  mock.files.set("/gone", redirect(308, `${storage.url}/gone`));
  assert.equal(await upstream.download("gone"), undefined);
  mock.files.set("/loop", redirect(302, "/loop"));
  await assert.rejects(upstream.download("loop"), /redirected more than 5 times/);
});

test("a miss is soon forgotten", async (t) => {
  const { mock, pull, path, bytes } = await setUp(t, { missMs: 50 });
  assert.equal(await pull(), undefined);
  mock.files.set(path, bytes);
  assert.deepEqual(await waitUntil("the file is found", pull), bytes);
});

test("a client is told to retry before it would give up, and the download goes on", async (t) => {
  const { mock, pull, path, bytes } = await setUp(t, { patienceMs: 50 });
  const held = mock.hold(path, bytes);
  await assert.rejects(pull(), { status: 503, code: "upstream_slow" });
  await assert.rejects(pull(), { status: 503 });
  held.release();
  await waitUntil("the file has arrived", pull);
  assert.deepEqual(mock.requests, [path]);
});

test("an upstream that falls silent, before or in its reply, has failed", async (t) => {
  const { mock, pull, path } = await setUp(t, { stallMs: 100 });
  for (const reply of [() => {}, (response) => response.write("LTR3")]) {
    mock.files.set(path, reply);
    await assert.rejects(pull(), { status: 502 });
  }
});

test("stopping does not wait for the upstream", async (t) => {
  const { mock, mirror, pull, path, bytes } = await setUp(t);
  const held = mock.hold(path, bytes);
  const failed = assert.rejects(pull(), { status: 502 });
  await held.asked;
  await mirror.stop();
  await failed;
});

test("the upstream's URL may have a path and a password, and may name a container", async (t) => {
  const mock = await startMockUpstream();
  t.after(mock.stop);
  mock.files.set("/under/mathlib4/f/x", (response, request) => response.end(request.headers.authorization));
  for (const path of ["/under", "/under/", "/under/mathlib4-master/"]) {
    const upstream = createUpstream(new URL(mock.url.replace("//", "//me:pass@") + path));
    assert.equal(String(await upstream.download("mathlib4/f/x")), `Basic ${btoa("me:pass")}`);
    upstream.close();
  }
});

test("a bad upstream URL is refused without being repeated", async (t) => {
  for (const url of ["cache.example", "ftp://me:pass@127.0.0.1", "http://127.0.0.1/?key=pass"]) {
    await assert.rejects(startTestServer(t, { args: ["--mathlib-upstream", url] }), {
      message: "--mathlib-upstream is not an http or https URL without a query",
    });
  }
});

test("the command takes its upstream and a proxy from the environment", async (t) => {
  const [upstream, proxy] = [await startMockUpstream(), await startMockUpstream()];
  t.after(() => Promise.all([upstream.stop(), proxy.stop()]));
  const server = await startServer({
    env: { LAKE_CACHE_SERVER_MATHLIB_UPSTREAM: upstream.url, HTTP_PROXY: proxy.url },
  });
  t.after(() => server.stop());
  const [file, bytes] = [makeFileName(), makeLtar()];
  proxy.files.set(`${upstream.url}/mathlib4-master/f/${file}`, bytes);

  const headers = { authorization: `Bearer ${server.token}` };
  const reply = await fetch(`${server.url}/mathlib/default/f/${file}`, { headers });
  assert.deepEqual(Buffer.from(await reply.arrayBuffer()), bytes);
  assert.deepEqual(upstream.requests, []);
});
