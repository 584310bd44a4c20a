import assert from "node:assert/strict";
import { test } from "node:test";
import { openMirrorRelay } from "#client/remote/mirror-relay.js";
import { send } from "../api/send.js";
import { listen } from "./support/proxy.js";

test("the relay adds the token to reads of the mirror, and passes nothing else on", async (t) => {
  const seen = [];
  const url = await listen(t, (request, response) => {
    seen.push(`${request.method} ${request.url} ${request.headers.authorization}`);
    response.writeHead(request.url.endsWith("/a.ltar") ? 200 : 404).end("bytes");
  });
  const connection = { token: async () => "secret", server: { timeoutMs: 30_000 } };
  const relay = await openMirrorRelay(connection, `${url}/mathlib/default`);
  t.after(relay.close);
  const { origin, pathname } = new URL(relay.url);
  const ask = (method, path) => send(origin, { method, path });

  const found = await ask("GET", `${pathname}/f/a.ltar`);
  assert.deepEqual([found.status, String(found.body)], [200, "bytes"]);
  assert.equal((await ask("GET", `${pathname}/f/b.ltar`)).status, 404);
  for (const [method, path] of [
    ["PUT", `${pathname}/f/a.ltar`],
    ["GET", `${pathname}/../../v1/tokens`],
    ["GET", "/f/a.ltar"],
  ]) {
    assert.equal((await ask(method, path)).status, 403, `${method} ${path}`);
  }
  assert.deepEqual(seen, [
    "GET /mathlib/default/f/a.ltar Bearer secret",
    "GET /mathlib/default/f/b.ltar Bearer secret",
  ]);
});

test("many downloads at once make Node print no warning", async (t) => {
  const held = [];
  const url = await listen(t, (_, response) => {
    if (held.push(response) === 20) for (const each of held) each.end("bytes");
  });
  const warnings = [];
  const onWarning = ({ name }) => warnings.push(name);
  process.on("warning", onWarning);
  t.after(() => process.off("warning", onWarning));
  const { signal } = new AbortController();
  const connection = { token: async () => "secret", server: { timeoutMs: 30_000 }, signal };
  const relay = await openMirrorRelay(connection, `${url}/mathlib/default`);
  t.after(relay.close);
  const { origin, pathname } = new URL(relay.url);
  await Promise.all(
    Array.from({ length: 20 }, (_, n) => send(origin, { method: "GET", path: `${pathname}/f/${n}.ltar` })),
  );
  assert.deepEqual(warnings, []);
});
