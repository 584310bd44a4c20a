import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { test } from "node:test";
import { sha256 } from "#protocol/digest.js";
import { createMachine } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, sampleModule } from "../support/test-server.js";
import { startCluster } from "./unreliable-stores.js";

test("a purge takes what meets every condition, pinned or not, with its archives", async (t) => {
  const { client, core, server, stores } = await startCluster(t);
  const created = server.http.post("/v1/tokens").auth(server.adminToken, { type: "bearer" });
  const { id, token } = (await created.send({ permission: "write" }).expect(201)).body;
  const fork = server.client({ scope: "pr-1" });
  const modules = [..."ABCDEF"].map((name) => sampleModule(name));
  const [a, b, c, d, e, f] = modules;
  await client.put([a, b, c]);
  await server.client({ token }).put([d]);
  await core.objects.put({ cache: "default", scope: "trusted", uploader: id }, "mathlib", "f/1", Buffer.from("x"));
  await fork.put([e]);
  const earlier = Date.now();
  await waitUntil("the clock moves", () => Date.now() > earlier);
  await client.put([f]);
  await client
    .request("put", "/pins/release")
    .send({ keys: [a.key] })
    .expect(200);

  for (const [conditions, entries, left] of [
    [{ since: 0, dryRun: true }, 7, "ABCDEF"],
    [{ keys: [a.key], module: "B" }, 0, "ABCDEF"],
    [{ keys: [a.key, sha256("absent")] }, 1, "BCDEF"],
    [{ module: "B" }, 1, "CDEF"],
    [{ uploader: id }, 2, "CEF"],
    [{ scope: "pr-1" }, 1, "CF"],
    [{ since: earlier + 1 }, 1, "C"],
    [{ until: earlier }, 1, ""],
  ]) {
    assert.deepEqual(await client.post("/purge", conditions), { entries });
    assert.equal((await fork.stored(modules)).sort().join(""), left);
  }
  assert.deepEqual(stores.files("/objects/"), []);
  assert.equal(await server.metric("lake_cache_stored_bytes"), 0);
});

test("a purge with no condition, or a misspelt one, is refused", async (t) => {
  const { client } = await startCluster(t);
  const module = sampleModule("A");
  await client.put([module]);
  for (const body of [{}, { dryRun: false }, { since: 0, modul: "B" }]) {
    await client.request("post", "/purge").send(body).expect(400);
  }
  assert.deepEqual(await client.stored([module]), ["A"]);
});

test("a module may be a glob, as in a lakefile or a shell, and a package may be named", async (t) => {
  const { client } = await startCluster(t);
  await client.put(["A", "A.B", "A.B.C", "AB", "X.B", "a(+"].map((name) => sampleModule(name)));
  for (const [conditions, entries] of [
    [{ module: "A" }, 1],
    [{ module: "A.*" }, 3],
    [{ module: "A.+" }, 2],
    [{ module: "A*" }, 4],
    [{ module: "*.B" }, 2],
    [{ module: "*.B.*" }, 3],
    [{ module: "A*A" }, 0],
    [{ module: "a(+" }, 1],
    [{ package: "sample" }, 6],
    [{ package: "other", module: "*" }, 0],
  ]) {
    assert.deepEqual(await client.post("/purge", { ...conditions, dryRun: true }), { entries }, conditions.module);
  }
});

test("a purge of a scope frees the archives that its entries never came for", async (t) => {
  const { client, server, stores } = await startCluster(t);
  await server.client({ scope: "pr-1" }).upload([sampleModule("A").archive]);
  assert.deepEqual(await client.post("/purge", { scope: "pr-1" }), { entries: 0 });
  assert.deepEqual(stores.files("/objects/"), []);
});

/** Two replicas with two entries, where a purge stands still before it deletes their blobs until `resume` is called. */
async function startWithSlowPurge(t) {
  const cluster = await startCluster(t, { replicas: 2 });
  await cluster.client.put([sampleModule("A"), sampleModule("B")]);
  let resume;
  const paused = new Promise((resolve) => {
    resume = resolve;
  });
  const reached = new Promise((resolve) =>
    cluster.stores.beforeNext(
      "delete",
      (keys) => keys.length > 0,
      () => {
        resolve();
        return paused;
      },
    ),
  );
  const runs = () => cluster.servers.flatMap(({ logs }) => logs.filter(({ msg }) => msg === "purged")).length;
  return { ...cluster, resume, reached, runs };
}

/** Resolves once the reply has begun. */
const askPurge = ({ url }, query = "", signal = undefined) =>
  fetch(`${url}/v1/caches/default/purge${query}`, {
    method: "POST",
    headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
    body: '{"since":0}',
    signal,
  });
const linesOf = async (reply) => (await reply.text()).trim().split("\n").map(JSON.parse);

test("a long purge runs once for all who ask, on any replica, and keeps their connections busy", async (t) => {
  const { servers, resume, reached, runs } = await startWithSlowPurge(t);
  const plain = await Promise.all(servers.map((server) => askPurge(server)));
  await reached;
  const withProgress = await askPurge(servers[1], "?progress=true");
  resume();
  for (const reply of plain) assert.match(await reply.text(), /^ +\{"entries":2\}\n$/);
  const lines = await linesOf(withProgress);
  assert.deepEqual(lines.at(-1), { entries: 2 });
  assert.deepEqual(lines.at(-2), { id: lines[0].id, phase: "removing", done: 4, total: 4 });
  assert.equal(runs(), 1);

  // As after a connection that broke without the server's knowing.
  const again = await askPurge(servers[0], `?progress=true&resume=${lines[0].id}`);
  assert.deepEqual([(await linesOf(again)).at(-1), runs()], [{ entries: 2 }, 1]);
  assert.deepEqual(await (await askPurge(servers[0])).json(), { entries: 0 });
});

test("a purge outlives its connection, and keeps its count for whoever asks next", async (t) => {
  const { server, servers, resume, reached, runs } = await startWithSlowPurge(t);
  const leaving = new AbortController();
  await askPurge(server, "?progress=true", leaving.signal);
  await reached;
  leaving.abort();
  await waitUntil("the server has noticed", () => server.logs.some(({ status }) => status === 499));
  resume();
  await waitUntil("it has ended", () => runs() === 1);
  assert.deepEqual([await (await askPurge(servers[1])).json(), runs()], [{ entries: 2 }, 1]);
});

test("whoever joins a purge also loses what was uploaded since it began", async (t) => {
  const { client, servers, resume, reached } = await startWithSlowPurge(t);
  const first = await askPurge(servers[0], "?progress=true");
  await reached;
  const late = sampleModule("Late");
  await client.put([late]);
  const second = await askPurge(servers[1], "?progress=true");
  resume();
  assert.deepEqual([(await linesOf(first)).at(-1), (await linesOf(second)).at(-1)], [{ entries: 2 }, { entries: 3 }]);
  assert.deepEqual(await client.stored([late]), []);
});

test("another replica takes over a purge whose own has died", async (t) => {
  const { client, servers, stores } = await startCluster(t, { replicas: 2 });
  const modules = [sampleModule("A"), sampleModule("B")];
  await client.post("/purge", { since: 0 });
  await client.put(modules);
  const [[row, text]] = (await stores.index.readAll("default", "purges")).rows;
  const left = { ...JSON.parse(text), status: "running", entries: 5, savedAt: Date.now() - 20_000 };
  await stores.index.write("default", [["purges", row, JSON.stringify(left)]]);
  assert.deepEqual(await (await askPurge(servers[1])).json(), { entries: 7 });
  assert.deepEqual(await client.stored(modules), []);
});

test("the command follows a purge over a broken connection, and prints its count", async (t) => {
  const { server, resume, reached, runs } = await startWithSlowPurge(t);
  const sockets = [];
  let isAnswered = false;
  const relay = createServer((socket) => {
    const onward = connect(new URL(server.url).port, "127.0.0.1").on("data", () => {
      isAnswered = true;
    });
    sockets.push(socket, onward);
    for (const each of [socket, onward]) each.on("error", () => {});
    socket.pipe(onward).pipe(socket);
  }).listen(0, "127.0.0.1");
  t.after(() => relay.close());
  await waitUntil("the relay listens", () => relay.address());
  const machine = createMachine({ server: { url: `http://127.0.0.1:${relay.address().port}`, token: ADMIN_TOKEN } });
  const purging = machine.json(scratchDir(), ["purge", "--package", "sample"]);
  await reached;
  await waitUntil("the reply has begun", () => isAnswered);
  for (const socket of sockets.splice(0)) socket.destroy();
  await waitUntil("it has asked again", () => sockets.length > 0);
  resume();
  assert.deepEqual([await purging, runs()], [{ entries: 2 }, 1]);
});

test("a purge that cannot see a page of the journal takes what it can, and does not claim to be done", async (t) => {
  const { client, server, stores } = await startCluster(t);
  const modules = [sampleModule("A"), sampleModule("B")];
  for (const module of modules) await client.put([module]);
  rmSync(stores.files("/default/commits/").sort()[1]);
  const machine = createMachine({ server: { url: server.url, token: ADMIN_TOKEN } });
  const { status, stderr } = await machine.run(scratchDir(), ["purge", "--module", "*"]);
  assert.notEqual(status, 0);
  assert.match(stderr, /0+2 is missing from the journal.*verify --repair/s);
  assert.deepEqual(await client.stored(modules), ["A"]);
});
