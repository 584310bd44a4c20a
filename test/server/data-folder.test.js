import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { chmodSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { lockOrFindServer } from "#server/stores/embedded/writer-lock.js";
import { startProgram, startServer } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { scratchDir } from "../support/scratch.js";
import { cacheClient, sampleModule } from "../support/test-server.js";

const SERVER = [process.execPath, fileURLToPath(new URL("../../dist/server/cli/main.js", import.meta.url))];
const AS_PROCESS_1 = ["unshare", "--map-root-user", "--pid", "--fork", "--kill-child", "--mount-proc"];
const HOOKS = { beforeWriting: async () => {}, onWait() {} };
const start = (dataDir, args, command = SERVER) =>
  startProgram([...command, ...args, "--data-dir", dataDir], { env: { PATH: process.env.PATH } });
const jobsRunBy = (server) => server.output().match(/running a job/g)?.length ?? 0;

async function serve(t, options) {
  const server = await startServer(options);
  t.after(() => server.stop("SIGKILL"));
  return server;
}

test("the data folder is closed to other users, even if it was open", {
  skip: process.platform === "win32",
}, async (t) => {
  const dataDir = scratchDir();
  for (const name of ["blobs", "index-v1"]) chmodSync(mkdirSync(join(dataDir, name), { recursive: true }), 0o755);
  await serve(t, { dataDir });
  const openToOthers = readdirSync(dataDir).map((name) => [name, statSync(join(dataDir, name)).mode & 0o077]);
  assert.deepEqual(Object.fromEntries(openToOthers), { blobs: 0, "index-v1": 0, reserve: 0, run: 0 });
});

test("a command hands its work and its limits to the running server, however deep the folder lies", async (t) => {
  const dataDir = join(scratchDir(), "deep".repeat(30));
  const server = await serve(t, { dataDir });
  await cacheClient(server.url, server).put([sampleModule("A")]);
  const { status, stdout } = await start(dataDir, ["gc", "--max-size", "1", "--json"]).done;
  assert.deepEqual([status, JSON.parse(stdout).caches[0].entries], [0, 1]);
  assert.equal(await server.metric("lake_cache_evictions_total", { kind: "entry" }), 1);

  await server.stop("SIGKILL");
  assert.match((await start(dataDir, ["reindex"]).done).stdout, /^default: 0 entries/);
  assert.deepEqual(readdirSync(join(dataDir, "run")), []);
});

const hasNoNamespaces = spawnSync(AS_PROCESS_1[0], [...AS_PROCESS_1.slice(1), "true"]).status !== 0;

test("so does one in another container", { skip: hasNoNamespaces && "it needs Linux namespaces" }, async (t) => {
  const command = [...AS_PROCESS_1, ...SERVER];
  const server = await serve(t, { command });
  for (const job of ["gc", "verify", "reindex"])
    assert.equal((await start(server.dataDir, [job], command).done).status, 0);
  await waitUntil("the server has logged them", () => jobsRunBy(server) === 3);
});

test("root leaves no files in another user's folder", {
  skip: process.geteuid?.() !== 0 && "it needs root",
}, async (t) => {
  const server = await serve(t);
  const { dataDir } = server;
  assert.equal(spawnSync("chown", ["-R", "65534", dataDir]).status, 0);
  assert.equal((await start(dataDir, ["gc"]).done).status, 0);
  await server.stop();
  const files = () => readdirSync(dataDir, { recursive: true });
  const before = files();
  for (const args of [["gc"], ["verify", "--repair"], ["serve", "--port", "0"]]) {
    const { status, stderr } = await start(dataDir, args).done;
    assert.deepEqual([status, /belongs to user 65534.*\n.*sudo -u/.test(stderr)], [2, true], stderr);
  }
  assert.deepEqual(files(), before);
});

test("a second server, and migrate, are refused while a server runs", async (t) => {
  const { dataDir } = await serve(t);
  const unused = ["--s3-bucket", "b", "--s3-endpoint", "http://127.0.0.1:1", "--redis-url", "redis://127.0.0.1:1"];
  for (const args of [
    ["serve", "--port", "0"],
    ["migrate", ...unused],
  ]) {
    const { status, stderr } = await start(dataDir, args).done;
    assert.deepEqual([status, /is using .*\nStop it first/.test(stderr)], [2, true], stderr);
  }
});

test("a server waits for a command that has the folder", async (t) => {
  const dataDir = scratchDir();
  const { lock } = await lockOrFindServer(dataDir, HOOKS);
  const server = start(dataDir, ["serve", "--port", "0"]);
  t.after(() => server.child.kill("SIGKILL"));
  await waitUntil("it waits", () => server.output().includes("waiting for another process"), server);
  assert.deepEqual(readdirSync(dataDir), ["run"]);
  await lock.release();
  await waitUntil("it listens", () => server.output().includes("listening on"), server);
});

test("of many that start together, one at a time has the folder", async () => {
  const dataDir = scratchDir();
  let holders = 0;
  async function takeTurn() {
    const { lock } = await lockOrFindServer(dataDir, HOOKS);
    const together = ++holders;
    await sleep(20);
    holders--;
    await lock.release();
    return together;
  }
  assert.deepEqual(await Promise.all(Array.from({ length: 8 }, takeTurn)), Array(8).fill(1));
});

test("a command says so if the server dies under its job", async (t) => {
  const dataDir = scratchDir();
  mkdirSync(join(dataDir, "blobs"));
  const { lock } = await lockOrFindServer(dataDir, HOOKS);
  t.after(lock.release);
  lock.serve(() => lock.release().then(() => new Promise(() => {})));
  const { status, stderr } = await start(dataDir, ["verify"]).done;
  assert.deepEqual([status, stderr], [1, "error: the server died before it had finished. Run the command again\n"]);
});
