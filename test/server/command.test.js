import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { startProgram } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { freePort } from "../support/free-port.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, cacheClient, sampleModule, startTestServer, uploadBody } from "../support/test-server.js";

const MAIN = fileURLToPath(new URL("../../dist/server/cli/main.js", import.meta.url));
const WITH_TOKEN = { LAKE_CACHE_SERVER_ADMIN_TOKEN: ADMIN_TOKEN };
const start = (args, env = {}) => startProgram([process.execPath, MAIN, ...args], { env, cwd: scratchDir() });
const run = (args, env) => start(args, env).done;
const tokenIn = (greeting) => /LAKE_CACHE_TOKEN ?= ?'?([^\s']+)/.exec(greeting)[1];

async function serve(t, dataDir, env = WITH_TOKEN) {
  const server = start(["serve", "--port", "0", "--data-dir", dataDir], env);
  t.after(() => server.child.kill("SIGKILL"));
  const [, url] = await waitUntil("it listens", () => /listening on (\S+)/.exec(server.output()), server);
  return { ...server, url, stop: (signal) => server.child.kill(signal) && server.done };
}

test("the first start shows an admin token once, with the next commands", async (t) => {
  const dataDir = scratchDir();
  const first = await serve(t, dataDir, { LAKE_CACHE_SERVER_ADMIN_TOKEN: "" });
  assert.match(first.url, /^http:\/\/127\.0\.0\.1:\d+$/);
  const { stdout, stderr } = await first.stop("SIGKILL");
  const token = tokenIn(stdout);
  assert.ok(stdout.includes(`curl -fsSL ${first.url}/install.sh | sh`), stdout);
  assert.ok(!stderr.includes(token));

  const second = await serve(t, dataDir, {});
  assert.deepEqual(await cacheClient(second.url, { token }).put([sampleModule("A")]), ["stored"]);
  assert.ok(!second.output().includes(token));
  assert.match(second.output(), / lake-cache login http.* lake-cache init http\S+ --hooks\n +lake-cache build/s);
});

test("what was acknowledged survives kill -9, with the index or without it", async (t) => {
  const dataDir = scratchDir();
  const acknowledged = [];
  let server = await serve(t, dataDir);
  for (const losesIndex of [false, true]) {
    const client = cacheClient(server.url);
    const keepPutting = async () => {
      for (;;) {
        const module = sampleModule(randomBytes(8).toString("hex"), { size: 30_000 });
        await client.put([module]);
        acknowledged.push(module);
      }
    };
    const writers = Promise.allSettled([keepPutting(), keepPutting(), keepPutting(), keepPutting()]);
    const enough = acknowledged.length + 12;
    await waitUntil("some puts are done", () => acknowledged.length >= enough);
    await server.stop("SIGKILL");
    await writers;

    if (losesIndex) rmSync(join(dataDir, "index-v1"), { recursive: true });
    server = await serve(t, dataDir);
    const restarted = cacheClient(server.url);
    assert.equal((await restarted.stored(acknowledged)).length, acknowledged.length);
    assert.deepEqual(
      await restarted.download(acknowledged.map(({ digest }) => digest)),
      new Map(acknowledged.map(({ digest, archive }) => [digest, archive])),
    );
  }
});

test("SIGTERM lets an upload finish, then exits with 0", { skip: process.platform === "win32" }, async (t) => {
  const server = await serve(t, scratchDir());
  const body = uploadBody([randomBytes(1000)]);
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, expect: "100-continue" };
  const upload = request(`${server.url}/v1/caches/default/archives/upload`, { method: "POST", headers });
  await once(upload, "continue");
  const stopped = server.stop("SIGTERM");
  await waitUntil("it drains", () => server.output().includes("draining"));
  await assert.rejects(fetch(`${server.url}/healthz`));

  const [reply] = await once(upload.end(body), "response");
  assert.equal(reply.resume().statusCode, 200);
  const { status, stderr } = await stopped;
  assert.equal(status, 0);
  assert.equal(
    stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).msg)
      .at(-1),
    "stopped",
  );
});

test("SIGTERM during the first start loses no admin token", { skip: process.platform === "win32" }, async (t) => {
  const [dataDir, port] = [scratchDir(), await freePort()];
  const { child, done } = start(["serve", "--port", String(port), "--data-dir", dataDir]);
  t.after(() => child.kill("SIGKILL"));
  // With no pause, so that the signal comes between the opening of the port and the greeting.
  for (let isOpen = false; !isOpen && child.exitCode === null; ) {
    const socket = connect(port, "127.0.0.1");
    isOpen = await once(socket, "connect").catch(() => false);
    socket.destroy();
  }
  child.kill("SIGTERM");
  const { status, stdout, stderr } = await done;
  assert.equal(status, 0, stderr);

  const token = tokenIn(stdout);
  const second = await serve(t, dataDir, {});
  assert.deepEqual(await cacheClient(second.url, { token }).put([sampleModule("A")]), ["stored"]);
});

test("a full disk is a 507, and reads and purges go on", async (t) => {
  const dataDir = scratchDir();
  const roomy = await startTestServer(t, { dataDir });
  const module = sampleModule("A");
  await roomy.client().put([module]);
  await roomy.stop();

  const full = await serve(t, dataDir, { ...WITH_TOKEN, LAKE_CACHE_SERVER_MIN_FREE_SPACE: "8000TB" });
  const client = cacheClient(full.url);
  await client.sendFrames(uploadBody([randomBytes(2_000_000)])).expect(507, /storage_full/);
  await client
    .request("post", "/entries")
    .send({ entries: [module.entry] })
    .expect(507);
  assert.deepEqual((await client.download([module.digest])).get(module.digest), module.archive);
  assert.deepEqual(await client.post("/purge", { module: "A" }), { entries: 1 });
});

test("gc, reindex and verify work beside a running server, gc by that server's limits", async (t) => {
  const dataDir = scratchDir();
  const client = cacheClient((await serve(t, dataDir, { ...WITH_TOKEN, LAKE_CACHE_SERVER_MAX_SIZE: "26kB" })).url);
  const modules = [..."ABC"].map((name) => sampleModule(name, { size: 10_000 }));
  for (const module of modules) await client.put([module]);
  const beside = (args, env) => run([...args, "--data-dir", dataDir], env);

  assert.match((await beside(["gc", "--dry-run"])).stdout, /^default: would remove 1 entries and 1 objects/);
  const collected = await beside(["gc", "--json"], { LAKE_CACHE_SERVER_DRY_RUN: "false" });
  assert.equal(JSON.parse(collected.stdout).caches[0].entries, 1);
  assert.match((await beside(["reindex"])).stdout, /^default: 2 entries/);
  assert.deepEqual(await client.stored(modules), ["B", "C"]);

  const damaged = readdirSync(dataDir, { recursive: true }).find((path) => path.includes(modules[1].digest));
  writeFileSync(join(dataDir, damaged), randomBytes(10_000));
  const { status, stdout } = await beside(["verify"]);
  assert.equal(status, 1);
  assert.match(stdout, new RegExp(`${modules[1].digest}.* does not hold the bytes`));
  assert.equal((await beside(["verify", "--repair"])).status, 0);
  assert.deepEqual(await client.stored(modules), ["C"]);
});

test("wrong usage or settings exit with 2, and say what is wrong", async (t) => {
  const { port } = new URL((await startTestServer(t)).url);
  const cases = [
    [["serv"], {}, /Did you mean serve/],
    [["serve", "--max-size", "lots"], {}, /--max-size.*such as/],
    [["serve"], { LAKE_CACHE_SERVER_PORT: "99999" }, /LAKE_CACHE_SERVER_PORT.*65535/],
    [["gc"], { LAKE_CACHE_SERVER_DRY_RUN: "perhaps" }, /DRY_RUN is neither true nor false/],
    [["serve", "--port", port], {}, /cannot listen on 127\.0\.0\.1.*\n.*another --port/],
  ];
  for (const [args, env, message] of cases) {
    const { status, stderr } = await run(args, env);
    assert.match(stderr, message);
    assert.equal(status, 2);
  }
});
