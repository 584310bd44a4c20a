// /install.sh and /install.ps1, as a new user runs them. Shell scripts stand in for the executables, which
// image.test.js really builds.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { linkSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { delimiter, join } from "node:path";
import { after, afterEach, describe, test } from "node:test";
import { gzipSync } from "node:zlib";
import { sha256 } from "#protocol/digest.js";
import { installLines } from "#protocol/install-line.js";
import { packageVersion } from "#protocol/version.js";
import { send } from "../api/send.js";
import { oneFileClient } from "../support/built-client.js";
import { createMachine, startProgram, startServer } from "../support/commands.js";
import { needs, needsFromConda } from "../support/needs.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll } from "../support/stand-in-lake/git.js";
import { build, copyProject, writeProject } from "../support/stand-in-lake/index.js";
import { assertDoesMainJob, pathWith, runInstallLine } from "./new-user.js";

const version = packageVersion();
const clientsDir = scratchDir();
const server = await startServer({ args: ["--clients-dir", clientsDir] });
after(() => server.stop());
afterEach(() => {
  for (const name of readdirSync(clientsDir)) rmSync(join(clientsDir, name));
});

/** Returns its checksum. */
function offer(name, script) {
  const packed = gzipSync(`#!/bin/sh\n${script}\n`);
  writeFileSync(join(clientsDir, `lake-cache-${name}.gz`), packed);
  return sha256(packed);
}

/** A platform for which this tree cannot have built an executable. */
function pathOnRiscV(...programs) {
  const first = scratchDir();
  writeFileSync(join(first, "uname"), '#!/bin/sh\n[ "$1" = -s ] && echo Linux || echo riscv64\n', { mode: 0o755 });
  return first + delimiter + pathWith(...programs);
}

/** Passes requests on to the server, and damages the client with this digest, or each, on its way back. */
async function startDamagingProxy(t, digest = "") {
  const proxy = createServer(async (request, response) => {
    const { body } = await send(server.url, { path: request.url, headers: { host: request.headers.host } });
    response.setHeader("content-type", "text/plain");
    response.end(request.url.startsWith(`/clients/${digest}`) ? body.subarray(0, -1) : body);
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  t.after(() => proxy.close().closeAllConnections());
  return { url: `http://127.0.0.1:${proxy.address().port}` };
}

const AWKWARD_HOST = "a'$(true)`true`\"$&;.test";
const scriptFor = async (path, host) => String((await send(server.url, { path, headers: { host } })).body);

describe("install.sh", () => {
  function install(env, from = server) {
    const dir = env?.LAKE_CACHE_BIN_DIR ?? join(scratchDir(), "it's my $bin");
    const done = runInstallLine(from, { PATH: pathOnRiscV(), LAKE_CACHE_BIN_DIR: dir, ...env });
    return done.then((result) => ({ ...result, dir, client: join(dir, "lake-cache") }));
  }
  const outputOf = (client) => spawnSync(client, { encoding: "utf8" }).stdout;

  test("takes this platform's executable of the server's version, and says how to get it on PATH", async () => {
    offer("0.0.1-linux-riscv64", "echo older");
    offer(`${version}-darwin-riscv64`, "echo foreign");
    offer(`${version}-linux-riscv64`, "echo right");
    const { status, stdout, stderr, dir } = await install({ SHELL: "/bin/zsh" });
    assert.equal(status, 0, stderr);
    assert.deepEqual(readdirSync(dir), ["lake-cache"]);
    assert.match(stdout, /~\/\.zshrc/);
    const advice = stdout.match(/export PATH=.*/)[0];
    assert.equal(spawnSync("sh", ["-c", `${advice}; lake-cache`], { encoding: "utf8" }).stdout, "right\n");
  });

  test("after an upgrade, gives the newest earlier executable to a user without Node, and to no other", async () => {
    for (const each of ["0.0.9", "0.0.10", "99.0.0"]) offer(`${each}-linux-riscv64`, `echo ${each}`);
    const { status, stdout, stderr, client } = await install();
    assert.deepEqual([status, outputOf(client)], [0, "0.0.10\n"], stderr);
    assert.match(stdout, /older than the server.*linux-riscv64/);
    const withNode = await install({ PATH: pathOnRiscV("node") });
    assert.ok(readFileSync(withNode.client).equals(oneFileClient.bytes));
  });

  test("does without a client that cannot be opened, which the server logs once", async () => {
    const loop = join(clientsDir, `lake-cache-${version}-darwin-arm64.gz`);
    symlinkSync(loop, loop);
    offer(`${version}-linux-riscv64`, "echo right");
    assert.equal(outputOf((await install()).client), "right\n");
    assert.equal(server.output().split(loop).length - 1, 1);
  });

  test("replaces an old copy without writing into it, and names one that comes first on PATH", async () => {
    offer(`${version}-linux-riscv64`, "echo new");
    const [dir, earlier] = [writeFiles(scratchDir(), { "lake-cache": "old" }), scratchDir()];
    linkSync(join(dir, "lake-cache"), join(dir, "in-use"));
    writeFileSync(join(earlier, "lake-cache"), "", { mode: 0o755 });
    const PATH = [earlier, dir, pathOnRiscV()].join(delimiter);
    const { stdout, client } = await install({ LAKE_CACHE_BIN_DIR: dir, PATH });
    assert.deepEqual([outputOf(client), readFileSync(join(dir, "in-use"), "utf8")], ["new\n", "old"]);
    assert.ok(stdout.includes(`${earlier}/lake-cache comes before it`), stdout);
  });

  test("keeps the old copy when the download is damaged", async (t) => {
    offer(`${version}-linux-riscv64`, "echo new");
    const dir = writeFiles(scratchDir(), { "lake-cache": "old" });
    const { status, stderr, client } = await install({ LAKE_CACHE_BIN_DIR: dir }, await startDamagingProxy(t));
    assert.deepEqual([status, readdirSync(dir), readFileSync(client, "utf8")], [1, ["lake-cache"], "old"]);
    assert.match(stderr, /SHA-256 is \w+, and not/);
  });

  test("says what is lacking when there is neither an executable nor Node", async () => {
    const { status, stderr, dir } = await install();
    assert.deepEqual([status, readdirSync(dir)], [1, []]);
    assert.match(stderr, /no client for linux-riscv64.*Node\.js 20.*--clients-dir/s);
  });

  test("takes the one-file client when the executable does not run, and that does the main job", async () => {
    offer(`${version}-linux-riscv64`, "echo 'GLIBC_2.28 not found' >&2; exit 1");
    const home = writeFiles(scratchDir(), { "package.json": '{ "type": "module" }' });
    const { status, stdout, stderr } = await runInstallLine(server, { HOME: home, PATH: pathOnRiscV("node") });
    assert.equal(status, 0, stderr);
    assert.match(stdout, /does not run here \(GLIBC_2.28 not found\)/);
    await assertDoesMainJob(server, [join(home, ".local/bin/lake-cache")]);
  });

  test("given a checksum, takes that client and no other", async () => {
    const pinned = offer("0.0.1-linux-riscv64", "echo pinned");
    offer(`${version}-linux-riscv64`, "echo newest");
    const { client } = await install({ LAKE_CACHE_CLIENT_SHA256: `${pinned.toUpperCase()}\r\n` });
    assert.equal(outputOf(client), "pinned\n");
    for (const [checksum, message] of [
      [sha256("another"), /lacks that client/],
      ["abc", /is not a SHA-256/],
    ]) {
      const { status, stderr, dir } = await install({ LAKE_CACHE_CLIENT_SHA256: checksum });
      assert.deepEqual([status, readdirSync(dir)], [1, []]);
      assert.match(stderr, message);
    }
  });

  test("names a folder that it cannot make", async () => {
    const file = join(writeFiles(scratchDir(), { file: "" }), "file");
    const { status, stderr } = await install({ LAKE_CACHE_BIN_DIR: join(file, "bin") });
    assert.equal(status, 1);
    assert.match(stderr, /Cannot write in .*file\/bin.*LAKE_CACHE_BIN_DIR/s);
  });

  test("holds the Host header as text", async () => {
    const input = (await scriptFor("/install.sh", AWKWARD_HOST)).replace(/main\n$/, 'say "$url"');
    assert.equal(spawnSync("sh", { input, encoding: "utf8" }).stdout, `http://${AWKWARD_HOST}\n`);
  });

  test("passes shellcheck", needs({ shellcheck: "shellcheck" }), async () => {
    const input = await scriptFor("/install.sh", "cache.test");
    const { status, stdout } = spawnSync("shellcheck", ["-"], { input, encoding: "utf8" });
    assert.equal(status, 0, stdout);
  });
});

describe("install.ps1", needsFromConda({ pwsh: "powershell" }), () => {
  function powerShell(command, env) {
    const quiet = { POWERSHELL_TELEMETRY_OPTOUT: "1", POWERSHELL_UPDATECHECK: "Off", NO_COLOR: "1" };
    const options = { env: { HOME: scratchDir(), PATH: process.env.PATH, ...quiet, ...env } };
    return startProgram(["pwsh", "-NoProfile", "-NonInteractive", "-Command", command], options).done;
  }
  const install = (dir, env, from = server) =>
    powerShell(installLines(from.url).powerShell, { LAKE_CACHE_BIN_DIR: dir, ...env });

  test("takes the one-file client when the executable does not run, in place of older ones", async () => {
    offer(`${version}-win32-x64.exe`, "exit 1");
    const dir = writeFiles(join(scratchDir(), "it's [my] $bin"), { "lake-cache.cjs": "old", "lake-cache.exe": "old" });
    const { status, stdout, stderr } = await install(dir);
    assert.equal(status, 0, stderr);
    assert.deepEqual(readdirSync(dir).sort(), ["lake-cache.cjs", "lake-cache.cmd"]);
    assert.ok(readFileSync(join(dir, "lake-cache.cjs")).equals(oneFileClient.bytes));
    assert.match(stdout, /does not run here.*Installed lake-cache \d.*\$env:Path = '.*it''s \[my\] \$bin;'/s);
  });

  test("tries an earlier executable only without Node, and installs none that does not run", async (t) => {
    const digest = offer("0.0.1-win32-x64.exe", "exit 1");
    const proxy = await startDamagingProxy(t, digest);
    assert.equal((await install(scratchDir(), {}, proxy)).status, 0);
    const dir = scratchDir();
    const installWithoutNode = ({ url }) =>
      powerShell(`$env:PATH = ''; ${installLines(url).powerShell}`, { LAKE_CACHE_BIN_DIR: dir });
    assert.match((await installWithoutNode(proxy)).stderr, /SHA-256 is/);
    assert.match((await installWithoutNode(server)).stderr, /has no client for Windows/);
    assert.deepEqual(readdirSync(dir), []);
  });

  test("installs nothing from a damaged download, or without the client of a given checksum", async (t) => {
    const dir = scratchDir();
    const damaged = await install(dir, {}, await startDamagingProxy(t));
    const absent = await install(dir, { LAKE_CACHE_CLIENT_SHA256: sha256("another") });
    assert.deepEqual([damaged.status, absent.status, readdirSync(dir)], [1, 1, []]);
    assert.match(damaged.stderr, /SHA-256 is/);
    assert.match(absent.stderr, /404/);
  });

  test("holds the Host header as text", async () => {
    const [assignment] = (await scriptFor("/install.ps1", AWKWARD_HOST)).match(/\$url = .*/);
    assert.equal((await powerShell(`${assignment}; $url`)).stdout, `http://${AWKWARD_HOST}\n`);
  });
});

test("the steps in the message that `token create` prints take a new user to a restored build", async () => {
  const admin = createMachine({ server });
  const project = writeProject({ modules: { "Demo.A": [] } });
  build(project);
  await admin.json(project, ["cache", "create", "proofs"]);
  await admin.json(project, ["put", "--name", "proofs"]);
  const created = await admin.run(project, ["token", "create", "--permission", "read", "--cache", "proofs"]);
  assert.match(created.stderr, /works only on this machine/);

  const steps = created.stdout.match(/(?<=^ {5})(curl|lake-cache) .*/gm);
  const [pasted] = created.stdout.match(/^LAKE_CACHE_TOKEN=.*/m);
  const script = steps.join("\n").replace("lake-cache login", `echo ${pasted} | $&`);
  const [bin, copy, { env }] = [scratchDir(), copyProject(project), createMachine()];
  commitAll(copy);
  const options = { cwd: copy, env: { ...env, LAKE_CACHE_BIN_DIR: bin, PATH: bin + delimiter + env.PATH } };
  const { status, stdout, stderr } = await startProgram(["sh", "-ec", script], options).done;
  assert.equal(status, 0, stderr);
  assert.match(stdout + stderr, /100%/);
});

test("doctor says when the server has a newer client, and how to get it", async (t) => {
  let claimed;
  const other = createServer((_request, response) => {
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ product: "lake-cache", version: claimed, mathlibMirror: false }));
  }).listen(0, "127.0.0.1");
  await once(other, "listening");
  t.after(() => other.close().closeAllConnections());
  const url = `http://127.0.0.1:${other.address().port}`;
  const fixes = [];
  for (claimed of ["0.0.9", `${version}-rc.1`, version, "10.0.0"]) {
    const { checks } = JSON.parse((await createMachine().run(scratchDir(), ["doctor", "--json", "--url", url])).stdout);
    fixes.push(checks.find(({ message }) => message.includes("newer client"))?.fix);
  }
  assert.deepEqual(fixes, [undefined, undefined, undefined, `Run \`curl -fsSL ${url}/install.sh | sh\`.`]);
});

test("the server prints the line at its start, with its public address", async () => {
  const behindProxy = await startServer({ args: ["--public-url", "https://cache.test/lean"] });
  const script = await (await fetch(`${behindProxy.url}/install.sh`)).text();
  const { stdout } = await behindProxy.stop();
  assert.ok(stdout.includes("curl -fsSL https://cache.test/lean/install.sh | sh"), stdout);
  assert.match(script, /^url=https:\/\/cache\.test\/lean$/m);
});

test("a --clients-dir that is not there stops the server", async () => {
  const absent = join(scratchDir(), "absent");
  await assert.rejects(startServer({ args: ["--clients-dir", absent] }), /--clients-dir .*absent is not a folder/);
});
