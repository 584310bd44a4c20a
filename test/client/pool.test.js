import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { LakeCacheError } from "#client/support/errors.js";
import { createPool } from "#client/support/pool.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const WORKER = `
import { readFileSync } from "node:fs";
import { LakeCacheError } from ${JSON.stringify(import.meta.resolve("#client/support/errors.js"))};
import { serveTasks } from ${JSON.stringify(import.meta.resolve("#client/support/pool.js"))};
serveTasks((task) => {
  if (task === "ours") throw new LakeCacheError("bad-archive", "It is cut.", { hint: "Run put.", blame: "server" });
  if (task === "system") readFileSync("/no/such/file");
  if (task === "exit") process.exit(3);
  return task.toUpperCase();
});`;

function startPool(t) {
  const pool = createPool(pathToFileURL(join(writeFiles(scratchDir(), { "worker.mjs": WORKER }), "worker.mjs")));
  t.after(pool.close);
  return pool;
}

test("an error in a worker keeps its class, code, hint and stack, and fails its own task alone", async (t) => {
  const pool = startPool(t);
  const [ours, system, bug, fine] = await Promise.allSettled(["ours", "system", 7, "fine"].map((it) => pool.run(it)));
  assert.ok(ours.reason instanceof LakeCacheError);
  const { message, code, hint, blame } = ours.reason;
  assert.deepEqual([message, code, hint, blame], ["It is cut.", "bad-archive", "Run put.", "server"]);
  assert.deepEqual([system.reason.code, system.reason.syscall], ["ENOENT", "open"]);
  assert.ok(bug.reason instanceof TypeError);
  assert.match(bug.reason.stack, /worker\.mjs/);
  assert.equal(fine.value, "FINE");
});

test("a worker that dies fails its task, and another takes its place", async (t) => {
  const pool = startPool(t);
  await assert.rejects(pool.run("exit"), /ended with status 3/);
  assert.deepEqual([pool.hasLostWorker(), await pool.run("next")], [true, "NEXT"]);
});
