import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parse } from "yaml";
import { generateKeys } from "#client/settings/signing.js";
import { createMachine } from "../support/commands.js";
import { freePort } from "../support/free-port.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { copyProject, git, writeProject } from "../support/stand-in-lake/index.js";
import { builtProject, CHAIN, sharedServer, uploadedProject } from "./support/fixtures.js";
import { startProxy } from "./support/proxy.js";

const server = sharedServer();
const URL_A = "https://127.0.0.1:1/lean";
const read = (...path) => readFileSync(join(...path), "utf8");

test("init writes the address, keeps what else is there, and replaces one only when forced", async () => {
  const rest = '# mine\r\n[[modules]]\r\nmatch = ["Demo.Top"]\r\nextra-env = ["MODE"]\r\n';
  const dir = writeProject({ modules: CHAIN, files: { "lake-cache.toml": rest } });
  const init = async (...args) => (await createMachine().run(join(dir, "Demo"), ["init", ...args])).status;
  assert.equal(await init(`${URL_A}/`, "--name", "flt"), 0);
  assert.equal(read(dir, "lake-cache.toml"), `url = "${URL_A}"\r\nname = "flt"\r\n${rest}`);
  assert.deepEqual([await init(URL_A), await init("https://127.0.0.1:2"), await init("cache.test")], [0, 2, 2]);
  assert.equal(await init("https://127.0.0.1:2", "--force"), 0);
  assert.equal(read(dir, "lake-cache.toml"), `url = "https://127.0.0.1:2"\r\nname = "flt"\r\n${rest}`);
});

test("init and the first upload say that a cache is public, and never of a private one", async () => {
  const machine = createMachine({ server });
  await machine.json(scratchDir(), ["cache", "create", "everyone", "--public"]);
  const saysPublic = async (dir, ...args) => /is public: anybody/.test((await machine.run(dir, args)).stderr);
  for (const [name, isPublic] of [
    ["everyone", true],
    ["default", false],
  ]) {
    const dir = builtProject();
    const said = [
      await saysPublic(dir, "init", server.url, "--name", name),
      await saysPublic(dir, "put"),
      await saysPublic(dir, "put"),
    ];
    assert.deepEqual(said, [isPublic, isPublic, false], name);
  }
});

test("the local store is closed to other users", {
  skip: process.platform === "win32" && "it has no modes",
}, async () => {
  const home = join(scratchDir(), "new", "store");
  await createMachine({ server, env: { LAKE_CACHE_HOME: home } }).json(builtProject(), ["get"]);
  assert.equal(statSync(home).mode & 0o077, 0);
});

test("init --ci writes a workflow at the top of the repository, for a project in a subfolder", async () => {
  const top = scratchDir();
  git(top, "init", "--quiet");
  const dir = writeProject({ modules: CHAIN }, join(top, "lean: $x"));
  const machine = createMachine();
  assert.match((await machine.run(dir, ["init", URL_A, "--ci-source", "acme/lake-cache@v1"])).stderr, /without --ci/);
  await machine.run(dir, ["init", URL_A, "--ci", "--ci-source", "acme/lake-cache@v1"]);
  const { steps } = parse(read(top, ".github/workflows/lake-cache-lean-x.yml")).jobs.build;
  assert.equal(steps[1].with["lake-package-directory"], "lean: $x");
  assert.deepEqual(steps.slice(3), [
    { uses: "acme/lake-cache@v1", with: { url: URL_A, "working-directory": "lean: $x" } },
    { run: "lake build", "working-directory": "lean: $x" },
  ]);

  assert.equal((await machine.run(dir, ["init", URL_A, "--ci", "gitlab"])).status, 0);
  const { variables, build } = parse(read(top, ".gitlab-ci.yml"));
  assert.deepEqual([variables.LAKE_CACHE_URL, variables.LEAN_PROJECT], [URL_A, "lean: $x"]);
  assert.match(build.script.join("\n"), /^cd -- "\$LEAN_PROJECT"\n.* lake-cache build;/);
  assert.equal((await machine.run(dir, ["init", URL_A, "--ci", "gitlab"])).status, 2);
});

test("init --ci gitlab installs from a git URL if given one, and init --ci warns of a loopback URL", async () => {
  const dir = writeProject({ modules: CHAIN });
  const source = "https://git.test/lake-cache.git";
  const args = ["init", "http://localhost:1", "--ci", "gitlab", "--ci-source", source];
  assert.match((await createMachine().run(dir, args)).stderr, /^warning: .*localhost is the runner itself/);
  const { variables, build } = parse(read(dir, ".gitlab-ci.yml"));
  assert.equal(variables.LAKE_CACHE_SOURCE, source);
  assert.match(build.before_script.join("\n"), /npm install .*"git\+\$LAKE_CACHE_SOURCE"/);
  assert.doesNotMatch(build.before_script.join("\n"), /install\.sh/);
});

test("a flag wins over its variable, and that over lake-cache.toml; an empty variable is unset", async (t) => {
  const proxy = await startProxy(t, server);
  const dir = writeFiles(copyProject(builtProject()), { "lake-cache.toml": `url = "${proxy.url}"\nname = "file"\n` });
  const machine = createMachine();
  await machine.run(dir, ["status"], { LAKE_CACHE_NAME: "", LAKE_CACHE_URL: "" });
  await machine.run(dir, ["status"], { LAKE_CACHE_NAME: "variable" });
  await machine.run(dir, ["status", "--name", "flag"], { LAKE_CACHE_NAME: "variable" });
  assert.deepEqual(
    proxy.calls.map(({ path }) => path.split("/")[3]),
    ["file", "variable", "flag"],
  );
});

test("wrong settings exit with 2 and name the way out", async () => {
  const dir = builtProject();
  const cases = [
    [{ LAKE_CACHE_URL: undefined }, /lake-cache init/],
    [{ LAKE_CACHE_URL: "https://me:hunter2@cache.test" }, /^(?!.*hunter2).*password/s],
    [{ LAKE_CACHE_NAME: "My Cache" }, /a-z, 0-9/],
    [{ LAKE_CACHE_TOKEN: "two words" }, /Copy it again/],
    [{ LAKE_CACHE_MAX_SIZE: "lots" }, /such as 500MB/],
    [{ LAKE_CACHE_TIMEOUT: "0" }, /such as 90s/],
  ];
  for (const [env, words] of cases) {
    const { status, stderr } = await createMachine({ server }).run(dir, ["get"], env);
    assert.equal(status, 2);
    assert.match(stderr, words);
  }
  assert.ok(!readdirSync(dir).some((name) => name.startsWith(".lake-cache.lock")));
});

test("doctor passes a sound set-up, and gives a fix for each kind of problem", async () => {
  const { signingKey, publicKey } = generateKeys();
  const dir = await uploadedProject(server, { env: { LAKE_CACHE_SIGNING_KEY: signingKey } });
  const machine = createMachine({ server, env: { LAKE_CACHE_TRUSTED_KEYS: publicKey } });
  const { checks } = await machine.json(dir, ["doctor"]);
  const topics = ["project", "toolchain", "store", "server", "token", "signatures"];
  assert.deepEqual(
    checks.map(({ topic, status }) => [topic, status]),
    topics.map((topic) => [topic, "ok"]),
  );

  const cases = [
    ["settings", dir, { LAKE_CACHE_URL: "nonsense" }],
    ["project", scratchDir(), {}],
    ["server", dir, { LAKE_CACHE_URL: `http://127.0.0.1:${await freePort()}` }],
    ["token", dir, { LAKE_CACHE_TOKEN: "lkc_wrong" }],
    ["signatures", dir, { LAKE_CACHE_TRUSTED_KEYS: generateKeys().publicKey }],
  ];
  for (const [topic, cwd, env] of cases) {
    const { status, stdout } = await machine.run(cwd, ["doctor", "--json"], env);
    const problems = JSON.parse(stdout).checks.filter((check) => check.status === "problem");
    assert.deepEqual([status, problems.map((check) => check.topic)], [1, [topic]]);
    assert.ok(problems[0].fix, topic);
  }
});

test("with --json, wrong usage is an object too", async () => {
  const { status, stdout } = await createMachine().run(scratchDir(), ["get", "--json", "--nope"]);
  assert.deepEqual([status, JSON.parse(stdout).error.code], [2, "usage"]);
});

test("help has examples, and typos get suggestions", async () => {
  const run = (...args) => createMachine().run(scratchDir(), args);
  assert.match((await run("get", "--help")).stdout, /Examples:\n {2}lake-cache get /);
  for (const [args, suggestion] of [
    [["stauts"], "status"],
    [["get", "--ofline"], "--offline"],
  ]) {
    const { status, stderr } = await run(...args);
    assert.equal(status, 2);
    assert.ok(stderr.includes(`Did you mean ${suggestion}?`), stderr);
  }
});

test("a timeout that is longer than Node's timers go is still a long one", async () => {
  const machine = createMachine({ server, env: { LAKE_CACHE_TIMEOUT: "52w" } });
  const { status, stderr } = await machine.run(copyProject(await uploadedProject(server)), ["get", "--strict"]);
  assert.deepEqual([status, stderr], [0, ""]);
});
