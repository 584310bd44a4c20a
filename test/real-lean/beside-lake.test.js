// `get` beside a Lake that somebody else has started: no build fails, and no upload differs from a build from nothing.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, realpathSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import { findOnPath } from "#client/lake/program.js";
import { outputsOf } from "../client/support/fixtures.js";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine, startProgram } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const newMachine = () => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir() } });
const BRANCHES = ["main", "other"];

function cloneOf(origin, branch = "main") {
  const dir = scratchDir();
  git(dir, "clone", "--quiet", "--branch", branch, origin, ".");
  return dir;
}

/** The branches differ in a macro of `App.Base`, which `App` uses. The cache has each one's `uploaded` target. */
async function twoBranches({ sleepMs, uploaded }) {
  const unique = randomUUID();
  const base = (branch) => ({ "App/Base.lean": `macro "branch%" : term => \`("${branch}-${unique}")\n` });
  const origin = writeFiles(scratchDir(), {
    "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
    ".gitignore": ".lake\nlake-manifest.json\n",
    "lakefile.toml": 'name = "app"\ndefaultTargets = ["App"]\n[[lean_lib]]\nname = "App"\n',
    "App/Slow.lean": `import App.Base\n#eval IO.sleep ${sleepMs}\n`,
    "App.lean": "import App.Slow\ndef top := branch%\n",
    ...base("main"),
  });
  commitAll(origin);
  git(origin, "switch", "--quiet", "--create", "other");
  commitAll(writeFiles(origin, base("other")));
  const references = BRANCHES.map(async (branch) => {
    const [machine, dir] = [newMachine(), cloneOf(origin, branch)];
    await runLake(machine, dir, "build");
    await machine.json(dir, ["put", uploaded]);
    return [branch, outputsOf(dir)];
  });
  return { origin, fromNothing: Object.fromEntries(await Promise.all(references)) };
}

async function untilCompiling(dir, module) {
  while (!existsSync(join(dir, `.lake/build/ir/${module}.setup.json`))) await sleep(20);
}

async function assertCacheIsRight({ origin, fromNothing }) {
  for (const branch of BRANCHES) {
    const dir = cloneOf(origin, branch);
    assert.equal((await newMachine().run(dir, ["build", "--no-put"])).status, 0);
    for (const [path, bytes] of Object.entries(outputsOf(dir)))
      assert.ok(bytes === fromNothing[branch][path], `${branch}: ${path}`);
  }
}

describe("beside a running Lake", { ...needsLean(33), concurrency: true }, () => {
  test("get waits for a Lake that began on another branch, and mends after one that it cannot see", async () => {
    const project = await twoBranches({ sleepMs: 2500, uploaded: "App.Base" });
    // Under another name it is as good as one in another container.
    const unseen = join(scratchDir(), "unseen");
    symlinkSync(realpathSync(findOnPath("lake", process.env)), unseen);
    const isElan = realpathSync(unseen).includes("elan");
    const races = (isElan ? ["lake"] : ["lake", unseen, unseen]).map(async (program, number) => {
      const [machine, dir] = [newMachine(), cloneOf(project.origin)];
      const lake = startProgram([program, "-d", "..", "build"], { cwd: join(dir, "App"), env: machine.env });
      await untilCompiling(dir, "App/Slow");
      git(dir, "switch", "--quiet", "other");
      const { stderr } = await machine.run(dir, ["get"]);
      assert.equal(/Waiting for Lake .* began before the sources changed/.test(stderr), program === "lake");
      assert.equal((await lake.done).status, 0);
      git(dir, "switch", "--quiet", "main");
      if (number === 2) await runLake(machine, dir, "build");
      await machine.json(dir, ["get"]);
      await runLake(machine, dir, "build");
      assert.deepEqual(outputsOf(dir), project.fromNothing.main);
      await machine.json(dir, ["put"]);
    });
    await Promise.all(races);
    await assertCacheIsRight(project);
  });

  test("under an editor, get leaves the module that is being compiled, and restores the rest", async (t) => {
    const { origin, fromNothing } = await twoBranches({ sleepMs: 2500, uploaded: "App" });
    const [machine, dir] = [
      newMachine(),
      writeFiles(cloneOf(origin), { "Open.lean": "import App\n#eval top.length\n" }),
    ];
    const editor = startProgram(["lake", "serve"], { cwd: dir, env: machine.env, stdio: "pipe" });
    t.after(() => editor.child.stdin.end());
    function send(message) {
      const json = JSON.stringify({ jsonrpc: "2.0", ...message });
      editor.child.stdin.write(`Content-Length: ${Buffer.byteLength(json)}\r\n\r\n${json}`);
    }
    const [uri, text] = [pathToFileURL(join(dir, "Open.lean")).href, readFileSync(join(dir, "Open.lean"), "utf8")];
    send({ id: 1, method: "initialize", params: { capabilities: {}, rootUri: pathToFileURL(dir).href } });
    send({ method: "initialized", params: {} });
    send({ method: "textDocument/didOpen", params: { textDocument: { uri, languageId: "lean4", version: 1, text } } });
    send({ id: "done", method: "textDocument/waitForDiagnostics", params: { uri, version: 1 } });

    await untilCompiling(dir, "App/Slow");
    const { missed } = await machine.json(dir, ["get"], { LAKE_CACHE_LINK: "hardlink" });
    assert.deepEqual(
      missed.map(({ module, code }) => [module, code]),
      [["App.Slow", "lake-at-work"]],
    );
    while (!editor.output().includes('"id":"done"')) await sleep(50);
    assert.match(editor.output(), /"message":"41"/);
    assert.doesNotMatch(editor.output(), /"severity":1/);
    assert.ok(!existsSync(join(dir, ".lake/build/ir/App.setup.json")), "Lake compiled the restored module");
    assert.deepEqual(outputsOf(dir), fromNothing.main);
  });

  test("gets, changes of branch and builds race in one checkout", async () => {
    const project = await twoBranches({ sleepMs: 300, uploaded: "App.Slow" });
    const [machine, dir] = [newMachine(), cloneOf(project.origin)];
    const moment = fc.noBias(fc.integer({ min: 0, max: 1500 }));
    const round = fc.record({ lakeAt: moment, switchAt: moment, getAt: moment });
    const numRuns = Number(process.env.LAKE_CACHE_TEST_RACES ?? 5);
    for (const [number, { lakeAt, switchAt, getAt }] of fc.sample(round, { seed: 23, numRuns }).entries()) {
      const switched = sleep(switchAt).then(() => git(dir, "switch", "--quiet", BRANCHES[(number + 1) % 2]));
      await Promise.all([
        sleep(lakeAt).then(() => runLake(machine, dir, "build")),
        sleep(getAt).then(() => machine.json(dir, ["get"])),
        switched.then(() => machine.json(dir, ["get"])),
      ]);
      await machine.json(dir, ["put"]);
    }
    for (const branch of BRANCHES) {
      git(dir, "switch", "--quiet", branch);
      assert.equal((await machine.run(dir, ["build"])).status, 0);
      assert.deepEqual(outputsOf(dir), project.fromNothing[branch]);
    }
    await assertCacheIsRight(project);
  });
});
