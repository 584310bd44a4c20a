import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, rmSync, utimesSync } from "node:fs";
import { uptime } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { lockFolder } from "#client/checkout/lock.js";
import { scratchDir } from "../support/scratch.js";
import { git } from "../support/stand-in-lake/index.js";

const mustNotWait = { onNote: () => assert.fail("it waited") };

/** In another process, where `lockFolder` and `root` are defined. */
function runElsewhere(root, code) {
  const script = `import { lockFolder } from ${JSON.stringify(import.meta.resolve("#client/checkout/lock.js"))};
    const root = ${JSON.stringify(root)};
    ${code}`;
  return promisify(execFile)(process.execPath, ["--input-type=module", "--eval", script]);
}

test("processes that want the lock at once take turns, and leave nothing behind", async () => {
  const root = scratchDir();
  const code = `import { appendFileSync } from "node:fs";
    import { setTimeout as sleep } from "node:timers/promises";
    for (let turn = 0; turn < 10; turn++) {
      const lock = await lockFolder(root, {});
      appendFileSync(root + "/log", "(");
      await sleep(5);
      appendFileSync(root + "/log", ")");
      lock.release();
    }`;
  await Promise.all(Array.from({ length: 4 }, () => runElsewhere(root, code)));
  assert.equal(readFileSync(join(root, "log"), "utf8"), "()".repeat(40));
  assert.deepEqual(readdirSync(root), ["log"]);
});

test("the lock of a process that has ended is taken over at once", async () => {
  const root = scratchDir();
  await runElsewhere(root, "await lockFolder(root, {});");
  for (const inherited of [true, false]) {
    const lock = await lockFolder(root, mustNotWait);
    lock.release();
    assert.equal(lock.inherited, inherited);
  }
  assert.deepEqual(readdirSync(root), []);
});

test("another machine's claim is waited for until it has been silent for some seconds", async (t) => {
  const root = scratchDir();
  const claim = ".lake-cache.lock-999999999-00000000-00000000";
  mkdirSync(join(root, claim));
  const stop = new AbortController();
  await assert.rejects(lockFolder(root, { onNote: () => stop.abort(), signal: stop.signal }), {
    name: "AbortError",
  });
  assert.deepEqual(readdirSync(root), [claim]);

  t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
  const lock = await lockFolder(root, { onNote: () => t.mock.timers.tick(9000) });
  lock.release();
  assert.deepEqual([lock.inherited, readdirSync(root)], [true, []]);
});

test("a process that is alive keeps its lock however long it is silent, and a namesake of a dead one does not", async () => {
  const root = scratchDir();
  const lock = await lockFolder(root, mustNotWait);
  const [own] = readdirSync(root);
  lock.release();
  function claimFor(pid, silentSeconds) {
    const name = own.replace(/\d+/, pid);
    const silentSince = Date.now() / 1000 - silentSeconds;
    mkdirSync(join(root, name));
    utimesSync(join(root, name), silentSince, silentSince);
    return name;
  }

  // The first process is as old as the machine, or the container.
  const stopped = claimFor(1, 31);
  const stop = new AbortController();
  const onNote = (message) => stop.abort(message);
  await assert.rejects(lockFolder(root, { onNote, signal: stop.signal }), { name: "AbortError" });
  assert.match(stop.signal.reason, /process 1\)/);
  rmSync(join(root, stopped), { recursive: true });

  claimFor(process.pid, process.platform === "linux" ? process.uptime() + 10 : uptime() + 10);
  (await lockFolder(root, mustNotWait)).release();
  assert.deepEqual(readdirSync(root), []);
});

test("a zombie's lock is taken over, and git shows no lock", { skip: process.platform === "win32" }, async (t) => {
  const root = scratchDir();
  git(root, "init", "--quiet");
  const own = await lockFolder(root, mustNotWait);
  const claim = readdirSync(root).find((name) => name !== ".git");
  assert.equal(git(root, "status", "--porcelain", "--untracked-files=all"), "");
  own.release();

  const parent = spawn("sh", ["-c", "sleep 0.3 & echo $!; exec sleep 60"]);
  t.after(() => parent.kill());
  mkdirSync(join(root, claim.replace(/\d+/, Number(await once(parent.stdout, "data")))));
  const lock = await lockFolder(root, { signal: AbortSignal.timeout(30_000) });
  lock.release();
  assert.equal(lock.inherited, true);
});

test("a holder whose claim was removed is told to stop", async (t) => {
  const root = scratchDir();
  const lock = await lockFolder(root, mustNotWait);
  const keepAlive = setInterval(() => {}, 1000);
  t.after(() => clearInterval(keepAlive));
  t.after(lock.release);
  rmSync(join(root, readdirSync(root)[0]), { recursive: true });
  await once(lock.signal, "abort");
  assert.equal(lock.signal.reason.code, "lock-lost");
});
