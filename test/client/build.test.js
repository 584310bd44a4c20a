import assert from "node:assert/strict";
import { chmodSync } from "node:fs";
import { delimiter, join } from "node:path";
import { test } from "node:test";
import { createMachine, startServer } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { freePort } from "../support/free-port.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule, FAILING_LINE, wouldRebuild } from "../support/stand-in-lake/index.js";
import { builtProject, sharedServer, uploadedProject } from "./support/fixtures.js";

const server = sharedServer();

test("it restores, builds the rest with Lake's arguments, and uploads that", async () => {
  const dir = copyProject(await uploadedProject(server));
  for (const name of ["Demo.Top", "Demo.Side"]) editModule(dir, name, "def edited := 1");
  const { status, stdout, stderr } = await createMachine({ server }).run(dir, ["build", "--", "+Demo.Top"]);
  // A slow run prints its progress.
  assert.deepEqual([status, stderr.replace(/^(Checking|Restoring|Uploading) .*\n/gm, "")], [0, ""]);
  assert.match(stdout, /2 restored.*1 module uploaded, 2 already there/s);
  assert.deepEqual(wouldRebuild(dir), ["Demo.Side"]);
});

test("a failed build returns Lake's status, and what did build is uploaded", async () => {
  const dir = copyProject(builtProject());
  editModule(dir, "Demo.Middle", FAILING_LINE);
  assert.equal((await createMachine({ server }).run(dir, ["build"])).status, 1);
  const { modules } = await createMachine({ server }).json(copyProject(dir), ["get"]);
  assert.deepEqual(modules.restored.sort(), ["Demo.Base", "Demo.Side"]);
});

test("a read token, no token or --no-put builds and uploads nothing", async () => {
  const origin = builtProject();
  const { token } = await createMachine({ server }).json(origin, ["token", "create", "--permission", "read"]);
  for (const [LAKE_CACHE_TOKEN, ...args] of [[token], [undefined], [server.token, "--no-put"]]) {
    const dir = copyProject(origin);
    const { status, stdout, stderr } = await createMachine({ server }).run(dir, ["build", ...args], {
      LAKE_CACHE_TOKEN,
    });
    assert.deepEqual([status, wouldRebuild(dir)], [0, []]);
    assert.doesNotMatch(stdout + stderr, /modules? uploaded|`put` failed/);
  }
  assert.equal((await createMachine({ server }).json(copyProject(origin), ["status"])).restored, 0);
});

test("a dead server does not break the build", async () => {
  const dir = copyProject(builtProject());
  const machine = createMachine({ server: { url: `http://127.0.0.1:${await freePort()}` } });
  const { status, stderr } = await machine.run(dir, ["build"]);
  assert.deepEqual([status, wouldRebuild(dir)], [0, []]);
  assert.match(stderr, /Cannot reach/);
});

test("a restored module that Lake rebuilds all the same is reported", async () => {
  const origin = copyProject(builtProject());
  build(origin);
  editModule(origin, "Demo.Side", "def neverBuilt := 1");
  await createMachine({ server }).json(origin, ["put", "--assume-built"]);
  const { stderr } = await createMachine({ server }).run(copyProject(origin), ["build"]);
  assert.match(stderr, /Lake rebuilt 1 target that had counted as a hit: Demo.Side\./);
});

test("without Lake it says so before doing anything", async () => {
  const machine = createMachine({ server, lake: "none", env: { ELAN_HOME: builtProject() } });
  const { status, stderr } = await machine.run(builtProject(), ["build"]);
  assert.equal(status, 2);
  assert.match(stderr, /elan/);
});

test("a token that was held back is a warning", async () => {
  await createMachine({ server }).json(builtProject(), ["cache", "create", "open", "--public"]);
  const dir = builtProject(undefined, { files: { "lake-cache.toml": `url = "${server.url}"\nname = "open"\n` } });
  const { status, stderr } = await createMachine({ env: { LAKE_CACHE_TOKEN: server.token } }).run(dir, ["build"]);
  assert.equal(status, 0);
  assert.match(stderr, /`put` failed.*only lake-cache.toml names this server/);
});

test("SIGTERM ends Lake too", async () => {
  const folder = writeFiles(scratchDir(), { lake: "#!/bin/sh\necho building\nexec sleep 600\n" });
  chmodSync(join(folder, "lake"), 0o755);
  const run = createMachine({ server, env: { PATH: folder + delimiter + process.env.PATH } }).start(builtProject(), [
    "build",
  ]);
  await waitUntil("Lake runs", () => run.output().includes("building"), run);
  run.child.kill("SIGTERM");
  assert.equal((await run.done).status, 143);
});

test("so do the programs that Lake started, though they ignore it, and a silent server does not hold the end up", async () => {
  const script = `#!/bin/sh\nsh -c 'trap "" TERM; echo "child $$."; exec sleep 600' &\nwait\n`;
  const folder = writeFiles(scratchDir(), { lake: script });
  chmodSync(join(folder, "lake"), 0o755);
  const own = await startServer();
  const dir = copyProject(builtProject());
  build(dir);
  const run = createMachine({ server: own, env: { PATH: folder + delimiter + process.env.PATH } }).start(dir, [
    "build",
  ]);
  try {
    await waitUntil("Lake's child runs", () => /child \d+\./.test(run.output()), run);
    own.child.kill("SIGSTOP");
    run.child.kill("SIGINT");
    // The child holds the output open, so this waits for it too.
    const { status, stderr } = await run.done;
    assert.equal(status, 130);
    assert.match(stderr, /no time to upload everything/);
  } finally {
    await own.stop("SIGKILL");
  }
});
