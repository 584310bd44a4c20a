import assert from "node:assert/strict";
import { chmodSync, readFileSync, rmSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { RECORDS_FILE } from "#client/checkout/records.js";
import { probeSharing } from "#client/store/links.js";
import { listFiles } from "#client/support/files.js";
import { readStamp, sameStamp } from "#client/support/stamp.js";
import { sha256 } from "#protocol/digest.js";
import { createMachine } from "../support/commands.js";
import { overwrite, scratchDir, writeFiles } from "../support/scratch.js";
import { build, copyProject, moduleFiles, wouldRebuild } from "../support/stand-in-lake/index.js";
import { buildFolder, flatModules, outputsOf, sharedServer, uploadedProject } from "./support/fixtures.js";
import { startProxy } from "./support/proxy.js";

const server = sharedServer();
const lean = "4.33.0";
const linking = (LAKE_CACHE_LINK, to = server) => createMachine({ server: to, env: { LAKE_CACHE_LINK } });
const recordsOf = (dir) => join(dir, ".lake/build/lib/lean", RECORDS_FILE);
const filesOf = (dir) => moduleFiles(dir, "Demo.Base").outputs;
const unpackedFiles = ({ env }) =>
  [...listFiles(join(env.LAKE_CACHE_HOME, "files-1"))].filter(({ name }) => /^[0-9a-f]{64}$/.test(name));

async function checkOut(machine, origin, ...flags) {
  const dir = copyProject(origin);
  await machine.json(dir, ["get", ...flags]);
  assert.deepEqual(outputsOf(dir), outputsOf(origin));
  return dir;
}

test("checkouts share only the outputs that Lean renames into place, read-only", async () => {
  const machine = linking("hardlink");
  const origin = await uploadedProject(server, { lean });
  const [first, second] = [await checkOut(machine, origin), await checkOut(machine, origin)];
  const shared = [...listFiles(join(second, ".lake/build"))].filter(({ path }) => statSync(path).nlink > 1);
  assert.deepEqual(new Set(shared.map(({ name }) => name.slice(name.indexOf(".") + 1))), new Set(["olean"]));
  for (const { path } of shared) assert.equal(statSync(path).mode & 0o222, 0);
  assert.equal(statSync(filesOf(first).olean).ino, statSync(filesOf(second).olean).ino);
  assert.equal(statSync(filesOf(second).ilean).mode & 0o200, 0o200);
});

test("a checkout's files have the modes of its own umask, and root gets no links", {
  skip: !process.geteuid,
}, async () => {
  const origin = await uploadedProject(server, { lean });
  const machine = linking("hardlink");
  const usual = process.umask(0o077);
  await checkOut(machine, origin).finally(() => process.umask(0o022));
  const { olean, c } = filesOf(await checkOut(machine, origin).finally(() => process.umask(usual)));
  assert.deepEqual([statSync(olean).mode & 0o777, statSync(c).mode & 0o777], [0o644, 0o644]);
  const { method } = probeSharing("auto", scratchDir(), scratchDir());
  assert.ok(["clone", process.geteuid() === 0 ? "copy" : "hardlink"].includes(method), method);
});

test("the .hash files are those that Lake wrote, from an archive and from the store", async () => {
  const hashFiles = (dir) => Object.entries(buildFolder(dir)).filter(([path]) => path.endsWith(".hash"));
  const machine = linking("hardlink");
  for (const version of ["4.15.0", "4.24.0", "4.29.0", lean]) {
    const origin = await uploadedProject(server, { lean: version, modules: { "Demo.Base": [] } });
    assert.equal(hashFiles(origin).length, 3);
    for (const round of ["cold", "warm"]) {
      assert.deepEqual(
        hashFiles(await checkOut(machine, origin)).sort(),
        hashFiles(origin).sort(),
        `${version} ${round}`,
      );
    }
  }
});

test("copies and clones are a checkout's own to write, and a bad setting is named", async () => {
  const origin = await uploadedProject(server, { lean });
  for (const setting of ["copy", "Clone"]) {
    const machine = linking(setting);
    for (const dir of [await checkOut(machine, origin), await checkOut(machine, origin)]) {
      const { nlink, mode } = statSync(filesOf(dir).olean);
      assert.deepEqual([nlink, mode & 0o200], [1, 0o200]);
    }
  }
  const { status, stderr } = await linking("symlink").run(origin, ["get"]);
  assert.equal(status, 2);
  assert.match(stderr, /LAKE_CACHE_LINK is "symlink".*auto, clone, hardlink or copy/s);
});

test("a file that was changed through a checkout is never handed out, and that checkout is mended", async () => {
  const origin = await uploadedProject(server, { lean });
  const machine = linking("hardlink");
  const first = await checkOut(machine, origin);
  for (const hidesIt of [false, true]) {
    const { olean: path } = filesOf(await checkOut(machine, origin));
    const { mtimeMs, size } = statSync(path);
    overwrite(path, Buffer.alloc(size, "x"));
    chmodSync(path, 0o444);
    if (hidesIt) utimesSync(path, mtimeMs / 1000, mtimeMs / 1000);
    await checkOut(machine, origin, "--offline");
  }
  assert.equal((await machine.json(first, ["get"])).restored, 1);
  assert.deepEqual(outputsOf(first), outputsOf(origin));
});

test("an entry cannot put other bytes under a digest, nor have its archive vouched for", async (t) => {
  const origin = await uploadedProject(server, { lean, modules: { "Demo.Base": [] } });
  const other = copyProject(origin);
  // As long as the true salt, so that the sizes agree.
  build(other, { salt: "forgery.." });
  await createMachine({ server }).json(other, ["put", "--scope", "pr-1"]);
  const proxy = await startProxy(t, server, async (call, forward) => {
    const reply = await forward();
    if (!call.path.endsWith("/lookup")) return reply;
    const digestOf = (dir) => sha256(readFileSync(filesOf(dir).olean));
    const { entries } = JSON.parse(reply.body);
    const lying = entries
      .filter(({ scope }) => scope === "pr-1")
      .map((entry) => ({ ...entry, body: entry.body.replace(digestOf(other), digestOf(origin)) }));
    return { ...reply, body: JSON.stringify({ entries: lying }) };
  });
  const machine = linking("hardlink");
  const getLies = (dir) => machine.json(dir, ["get", "--scope", "pr-1", "--url", proxy.url]);
  assert.equal((await getLies(copyProject(origin))).missed[0].code, "archive-damaged");
  assert.deepEqual(unpackedFiles(machine), []);

  await checkOut(machine, origin);
  const dir = copyProject(origin);
  await getLies(dir);
  assert.deepEqual(outputsOf(dir), outputsOf(origin));
  assert.doesNotMatch(readFileSync(recordsOf(dir), "utf8"), /"archive"/);
});

test("a stamp outlives new links, and the cap counts only what no checkout has", async () => {
  const origin = await uploadedProject(server, { lean });
  const machine = linking("hardlink");
  const first = await checkOut(machine, origin);
  const [stamp, records] = [readStamp(filesOf(first).olean), recordsOf(first)];
  const [second, recorded] = [await checkOut(machine, origin), readStamp(records)];
  assert.ok(sameStamp(stamp, readStamp(filesOf(first).olean)));
  assert.equal((await machine.json(first, ["get"])).upToDate, 4);
  assert.deepEqual(readStamp(records), recorded);

  const oleans = Object.entries(outputsOf(origin)).filter(([path]) => path.endsWith(".olean"));
  const outputBytes = oleans.reduce((sum, [, { length }]) => sum + length, 0);
  assert.equal((await machine.json(first, ["clean", "--max-size", "1"])).sharedBytes, outputBytes);
  const { checks } = JSON.parse((await machine.run(first, ["doctor", "--json"])).stdout);
  assert.match(checks.find(({ topic }) => topic === "store").message, /of its own.*shared with checkouts.*hard links/);

  for (const dir of [first, second]) rmSync(join(dir, ".lake"), { recursive: true });
  assert.equal((await machine.json(first, ["clean", "--max-size", "1"])).sharedBytes, 0);
  assert.deepEqual(unpackedFiles(machine), []);
});

test("racing gets, cleans and kills on one store leave no wrong file", async () => {
  const origin = await uploadedProject(server, { lean, modules: flatModules(150) });
  const [machine, right] = [linking("hardlink"), outputsOf(origin)];
  const checkouts = Array.from({ length: 3 }, () => copyProject(origin));
  const assertNoneWrong = (dir) => {
    for (const [path, bytes] of Object.entries(outputsOf(dir))) assert.equal(bytes, right[path], path);
  };

  async function killAfter(dir, count) {
    const { child, done } = machine.start(dir, ["get"]);
    const written = () => [...listFiles(join(dir, ".lake/build/ir"))].length;
    while (child.exitCode === null && written() < count) await sleep(2);
    child.kill("SIGKILL");
    await done;
    assertNoneWrong(dir);
  }

  let isOver = false;
  const cleaning = (async () => {
    for (let round = 0; !isOver; round++) await machine.json(origin, ["clean", round % 2 ? "--all" : "--max-size=1"]);
  })();
  const racing = checkouts.map(async (dir, index) => {
    for (const count of [1 + 40 * index, 200 - 60 * index]) {
      rmSync(join(dir, ".lake"), { recursive: true, force: true });
      await killAfter(dir, count);
      assert.deepEqual((await machine.json(dir, ["get", "--strict"])).missed, []);
      assert.deepEqual([outputsOf(dir), wouldRebuild(dir)], [right, []]);
    }
  });
  await Promise.all(racing).finally(() => {
    isOver = true;
    return cleaning;
  });
  await checkOut(machine, origin);
  for (const { path, name } of unpackedFiles(machine)) assert.equal(sha256(readFileSync(path)), name);
  for (const dir of checkouts) assert.deepEqual(outputsOf(dir), right);
});

test("the probe leaves nothing behind, and falls back to copying", () => {
  const [home, folder] = [scratchDir(), scratchDir()];
  assert.equal(probeSharing("hardlink", home, join(folder, "not/yet")).method, "hardlink");
  assert.deepEqual([...listFiles(home), ...listFiles(folder)], []);
  assert.equal(probeSharing("auto", join(writeFiles(home, { file: "" }), "file/store"), folder).method, "copy");
});
