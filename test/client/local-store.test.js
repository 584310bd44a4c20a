import assert from "node:assert/strict";
import { existsSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { readList } from "#client/store/packs.js";
import { listFiles } from "#client/support/files.js";
import { createMachine } from "../support/commands.js";
import { overwrite, writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule, wouldRebuild } from "../support/stand-in-lake/index.js";
import { allOf, builtProject, CHAIN, missCodes, outputsOf, sharedServer, uploadedProject } from "./support/fixtures.js";
import { startProxy } from "./support/proxy.js";

const server = sharedServer();
const storedFiles = ({ env }, folder = "") => [...listFiles(join(env.LAKE_CACHE_HOME, folder))].map(({ path }) => path);
const unsharedSize = ({ size, nlink }) => (nlink === 1 ? size : 0);
const storedBytes = (machine) => storedFiles(machine).reduce((sum, path) => sum + unsharedSize(statSync(path)), 0);
/** The store then holds archives, and no unpacked files. */
const COPYING = { LAKE_CACHE_LINK: "copy" };

test("a second checkout downloads nothing, and --offline asks nobody", async (t) => {
  const origin = await uploadedProject(server);
  const proxy = await startProxy(t, server);
  const machine = createMachine({ server: proxy });
  assert.deepEqual(missCodes(await machine.json(copyProject(origin), ["get", "--offline"])), allOf(CHAIN, "offline"));
  await machine.json(copyProject(origin), ["get"]);
  assert.equal((await machine.json(copyProject(origin), ["get"])).restored, 4);
  assert.equal(proxy.callsTo("/download").length, 1);

  const [calls, copy] = [proxy.calls.length, copyProject(origin)];
  assert.equal((await machine.json(copy, ["get", "--offline"])).restored, 4);
  assert.deepEqual(wouldRebuild(copy), []);
  assert.equal(proxy.calls.length, calls);
});

test("a get with nothing to do costs one request, and does not mind if that fails", async (t) => {
  const dir = copyProject(await uploadedProject(server));
  let isDown = false;
  const proxy = await startProxy(t, server, (_, forward) => (isDown ? { status: 503, body: "" } : forward()));
  const machine = createMachine({ server: proxy });
  await machine.json(dir, ["get"]);
  for (isDown of [false, true]) {
    const calls = proxy.calls.length;
    const { upToDate, failure } = await machine.json(dir, ["get"]);
    const paths = proxy.calls.slice(calls).map(({ path }) => path);
    assert.deepEqual(
      { upToDate, failure, paths },
      { upToDate: 4, failure: undefined, paths: ["/v1/caches/default/access"] },
    );
  }
});

test("a look-up's reply serves get, and then --offline, in whichever encoding a proxy gives it", async (t) => {
  const origin = await uploadedProject(server);
  for (const [encoding, encode] of Object.entries({ br: brotliCompressSync, gzip: gzipSync, identity: Buffer.from })) {
    const proxy = await startProxy(t, server, async (call, forward) => {
      const reply = await forward();
      if (!call.path.endsWith("/lookup")) return reply;
      return { ...reply, headers: { ...reply.headers, "content-encoding": encoding }, body: encode(reply.body) };
    });
    const machine = createMachine({ server: proxy });
    for (const flag of ["--strict", "--offline"]) {
      assert.equal((await machine.json(copyProject(origin), ["get", flag])).restored, 4, `${encoding} ${flag}`);
    }
  }
});

test("--offline does not let one scope's or server's entries answer for another", async () => {
  const origin = builtProject();
  const machine = createMachine({ server });
  await createMachine({ server }).json(origin, ["put", "--scope", "pr-1"]);
  await machine.json(copyProject(origin), ["get", "--scope", "pr-1"]);
  const offline = async (...args) => (await machine.json(copyProject(origin), ["get", "--offline", ...args])).restored;
  assert.equal(await offline("--scope", "pr-1"), 4);
  assert.equal(await offline(), 0);
  assert.equal(await offline("--scope", "pr-1", "--url", `${server.url}/other`), 0);
});

test("damage to the local store costs a download, never a wrong file", async () => {
  const origin = await uploadedProject(server);
  const machine = createMachine({ server });
  await machine.json(copyProject(origin), ["get"]);
  for (const path of storedFiles(machine)) overwrite(path, "junk");
  assert.equal((await machine.json(copyProject(origin), ["get", "--offline"])).restored, 0);
  const copy = copyProject(origin);
  assert.equal((await machine.json(copy, ["get"])).restored, 4);
  assert.deepEqual(outputsOf(copy), outputsOf(origin));
});

test("an archive that is damaged within its pack is downloaded again, alone, and the pack is dropped", async (t) => {
  const origin = await uploadedProject(server);
  const proxy = await startProxy(t, server);
  const machine = createMachine({ server: proxy, env: COPYING });
  await machine.json(copyProject(origin), ["get"]);
  const [pack] = storedFiles(machine, "archives-1");
  const [damaged] = readList(pack);
  writeFileSync(pack, readFileSync(pack).fill(0, 0, damaged.size));
  for (const flag of ["--strict", "--offline"]) {
    const copy = copyProject(origin);
    assert.equal((await machine.json(copy, ["get", flag])).restored, 4, flag);
    assert.deepEqual(outputsOf(copy), outputsOf(origin));
  }
  const lists = storedFiles(machine, "archives-1")
    .map(readList)
    .sort((a, b) => a.length - b.length);
  assert.deepEqual([lists[0], lists.map(({ length }) => length)], [[damaged], [1, 3]]);
});

test("working builds are not swapped for a set of which one stored archive is damaged", async () => {
  const origin = await uploadedProject(server);
  const machine = createMachine({ server, env: COPYING });
  await machine.json(copyProject(origin), ["get"]);
  const [pack] = storedFiles(machine, "archives-1");
  const [whole, listed] = [readFileSync(pack), readList(pack)];
  assert.equal(listed.length, 4);
  let end = 0;
  for (const { size } of listed) {
    const copy = copyProject(origin);
    build(copy, { targets: ["+Demo.Middle", "+Demo.Side"], salt: "local" });
    end += size;
    for (const path of storedFiles(machine, "archives-1")) rmSync(path);
    writeFileSync(pack, Buffer.from(whole).fill(0, end - size, end));
    await machine.json(copy, ["get", "--offline"]);
    assert.deepEqual(
      wouldRebuild(copy).filter((name) => name !== "Demo.Top"),
      [],
    );
  }
});

test("after an edit that leaves the outputs equal, no archive moves either way", async (t) => {
  const origin = builtProject(CHAIN);
  const salt = "fixed";
  const editor = copyProject(origin);
  build(editor, { salt });
  const proxy = await startProxy(t, server);
  await createMachine({ server }).json(editor, ["put"]);
  const reader = copyProject(origin);
  await createMachine({ server: proxy }).json(reader, ["get"]);
  proxy.calls.length = 0;

  for (const dir of [editor, reader]) editModule(dir, "Demo.Base", "-- a comment");
  build(editor, { salt });
  const put = await createMachine({ server: proxy }).json(editor, ["put"]);
  const get = await createMachine({ server: proxy }).json(reader, ["get"]);
  assert.deepEqual([put.uploaded, put.present], [3, 1]);
  assert.deepEqual([get.restored + get.upToDate, wouldRebuild(reader)], [4, []]);
  assert.deepEqual([...proxy.callsTo("/upload"), ...proxy.callsTo("/download")], []);
});

test("the store stays under its cap, and keeps what was used last", async () => {
  const machine = createMachine({ server, env: COPYING });
  await machine.json(copyProject(await uploadedProject(server)), ["get"]);
  const cap = Math.floor(storedBytes(machine) * 2.5);
  let origin;
  for (let toolchain = 25; toolchain < 29; toolchain++) {
    origin = await uploadedProject(server, { lean: `4.${toolchain}.0` });
    await machine.json(copyProject(origin), ["get"], { LAKE_CACHE_MAX_SIZE: String(cap) });
    assert.ok(storedBytes(machine) <= cap, `${storedBytes(machine)} > ${cap}`);
  }
  assert.equal((await machine.json(copyProject(origin), ["get", "--offline"])).restored, 4);
  const { stdout } = await machine.run(origin, ["doctor"], { LAKE_CACHE_MAX_SIZE: "1kB" });
  assert.match(stdout, /`lake-cache clean` trims it/);
});

test("clean removes what is old, or everything of its own", async () => {
  const machine = createMachine({ server });
  const dir = copyProject(await uploadedProject(server));
  await machine.json(dir, ["get"]);
  const [old] = storedFiles(machine, "archives-1");
  utimesSync(old, 1e9, 1e9);
  const { LAKE_CACHE_HOME: home } = machine.env;
  writeFiles(home, {
    [`entries-1/${"a".repeat(32)}/${"b".repeat(64)}`]: "former",
    [`archives-1/${"c".repeat(64)}`]: "junk",
  });
  const [before, planned] = [storedFiles(machine), await machine.json(dir, ["clean", "--dry-run"])];
  assert.deepEqual(storedFiles(machine), before);
  assert.deepEqual(await machine.json(dir, ["clean"]), { ...planned, removedFiles: 3 });
  assert.ok(!existsSync(old) && !existsSync(join(home, "entries-1")));

  writeFiles(machine.env.LAKE_CACHE_HOME, { "memos/thesis.tex": "mine" });
  assert.equal((await machine.json(dir, ["clean", "--all"])).keptBytes, 0);
  assert.deepEqual(storedFiles(machine), [join(machine.env.LAKE_CACHE_HOME, "memos", "thesis.tex")]);
  assert.deepEqual(wouldRebuild(dir), []);
});
