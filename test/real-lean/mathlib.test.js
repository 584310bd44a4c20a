// A project on a small package of Mathlib's shape, whose `cache` program reads archives from a loopback upstream.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { generateKeys } from "#client/settings/signing.js";
import { startMockUpstream } from "../stock/support/mock-upstream.js";
import { createMachine, startServer } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";
import { archiveName, packModule } from "./small-mathlib-client.js";

const CLIENT = fileURLToPath(new URL("./small-mathlib-client.js", import.meta.url));
const IMPORTS = { "Mathlib.Init": [], "Mathlib.Group": ["Mathlib.Init"], "Mathlib.Unused": ["Mathlib.Init"] };

const packageOf = (files) =>
  writeFiles(scratchDir(), { "lean-toolchain": `leanprover/lean4:v${realLean}\n`, ".gitignore": ".lake\n", ...files });

function writeMathlib() {
  const sources = Object.entries(IMPORTS).map(([name, imports]) => [
    `${name.replace(".", "/")}.lean`,
    `${imports.map((it) => `import ${it}\n`).join("")}def ${name}.value := 1\n`,
  ]);
  return packageOf({
    ...Object.fromEntries(sources),
    "lakefile.toml":
      'name = "mathlib"\n[[lean_lib]]\nname = "Mathlib"\n[[lean_exe]]\nname = "cache"\nroot = "Cache.Main"\n',
    "Cache/Main.lean": `def baseVariable := "MATHLIB_CACHE_BASE_URL"
def main (args : List String) : IO UInt32 := do
  let child ← IO.Process.spawn { cmd := ${JSON.stringify(process.execPath)}, args := (${JSON.stringify(CLIENT)} :: args).toArray }
  child.wait\n`,
  });
}

describe("a project that uses Mathlib", needsLean(31), () => {
  let upstream;
  let server;
  let project;
  const newMachine = (env) => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });
  const callsIn = (dir) => (existsSync(join(dir, ".lake/calls")) ? readFileSync(join(dir, ".lake/calls"), "utf8") : "");
  const variablesIn = (dir) => readFileSync(join(dir, ".lake/variables"), "utf8");

  function clone() {
    const dir = scratchDir();
    git(dir, "clone", "--quiet", project, ".");
    return dir;
  }

  before(async () => {
    upstream = await startMockUpstream();
    server = await startServer({ args: ["--mathlib-upstream", upstream.url] });
    const mathlib = writeMathlib();
    commitAll(mathlib);
    await runLake(newMachine(), mathlib, "build", ...Object.keys(IMPORTS));
    for (const [name, imports] of Object.entries(IMPORTS)) {
      upstream.files.set(`/mathlib4-master/f/${archiveName(name)}`, packModule(mathlib, name, imports));
    }
    project = packageOf({
      "lakefile.toml": `name = "app"\ndefaultTargets = ["App"]\n[[require]]\nname = "mathlib"\ngit = ${JSON.stringify(mathlib)}\n[[lean_lib]]\nname = "App"\n`,
      "App.lean": "import Mathlib.Group\ndef app := Mathlib.Group.value\n",
    });
    await runLake(newMachine(), project, "update");
    commitAll(project);
  });
  after(() => Promise.all([server.stop(), upstream.stop()]));

  test("compiles none of it, uploads its own modules and Mathlib's client, and restores them on top", async (t) => {
    const first = clone();
    const { stdout, stderr } = await newMachine().run(first, ["build"]);
    assert.match(stderr, /Running `lake exe cache get`.*through the server's mirror/);
    assert.deepEqual(
      [...stdout.matchAll(/Built (\S+)/g)].map(([, name]) => name),
      ["App"],
    );
    assert.match(stdout, /2 modules uploaded.*\n.*2 modules .*Mathlib's cache/);
    assert.equal(callsIn(first), "get Mathlib.Group\n");
    assert.ok(!(stdout + stderr).includes(server.token));

    const [second, machine] = [clone(), newMachine()];
    const { needed, hits, restored, mathlib } = await machine.json(second, ["get"]);
    assert.deepEqual([needed, hits, restored, mathlib], [3, 3, 4, { wanted: 2, supplied: 2, throughMirror: true }]);
    const compiledClient = (dir) =>
      readdirSync(join(dir, ".lake/packages/mathlib/.lake/build"), { recursive: true }).some((name) =>
        /\.(setup\.json|rsp)$/.test(name),
      );
    assert.deepEqual([compiledClient(first), compiledClient(second)], [true, false]);

    // With a cache that lacks it, the client comes from the local store.
    const reader = newMachine({ LAKE_CACHE_TRUSTED_KEYS: generateKeys().publicKey, LAKE_CACHE_MATHLIB: "on" });
    const checkouts = [clone(), clone()];
    for (const dir of checkouts) await reader.json(dir, ["get", "--needed"]);
    assert.deepEqual(checkouts.map(compiledClient), [true, false]);
    await runLake(machine, second, "build", "--no-build");
    assert.equal(upstream.requests.length, 2);
    assert.equal((await machine.json(second, ["get"])).hits, 3);
    assert.equal(callsIn(second), "get Mathlib.Group\n");

    assert.equal(variablesIn(second), "MATHLIB_CACHE_BASE_URL\n");

    // What that cache lacks is not asked for again and again.
    const unusedArchive = upstream.files.get(`/mathlib4-master/f/${archiveName("Mathlib.Unused")}`);
    upstream.files.delete(`/mathlib4-master/f/${archiveName("Mathlib.Unused")}`);
    for (let time = 0; time < 2; time++) await machine.json(second, ["get", "Mathlib.Unused"]);
    assert.equal(callsIn(second), "get Mathlib.Group\nget Mathlib.Unused\n");
    await machine.json(second, ["get", "Mathlib.Unused", "--mathlib"]);
    assert.equal(callsIn(second), "get Mathlib.Group\nget Mathlib.Unused\nget Mathlib.Unused\n");

    // The client's own host stands in for a mirror that fails.
    const unused = `/mathlib4-master/f/${archiveName("Mathlib.Unused")}`;
    const failing = await startServer({ args: ["--mathlib-upstream", `${upstream.url}/failing`] });
    t.after(() => failing.stop());
    upstream.files.set(`/failing${unused}`, (response) => response.writeHead(500).end());
    upstream.files.set(unused, unusedArchive);
    const env = { LAKE_CACHE_URL: failing.url, LAKE_CACHE_TOKEN: failing.token, SMALL_MATHLIB_HOST: upstream.url };
    const direct = await machine.json(second, ["get", "Mathlib.Unused", "--mathlib"], env);
    assert.deepEqual(direct.mathlib, { wanted: 1, supplied: 1, throughMirror: false });
    assert.match(variablesIn(second), /BASE_URL\n\n$/);

    const named = newMachine({ LAKE_CACHE_SCOPE: "with-mathlib" });
    assert.ok((await named.json(first, ["put", "--package", "mathlib"])).uploaded >= 2);
    const third = clone();
    assert.equal((await named.json(third, ["get", "--needed"])).hits, 3);
    assert.equal(callsIn(third), "");
  });

  test("its client is not run when that is turned off, and its failure is a warning", async () => {
    const [dir, machine] = [clone(), newMachine()];
    const trusting = { LAKE_CACHE_TRUSTED_KEYS: generateKeys().publicKey };
    const whyNot = async (args, env) => (await machine.json(dir, args, env)).mathlib.notRun;
    assert.match(await whyNot(["get", "--no-mathlib"]), /setting/);
    assert.match(await whyNot(["get"], { LAKE_CACHE_MATHLIB: "off" }), /setting/);
    assert.match(await whyNot(["get", "--offline"]), /--offline/);
    assert.match(await whyNot(["get"], trusting), /unsigned/);
    // A checked-out file cannot waive the user's own keys.
    writeFiles(dir, { "lake-cache.toml": "mathlib = true\n" });
    assert.match(await whyNot(["get"], trusting), /unsigned/);
    assert.equal(await whyNot(["status"]), undefined);
    assert.match((await machine.json(dir, ["why", "Mathlib.Group"])).hint, /will run `lake exe cache get`/);
    const checkWith = async (env) =>
      JSON.parse((await machine.run(dir, ["doctor", "--json"], env)).stdout).checks.find(
        ({ topic }) => topic === "mathlib",
      );
    assert.match((await checkWith()).message, /through the server's mirror/);
    assert.equal((await checkWith(trusting)).status, "warning");
    assert.equal(callsIn(dir), "");

    upstream.files.set(`/broken/f/${archiveName("Mathlib.Group")}`, (response) => response.writeHead(403).end());
    const env = { ...trusting, MATHLIB_CACHE_GET_URL: `${upstream.url}/broken` };
    const { status, stderr } = await machine.run(dir, ["get", "--mathlib", "--strict"], env);
    assert.equal(status, 0);
    assert.match(stderr, /warning: `lake exe cache get` failed.*status 403/);
  });
});
