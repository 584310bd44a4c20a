// Dependencies that Lake downloads whole, from a stand-in for Reservoir and for a release's host on loopback.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { missCodes } from "../client/support/fixtures.js";
import { listen } from "../client/support/proxy.js";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const packageOf = (files) =>
  writeFiles(scratchDir(), { "lean-toolchain": `leanprover/lean4:v${realLean}\n`, ".gitignore": ".lake\n", ...files });
const BUILD_DIR = ".lake/packages/dep/.lake/build";
const compiledIn = (output) => [...output.matchAll(/Built (\S+)/g)].map(([, name]) => name).sort();

/** A project whose build is in the cache. `host.archive` is what Lake's download gets, and undefined gives a 404. */
async function setUp(t, depSettings, requireSettings) {
  const host = { archive: undefined, requests: 0 };
  const url = await listen(t, (_, response) => {
    host.requests++;
    response.writeHead(host.archive ? 200 : 404).end(host.archive);
  });
  const env = { LAKE_CACHE_DIR: scratchDir(), RESERVOIR_API_URL: url, NO_PROXY: "127.0.0.1" };
  const newMachine = (more) => createMachine({ server, lake: "real", env: { ...env, ...more } });
  const dep = packageOf({
    "lakefile.toml": `name = "dep"\n${depSettings(url)}\n[[lean_lib]]\nname = "Dep"\n`,
    "Dep.lean": "prelude\nimport Dep.Same\naxiom first : Prop\n",
    "Dep/Same.lean": "prelude\naxiom same : Prop\n",
  });
  commitAll(dep);
  git(dep, "tag", "v1");
  const app = packageOf({
    "lakefile.toml": `name = "app"\ndefaultTargets = ["App"]\n[[require]]\nname = "dep"\n${requireSettings}\nrev = "main"\ngit = ${JSON.stringify(dep)}\n[[lean_lib]]\nname = "App"\n`,
    "App.lean": "prelude\nimport Dep\n",
  });
  assert.equal((await newMachine({ LAKE_NO_CACHE: "1" }).run(app, ["build"])).status, 0);
  const clear = () => {
    for (const folder of [BUILD_DIR, ".lake/build", ".lake/packages/dep/.lake"])
      rmSync(join(app, folder), { recursive: true, force: true });
  };
  return { host, dep, app, newMachine, clear };
}

describe("a dependency that Lake would download", needsLean(24), () => {
  test("from Reservoir is restored if the cache has it all, and otherwise downloaded first", async (t) => {
    const { host, dep, app, newMachine, clear } = await setUp(t, () => "", 'scope = "leanprover-community"');
    clear();
    assert.equal((await newMachine().json(app, ["get"])).hits, 3);
    assert.equal(host.requests, 0);

    commitAll(writeFiles(dep, { "Dep.lean": "prelude\nimport Dep.Same\naxiom second : Prop\n" }));
    await runLake(newMachine(), dep, "build", "Dep");
    await runLake(newMachine(), app, "update");

    // A download that fails costs nothing that the cache has.
    clear();
    const machine = newMachine();
    await machine.json(app, ["get"]);
    assert.deepEqual(compiledIn(await runLake(machine, app, "build")), ["App", "Dep"]);
    assert.equal(host.requests, 1);

    // Where the download cannot be tried, nothing is put in its way.
    clear();
    for (const args of [["status"], ["get", "--offline"]]) {
      assert.equal(missCodes(await machine.json(app, args))["Dep.Same"], "prebuilt-download");
    }
    assert.deepEqual([existsSync(join(app, BUILD_DIR)), host.requests], [false, 1]);

    host.archive = execFileSync("tar", ["czf", "-", "-C", join(dep, ".lake/build"), "."]);
    const { stdout, stderr } = await newMachine().run(app, ["build", "--no-put"]);
    assert.match(stderr, /Lake is looking for a build of dep from Reservoir/);
    assert.deepEqual([compiledIn(stdout), host.requests], [["App"], 2]);
  });

  test("as a release is restored when Lake is told not to download, or finds none", async (t) => {
    const settings = (url) => `preferReleaseBuild = true\nreleaseRepo = "${url}"`;
    const { host, app, newMachine, clear } = await setUp(t, settings, "");
    for (const [env, requests] of [
      [{ LAKE_NO_CACHE: "1" }, 0],
      [{}, 1],
    ]) {
      clear();
      const machine = newMachine(env);
      assert.equal((await machine.json(app, ["get"])).restored, 3);
      await runLake(machine, app, "build", "--no-build");
      assert.equal(host.requests, requests);
    }
  });
});
