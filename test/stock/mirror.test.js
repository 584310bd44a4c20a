// Replays the downloads of Mathlib's `lake exe cache`.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { waitUntil } from "../support/daemon.js";
import { ADMIN_TOKEN, startTestServer } from "../support/test-server.js";
import { createCurl, needsCurl } from "./support/curl.js";
import { makeLtar } from "./support/ltar.js";
import { createMathlibClient, makeFileName } from "./support/mathlib-client.js";
import { startStockServer } from "./support/stock-server.js";

const COMMIT = "c".repeat(40);
const ONCE = { retries: 0 };
const lookups = (server, result) => server.metric("lake_cache_lookups_total", { protocol: "mathlib", result });
const storedObjects = (server, trust) => server.metric("lake_cache_stored_objects", { protocol: "mathlib", trust });

/** Puts a new archive in an upstream folder. */
function publish({ upstream }, folder, { file = makeFileName(), oleanBytes } = {}) {
  const bytes = makeLtar({ oleanBytes });
  upstream.files.set(`/${folder}/${file}`, bytes);
  return { file, bytes, path: `f/${file}` };
}

describe("the Mathlib mirror", needsCurl, () => {
  test("without an upstream, takes a private fork's uploads and serves only those", async (t) => {
    const { http } = await startTestServer(t);
    const asAdmin = (request) => request.auth(ADMIN_TOKEN, { type: "bearer" });
    for (const folder of ["f/acme/mathlib4", "f"]) {
      const [path, archive] = [`/mathlib/default/${folder}/${makeFileName()}`, makeLtar()];
      await asAdmin(http.get(path)).expect(404);
      await http.put(path).send(archive).expect(401);
      await asAdmin(http.put(path)).send(archive).expect(200);
      assert.deepEqual((await asAdmin(http.get(path)).expect(200)).body, archive);
    }
  });

  test("its counters start at zero, so that the first failure shows in a rate", async (t) => {
    const { http } = await startStockServer(t);
    const { text } = await http.get("/metrics").auth(ADMIN_TOKEN, { type: "bearer" });
    assert.match(text, /^lake_cache_upstream_requests_total\{cache="default",result="failed"\} 0$/m);
  });

  test("fetches each file once for both layouts and all clients, and serves it with the upstream down", async (t) => {
    const server = await startStockServer(t);
    const client = await server.mathlib({ permission: "read" });
    const files = Array.from({ length: 60 }, (_, index) =>
      publish(server, "mathlib4-master/f", { oleanBytes: index === 0 ? 2_000_000 : 500 }),
    );
    const [paths, contents] = [files.map(({ path }) => path), files.map(({ bytes }) => bytes)];

    assert.deepEqual((await client.get(paths)).bodies, contents);
    assert.deepEqual((await client.get(paths.map((path) => `mathlib4-master/${path}`))).bodies, contents);
    assert.equal(server.upstream.requests.length, 60);
    assert.equal(await server.metric("lake_cache_upstream_bytes_total"), Buffer.concat(contents).length);

    await server.upstream.stop();
    assert.deepEqual((await client.get(paths, { early: true })).bodies, contents);
    assert.deepEqual((await client.get([`f/${makeFileName()}`], ONCE)).statuses, [502]);
    assert.deepEqual([await lookups(server, "hit"), await lookups(server, "miss")], [180, 0]);
    assert.equal(await server.metric("lake_cache_upstream_requests_total", { result: "failed" }), 1);
  });

  test("many clients cause one upstream request, which goes on when the first of them leaves", async (t) => {
    const server = await startStockServer(t);
    const { file, bytes, path } = publish(server, "mathlib4-master/f");
    const held = server.upstream.hold(`/mathlib4-master/f/${file}`, bytes);
    const leaving = new AbortController();
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    const first = fetch(`${server.url}/mathlib/default/${path}`, { headers, signal: leaving.signal });
    await held.asked;
    const others = (await server.mathlib()).get(Array(30).fill(path));
    leaving.abort();
    await assert.rejects(first);
    await waitUntil("the server sees it leave", () => server.logs.some(({ status }) => status === 499));

    held.release();
    assert.deepEqual((await others).bodies, Array(30).fill(bytes));
    assert.equal(server.upstream.requests.length, 1);
  });

  test("falls back to the legacy container, and remembers a miss", async (t) => {
    const server = await startStockServer(t);
    const client = await server.mathlib();
    const legacy = publish(server, "mathlib4/f");
    const absent = makeFileName();
    for (let time = 0; time < 2; time++) {
      const { statuses, bodies } = await client.get([legacy.path, `f/${absent}`]);
      assert.deepEqual([statuses, bodies[0]], [[200, 404], legacy.bytes]);
    }
    assert.deepEqual(server.upstream.requestsFor(absent), [`/mathlib4-master/f/${absent}`, `/mathlib4/f/${absent}`]);
    assert.equal(await lookups(server, "miss"), 2);
  });

  test("a bad reply is neither stored, served nor remembered as a miss", async (t) => {
    const server = await startStockServer(t);
    const client = await server.mathlib();
    const whole = makeLtar();
    const cutAfter = (headers) => (response) =>
      response.writeHead(200, headers).write(whole.subarray(0, 200), () => response.destroy());
    const replies = [
      cutAfter({ "Content-Length": whole.length }),
      cutAfter({ "Transfer-Encoding": "chunked" }),
      (response) => response.socket.end(Buffer.concat([Buffer.from("HTTP/1.0 200 OK\r\n\r\n"), whole])),
      whole.subarray(0, 200),
      Buffer.alloc(0),
      Buffer.from("<html>Sign in to the network</html>"),
      (response) => response.writeHead(403).end(),
      (response) => response.writeHead(500).end(),
      (response) => response.writeHead(302, { Location: "ftp://127.0.0.1/file?key=secret" }).end(),
    ];
    const paths = replies.map(() => `f/${makeFileName()}`);
    const serve = (reply, index) => server.upstream.files.set(`/mathlib4-master/${paths[index]}`, reply);

    for (const [index, reply] of replies.entries()) serve(reply, index);
    assert.deepEqual((await client.get(paths, { early: true, ...ONCE })).statuses, Array(replies.length).fill(502));
    assert.deepEqual([await storedObjects(server, "trusted"), await lookups(server, "miss")], [0, 0]);
    assert.ok(server.logs.some(({ cause }) => cause?.includes("redirect to ftp://127.0.0.1/file is not followed")));

    for (const index of replies.keys()) serve(whole, index);
    assert.deepEqual((await client.get(paths)).bodies, Array(replies.length).fill(whole));
  });

  test("a fork gets Mathlib's files and then its own, which never answer for Mathlib's", async (t) => {
    const server = await startStockServer(t);
    const client = await server.mathlib();
    const canonical = publish(server, "mathlib4-master/f");
    publish(server, `mathlib4-forks/f/ada/mathlib4/${COMMIT}`, { file: canonical.file });
    const own = publish(server, `mathlib4-forks/f/ada/mathlib4/${COMMIT}`);
    publish(server, "mathlib4-forks/f/leanprover-community/mathlib4", { file: own.file });

    const { bodies } = await client.get([canonical, own].map(({ file }) => `f/Ada/mathlib4/${COMMIT}/${file}`));
    assert.deepEqual(bodies, [canonical.bytes, own.bytes]);
    const folders = ["f", "mathlib4-master/f", "f/leanprover-community/mathlib4", `f/bob/mathlib4/${COMMIT}`];
    const { statuses } = await client.get(folders.map((folder) => `${folder}/${own.file}`));
    assert.deepEqual(statuses, [404, 404, 404, 404]);
    assert.deepEqual((await client.get([`mathlib4-forks/f/ada/mathlib4/${COMMIT}/${own.file}`])).bodies, [own.bytes]);
  });

  test("answers probes for markers, without counting them as modules", async (t) => {
    const server = await startStockServer(t);
    const client = await server.mathlib();
    const marker = `mathlib4-forks/m/ada/mathlib4/${COMMIT}`;
    server.upstream.files.set(`/${marker}`, `${COMMIT}\n`);
    for (let time = 0; time < 2; time++) assert.equal(await client.probeMarker(marker), 200);
    assert.equal(await client.probeMarker(marker.replace("ada", "bob")), 404);
    assert.equal(server.upstream.requests.length, 2);
    assert.deepEqual([await lookups(server, "hit"), await lookups(server, "miss")], [0, 0]);
  });

  test("asks the upstream only for Mathlib's paths, and tells it nothing of the client", async (t) => {
    const server = await startStockServer(t);
    await server.configure({ public: true });
    const file = makeFileName();
    const paths = [
      `f/../../${file}`,
      `f/%2e%2e/%2e%2e/${file}`,
      `f/a%2f..%2f../b/${file}`,
      `f/a/b%3fx=/${file}`,
      `f/a\\b/c/${file}`,
      `other/f/${file}`,
      `${server.upstream.url}/f/${file}`,
      "mathlib4-forks/m/a/b/..",
      `mathlib4-master/f/a/b/${file}`,
      `f/${file}%0a`,
      "f/index.html",
    ];
    const urls = paths.map((path) => `${server.url}/mathlib/default/${path}`);
    const { statuses } = await createCurl().download(["--path-as-is", "-s", "-w", "%{json}\n"], urls, "stdout");
    assert.deepEqual(statuses, Array(paths.length).fill(404));
    assert.deepEqual(server.upstream.requests, []);

    server.upstream.files.set(`/mathlib4-master/f/${file}`, (response, request) =>
      response.end(Buffer.from(`LTR9 ${Object.keys(request.headers).sort()}`)),
    );
    const { bodies } = await (await server.mathlib()).get([`/f/${file}?x=1`]);
    assert.equal(String(bodies[0]), "LTR9 connection,host,user-agent");
  });

  test("only readers cause a fetch, and only trusted ones use the trusted quota", async (t) => {
    const server = await startStockServer(t);
    const [first, second, third, fourth] = Array.from({ length: 4 }, () => publish(server, "mathlib4-master/f"));
    const anonymous = createMathlibClient(`${server.url}/mathlib/default`);
    assert.deepEqual((await anonymous.get([first.path], ONCE)).statuses, [401]);
    assert.deepEqual(server.upstream.requests, []);

    await server.configure({ public: true });
    const clients = [anonymous, await server.mathlib({ tokenScope: "pr-1" }), await server.mathlib()];
    const paths = [first.path, second.path, third.path];
    for (const [index, client] of clients.entries()) await client.get([paths[index]]);
    assert.deepEqual([await storedObjects(server, "trusted"), await storedObjects(server, "untrusted")], [1, 2]);
    for (const client of clients) assert.deepEqual((await client.get(paths)).statuses, [200, 200, 200]);
    assert.equal(server.upstream.requests.length, 3);

    await server.configure({ untrustedMaxBytes: 1 });
    assert.deepEqual((await anonymous.get([fourth.path])).bodies, [fourth.bytes], "served, though it cannot be kept");
    assert.equal(await storedObjects(server, "untrusted"), 2);
  });

  test("a file that was evicted or lost is fetched again", async (t) => {
    const server = await startStockServer(t);
    const client = await server.mathlib();
    const [used, unused] = [0, 1].map(() => publish(server, "mathlib4-master/f", { oleanBytes: 10_000 }));
    for (const { path } of [used, unused, used]) await client.get([path]);
    const timesFetched = async () => {
      assert.deepEqual((await client.get([used.path, unused.path])).bodies, [used.bytes, unused.bytes]);
      return [used, unused].map(({ file }) => server.upstream.requestsFor(file).length);
    };

    await server.configure({ maxBytes: 15_000 });
    await server.evict();
    assert.deepEqual(await timesFetched(), [1, 2]);

    for await (const { key } of server.stores.blobs.list("v1/objects/")) await server.stores.blobs.delete([key]);
    assert.deepEqual(await timesFetched(), [2, 3]);
  });

  test("the rate limit counts every file", async (t) => {
    const server = await startStockServer(t, { args: ["--rate-limit", "5"] });
    const { path } = publish(server, "mathlib4-master/f");
    const { statuses } = await (await server.mathlib()).get(Array(20).fill(path), ONCE);
    assert.deepEqual(new Set(statuses), new Set([200, 429]));
  });
});
