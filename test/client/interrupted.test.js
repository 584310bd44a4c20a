import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { appendFileSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setImmediate as tick } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { get } from "#client/index.js";
import { createMachine } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { needs } from "../support/needs.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule, moduleFiles, wouldRebuild } from "../support/stand-in-lake/index.js";
import {
  buildFolder,
  builtProject,
  CLIENT,
  flatModules,
  outputsOf,
  sharedServer,
  uploadedProject,
} from "./support/fixtures.js";
import { startProxy } from "./support/proxy.js";

const server = sharedServer();
const MODULES = 150;
const strays = (dir) =>
  [...Object.keys(buildFolder(dir)), ...readdirSync(dir)].filter((path) => path.includes(".lake-cache"));

async function untilWriting(dir, { child }) {
  const folder = join(dir, ".lake/build/lib/lean/Demo");
  while (child.exitCode === null && !(existsSync(folder) && readdirSync(folder).length > 20)) await tick();
}

/** A signal takes a moment to reach every thread. */
async function untilStill(dir) {
  let earlier;
  await waitUntil("the build folder stays as it is", () => {
    const [before, now] = [earlier, buildFolder(dir)];
    earlier = now;
    return isDeepStrictEqual(before, now);
  });
}

/** Each file at its final name is whole, and each module with a trace has all its files. */
function assertWhole(dir, origin) {
  const [found, expected] = [buildFolder(dir), outputsOf(origin)];
  for (const [path, content] of Object.entries(outputsOf(dir))) assert.equal(content, expected[path], path);
  const traced = Object.keys(found).filter((path) => path.endsWith(".trace"));
  assert.equal(wouldRebuild(dir).length, MODULES - traced.length);
  return traced.length;
}

test("of two gets that share a folder and a store, one is killed, and the other finishes the work", async (t) => {
  const origin = await uploadedProject(server, { modules: flatModules(MODULES) });
  const [machine, copy] = [createMachine({ server }), copyProject(origin)];
  const victim = machine.start(copy, ["get"]);
  t.after(() => victim.child.kill("SIGKILL"));
  await untilWriting(copy, victim);
  victim.child.kill("SIGSTOP");
  await untilStill(copy);
  assertWhole(copy, origin);
  const survivors = [copy, copyProject(origin)].map((dir) => machine.json(dir, ["get", "--strict"]));
  await survivors[1];
  victim.child.kill("SIGKILL");
  for (const { restored, upToDate } of await Promise.all(survivors)) assert.equal(restored + upToDate, MODULES);
  assert.equal(assertWhole(copy, origin), MODULES);
  assert.deepEqual(strays(copy), []);
});

test("Ctrl-C leaves whole modules and nothing else", async (t) => {
  const origin = await uploadedProject(server, { modules: flatModules(MODULES) });
  let stalls = true;
  const proxy = await startProxy(t, server, async (call, forward) => ({
    ...(await forward()),
    fate: stalls && call.path.endsWith("/download") ? "stall" : undefined,
  }));
  const copy = copyProject(origin);
  const run = createMachine({ server: proxy }).start(copy, ["get"]);
  await untilWriting(copy, run);
  run.child.kill("SIGINT");
  assert.equal((await run.done).status, 130);
  const kept = assertWhole(copy, origin);
  assert.ok(kept > 0 && kept < MODULES);
  assert.deepEqual(strays(copy), []);
  stalls = false;
  assert.equal((await createMachine({ server: proxy }).json(copy, ["get"])).restored, MODULES - kept);
});

test("a get that is called off drops the modules that wait for a worker", async () => {
  const origin = await uploadedProject(server, { modules: flatModules(MODULES) });
  const [machine, copy, stop] = [createMachine({ server }), copyProject(origin), new AbortController()];
  // From the local store, all of them are queued at once.
  await machine.json(copyProject(origin), ["get"]);
  const onProgress = ({ phase }) => phase === "restoring" && stop.abort();
  await assert.rejects(get({ cwd: copy, env: machine.env, signal: stop.signal, onProgress }), { name: "AbortError" });
  const kept = assertWhole(copy, origin);
  assert.ok(kept > 0 && kept < MODULES, `${kept} were written`);
  assert.deepEqual(strays(copy), []);
});

test("a worker that dies leaves no temporary file", async () => {
  const origin = await uploadedProject(server);
  const copy = copyProject(origin);
  // In a worker, `exit` ends the thread alone, here with a file half written.
  const fault = `if (!require("node:worker_threads").isMainThread) require("node:fs").futimesSync = () => process.exit(1);`;
  const preload = join(writeFiles(scratchDir(), { "fault.cjs": fault }), "fault.cjs");
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` };
  const { status, stderr } = await createMachine({ server, env }).run(copy, ["get"]);
  assert.equal(status, 1);
  assert.match(stderr, /worker thread ended/);
  assert.deepEqual(buildFolder(copy), {});
});

for (const [where, size] of Object.entries({ "an output": 200_000, "an archive too large for memory": 9_000_000 })) {
  test(
    `a disk with no room for a module leaves its old build as it was: ${where}`,
    needs({ prlimit: "util-linux" }),
    async () => {
      const origin = builtProject({ "Demo.Only": [] });
      const copy = copyProject(origin);
      build(copy);
      for (const dir of [origin, copy]) editModule(dir, "Demo.Only", "def grown := 1");
      build(origin);
      appendFileSync(moduleFiles(origin, "Demo.Only").outputs.olean, randomBytes(size));
      await createMachine({ server }).json(origin, ["put", "--assume-built"]);

      const before = buildFolder(copy);
      const cramped = createMachine({ server, command: ["prlimit", "--fsize=100000", process.execPath, CLIENT] });
      const { status, stderr } = await cramped.run(copy, ["get"]);
      assert.equal(status, 1);
      assert.match(stderr, /Cannot write Demo.Only.*\nFree some space/);
      assert.deepEqual(buildFolder(copy), before);
    },
  );
}
