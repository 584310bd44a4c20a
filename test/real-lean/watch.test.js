// Uploads beside a real build. A module that waits at a gate holds the build at a known point.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { startProxy } from "../client/support/proxy.js";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine, startProgram } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const server = await serverPerFile();
const newMachine = (env) => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });

/**
 * Writes Lean's process id to the file `name`, and waits for `name.open`, for two minutes at most.
 * It stands for a slow proof, so the functions have computed names, which lake-cache cannot see.
 */
const gate = (name) => `local macro "write%" : term => pure (Lean.mkIdent (.str \`IO.FS "writeFile"))
local macro "exists%" : term => pure (Lean.mkIdent (.str \`System.FilePath "pathExists"))
#eval show IO Unit from do
  write% "${name}" (toString (← IO.Process.getPID))
  for _ in [0:2400] do unless (← exists% "${name}.open") do IO.sleep 50
`;
const reached = (dir, name, run) => waitUntil(`Lean is at ${name}`, () => readFileSync(join(dir, name), "utf8"), run);
const open = (dir, name) => writeFileSync(join(dir, `${name}.open`), "");

let projects = 0;
/** The files of a project in which App imports App.Gate, and that App.First. */
function projectFiles(more = {}) {
  return {
    "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
    ...(!more["lakefile.lean"] && {
      "lakefile.toml": `name = "app${++projects}"\ndefaultTargets = ["App"]\n[[lean_lib]]\nname = "App"\n`,
    }),
    "App/First.lean": `def first := ${++projects}\n`,
    "App/Gate.lean": `import App.First\n${gate("gate")}`,
    "App.lean": "import App.Gate\ndef app := 1\n",
    ...more,
  };
}
const checkOut = (files) => writeFiles(scratchDir(), files);

async function cached(files) {
  const { modules, ...result } = await newMachine().json(checkOut(files), ["status"]);
  return { ...result, names: [...modules.restored, ...modules.unconfirmed].sort() };
}

function isRunning(pid) {
  return /^[^Z]/.test(spawnSync("ps", ["-o", "state=", "-p", pid], { encoding: "utf8" }).stdout.trim());
}

describe("beside a build", { ...needsLean(22), concurrency: 2 }, () => {
  test("after `kill -9` of the whole job, what was finished restores, though a lakefile computes its options", async () => {
    const files = projectFiles({
      "lakefile.lean": `import Lake
open Lake DSL
def depth := (List.range 600).length
package killed where
  leanOptions := #[⟨\`maxRecDepth, .ofNat depth⟩]
@[default_target] lean_lib App
`,
    });
    const dir = checkOut(files);
    const command = [process.execPath, new URL("../../dist/client/cli/main.cjs", import.meta.url).pathname, "build"];
    const job = startProgram(command, { cwd: dir, env: newMachine().env, detached: true });
    try {
      await reached(dir, "gate", job);
      await waitUntil("App.First is uploaded", async () => (await cached(files)).names.length > 0, job);
    } finally {
      process.kill(-job.child.pid, "SIGKILL");
    }
    assert.equal((await job.done).signal, "SIGKILL");

    const [machine, clone] = [newMachine(), checkOut(files)];
    assert.deepEqual((await machine.json(clone, ["get"])).modules.restored, ["App.First"]);
    await runLake(machine, clone, "build", "--no-build", "App.First");
    open(dir, "gate");
    const { status, stdout } = await machine.run(dir, ["build"]);
    assert.equal(status, 0);
    assert.match(stdout, /2 modules uploaded, 1 already there/);
  });

  test("SIGTERM ends Lean too, and what was finished is sent", async () => {
    const files = projectFiles();
    const dir = checkOut(files);
    const run = newMachine().start(dir, ["build"]);
    const lean = await reached(dir, "gate", run);
    assert.ok(isRunning(lean));
    run.child.kill("SIGTERM");
    const { status, stdout } = await run.done;
    assert.deepEqual([status, isRunning(lean)], [143, false]);
    assert.match(stdout, /Built App.First.*1 module uploaded/s);
    assert.deepEqual((await cached(files)).names, ["App.First"]);
  });

  test("a source that was edited meanwhile goes up under neither key, even if the edit is undone", async () => {
    const files = projectFiles({ "App.lean": `import App.Gate\n${gate("last")}def app := "old"\n` });
    const edited = { ...files, "App.lean": files["App.lean"].replace("old", "new") };
    const [machine, dir] = [newMachine(), checkOut(files)];
    const run = machine.start(dir, ["build"]);
    // Lake has hashed the old text by now, and Lean will read the new one.
    await reached(dir, "gate", run);
    writeFiles(dir, { "App.lean": edited["App.lean"] });
    open(dir, "gate");
    await reached(dir, "last", run);
    writeFiles(dir, { "App.lean": files["App.lean"] });
    open(dir, "last");
    assert.match((await run.done).stdout, /App was skipped: its source was edited while Lake was building/);
    await runLake(machine, dir, "build", "--no-build");
    const compiledText = () => readFileSync(join(dir, ".lake/build/ir/App.c"), "utf8").match(/"(old|new)"/)[1];
    assert.equal(compiledText(), "new");

    assert.equal((await machine.json(dir, ["put"])).skipped[0].code, "edited-while-built");
    for (const version of [files, edited]) assert.deepEqual((await cached(version)).names, ["App.First", "App.Gate"]);
    assert.match((await machine.run(dir, ["build"])).stdout, /Built App .*1 module uploaded/s);
    assert.equal(compiledText(), "old");
  });

  test("nor does a module whose included file was edited while Lean ran", async () => {
    const files = projectFiles({
      "App/Gate.lean": `import App.First\ndef text := include_str "text"\n${gate("gate")}`,
      "App/text": "old",
    });
    const dir = checkOut(files);
    const run = newMachine().start(dir, ["build"]);
    await reached(dir, "gate", run);
    writeFiles(dir, { "App/text": "new" });
    open(dir, "gate");
    assert.equal((await run.done).status, 0);
    for (const text of ["old", "new"]) {
      assert.deepEqual((await cached({ ...files, "App/text": text })).names, ["App.First"]);
    }
  });

  test("the doubt about an edit ends when the cache has the very same build", async () => {
    const files = projectFiles();
    const [machine, dir, other] = [newMachine(), checkOut(files), checkOut(files)];
    const run = machine.start(dir, ["build"]);
    await reached(dir, "gate", run);
    writeFiles(dir, { "App/Gate.lean": files["App/Gate.lean"] });
    for (const folder of [dir, other]) open(folder, "gate");
    assert.match((await run.done).stdout, /App.Gate was skipped: its source was edited while Lake was building/);

    await newMachine().run(other, ["build"]);
    await machine.json(dir, ["get"]);
    await runLake(machine, dir, "build", "--no-build");
    const { present, skipped } = await machine.json(dir, ["put"]);
    assert.deepEqual([present, skipped], [3, []]);
  });

  test("a file target goes up while the build runs, but not one whose source was edited meanwhile", async () => {
    const files = projectFiles({
      "lakefile.lean": `import Lake
open Lake DSL
package copies
lean_lib App
def copy (pkg : Package) (name : String) : FetchM (Job System.FilePath) := do
  let file := pkg.buildDir / name
  buildFileAfterDep file (← inputTextFile (pkg.dir / name)) fun source => do
    if name == "slow.txt" then
      IO.FS.writeFile "gate" "reached"
      for _ in [0:2400] do unless (← System.FilePath.pathExists "gate.open") do IO.sleep 50
    createParentDirs file
    IO.FS.writeFile file (← IO.FS.readFile source)
@[default_target] target quick pkg : System.FilePath := copy pkg "quick.txt"
@[default_target] target slow pkg : System.FilePath := copy pkg "slow.txt"
`,
      "lake-cache.toml": '[[targets]]\nmatch = [".lake/build/quick.txt", ".lake/build/slow.txt"]\n',
      "quick.txt": "quick",
      "slow.txt": "old",
    });
    const [machine, dir] = [newMachine({ LEAN_NUM_THREADS: "4" }), checkOut(files)];
    const run = machine.start(dir, ["build"]);
    await reached(dir, "gate", run);
    await waitUntil("quick.txt is uploaded", async () => (await cached(files)).targets.restored === 1, run);
    writeFiles(dir, { "slow.txt": "new" });
    open(dir, "gate");
    assert.equal((await run.done).status, 0);
    writeFiles(dir, { "slow.txt": "old" });
    assert.equal((await machine.json(dir, ["put"])).targets.skipped[0].code, "edited-while-built");
    assert.equal((await machine.run(dir, ["build"])).status, 0);
    assert.equal(readFileSync(join(dir, ".lake/build/slow.txt"), "utf8"), "old");
    assert.equal((await cached(files)).targets.restored, 2);
  });

  test("a large file holds up no module, and is sent again if its upload fails", async (t) => {
    const files = projectFiles({
      "lakefile.lean": `import Lake
open Lake DSL
package large
@[default_target] lean_lib App
target noise pkg : System.FilePath := do
  let file := pkg.buildDir / "noise"
  buildFileAfterDep file (← inputTextFile (pkg.dir / "seed")) fun _ => do
    createParentDirs file
    IO.FS.writeBinFile file (← IO.getRandomBytes 6000000)
`,
      "lake-cache.toml": '[[targets]]\nmatch = [".lake/build/noise"]\n',
      seed: "",
    });
    let refuse;
    const proxy = await startProxy(t, server, (call, forward) => {
      if (refuse !== undefined || !(call.headers["content-length"] > 5e6)) return forward();
      return new Promise((resolve) => {
        refuse = () => resolve({ status: 400 });
      });
    });
    const [machine, dir] = [newMachine({ LAKE_CACHE_URL: proxy.url, LAKE_CACHE_TIMEOUT: "10m" }), checkOut(files)];
    open(dir, "gate");
    await runLake(machine, dir, "build", "noise");
    const watch = machine.start(dir, ["put", "--watch"]);
    t.after(() => watch.child.kill("SIGKILL"));
    await waitUntil("the large file is on its way", () => refuse, watch);
    await runLake(machine, dir, "build");
    await waitUntil("the modules are uploaded", async () => (await cached(files)).names.length === 3, watch);
    assert.equal((await cached(files)).targets.restored, 0);

    refuse();
    await waitUntil("the failure is reported", () => watch.output().includes("will be tried again"), watch);
    watch.child.kill("SIGINT");
    assert.match((await watch.done).stdout, /Other targets: 1 uploaded/);
    assert.equal((await cached(files)).targets.restored, 1);
  });

  test("`put --watch` follows a plain `lake build`, and takes in modules that are added", async (t) => {
    const files = projectFiles();
    const [machine, dir] = [newMachine(), checkOut({ ...files, "App.lean": "" })];
    const watch = machine.start(dir, ["put", "--watch", "--json"]);
    t.after(() => watch.child.kill("SIGKILL"));
    await waitUntil("it watches", () => watch.output().includes("Ctrl-C"), watch);
    writeFiles(dir, files);
    const lake = machine.lake(dir, ["build"]);
    await waitUntil("App.First is uploaded", async () => (await cached(files)).names.length > 0, watch);
    assert.ok(!existsSync(join(dir, ".lake/build/lib/lean/App.olean")));
    open(dir, "gate");
    assert.equal((await lake).status, 0);
    watch.child.kill("SIGINT");
    const { status, stdout } = await watch.done;
    assert.deepEqual([status, JSON.parse(stdout).uploaded], [0, 3]);
    assert.equal((await cached(files)).restored, 3);
  });
});
