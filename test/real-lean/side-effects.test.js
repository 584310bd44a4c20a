// Loading a workspace makes Lake keep a configuration and act on checkouts. Our own calls must not do that to a user.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const newMachine = (env) => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });
const packageOf = (files) =>
  writeFiles(scratchDir(), { "lean-toolchain": `leanprover/lean4:v${realLean}\n`, ".gitignore": ".lake\n", ...files });

const leanLakefile = (name, library, more = "") => `import Lake
open Lake DSL
package ${name} where
  leanOptions := if (get_config? strict).isSome then #[⟨\`warningAsError, true⟩] else #[]
${more}
@[default_target] lean_lib ${library}
`;
const tomlLakefile = (requirement) =>
  `name = "app"\ndefaultTargets = ["App"]\n[[require]]\nname = "dep"\n${requirement}\n[[lean_lib]]\nname = "App"\n`;

function gitDependency() {
  const dir = packageOf({ "lakefile.toml": 'name = "dep"\n[[lean_lib]]\nname = "Dep"\n', "Dep.lean": "def d := 1\n" });
  commitAll(dir);
  return dir;
}

function cloneOf(dir) {
  const clone = scratchDir();
  git(clone, "clone", "--quiet", dir, ".");
  return clone;
}

/** Runs `lake-cache build`, which must succeed, and says which modules Lake compiled. */
async function compiledBy(dir, ...args) {
  const { status, stdout, stderr } = await newMachine().run(dir, ["build", ...args]);
  assert.equal(status, 0, stdout + stderr);
  return [...stdout.matchAll(/Built (\w+)/g)].map(([, name]) => name);
}

describe("-K options", needsLean(31), () => {
  test("still decide the build after we have had Lake fetch, and find their own uploads", async () => {
    const original = packageOf({
      "lakefile.lean": leanLakefile("app", "App", `require dep from git ${JSON.stringify(gitDependency())}`),
      "App.lean": "import Dep\ndef fine := d\n",
    });
    assert.deepEqual(await compiledBy(original, "--", "-K", "strict=on"), ["Dep", "App"]);
    commitAll(original);
    assert.deepEqual(await compiledBy(cloneOf(original), "--", "-Kstrict=on"), []);

    const clone = writeFiles(cloneOf(original), { "App.lean": "import Dep\ntheorem t : 1 = 2 := sorry\n" });
    const machine = newMachine();
    assert.equal((await machine.json(clone, ["get"])).restored, 1);
    const { status, stdout } = await machine.lake(clone, ["build", "-Kstrict=on"]);
    assert.equal(status, 1);
    assert.match(stdout, /error: .*sorry/);
  });

  test("that a `require` gives are in the keys before Lake has run", async () => {
    const original = packageOf({
      "lakefile.toml": tomlLakefile('path = "dep"\noptions = { strict = "on" }'),
      "App.lean": "import Dep\n",
      "dep/lakefile.lean": leanLakefile("dep", "Dep"),
      "dep/Dep.lean": "def d := 2\n",
    });
    await compiledBy(original);
    commitAll(original);
    const clone = cloneOf(original);
    assert.equal((await newMachine().json(clone, ["get"])).restored, 2);
    await runLake(newMachine(), clone, "build", "--no-build");
  });

  test("a command that only looks leaves nothing behind, though Lake must run the lakefile for it", async () => {
    const lakefile =
      'import Lake\nopen Lake DSL\npackage app where\n  srcDir := (get_config? src).getD "a"\nlean_lib App\n';
    const dir = packageOf({ "lakefile.lean": lakefile, "a/App.lean": "", "b/App.lean": "", "b/App/More.lean": "" });
    const before = readdirSync(dir, { recursive: true });
    assert.equal((await newMachine().json(dir, ["status"])).missed.length, 1);
    assert.equal((await newMachine().json(dir, ["keys", "-Ksrc=b"])).modules.length, 2);
    const { checks } = await newMachine().json(dir, ["doctor", "-Ksrc=b"]);
    assert.match(checks.find(({ topic }) => topic === "project").message, /modules with keys: 2$/);
    assert.deepEqual(readdirSync(dir, { recursive: true }), before);
  });
});

describe("a dependency's checkout", needsLean(31), () => {
  let built;
  /** A committed project whose two modules are in the cache. */
  function uploaded() {
    built ??= (async () => {
      const lakefile = tomlLakefile(`git = ${JSON.stringify(gitDependency())}`);
      const dir = packageOf({ "lakefile.toml": lakefile, "App.lean": "import Dep\ndef x := d\n" });
      await compiledBy(dir);
      commitAll(dir);
      return dir;
    })();
    return built;
  }

  test("survives a `get` and a `build` in a git hook", async () => {
    const clone = cloneOf(await uploaded());
    const inHook = newMachine({ GIT_DIR: join(clone, ".git"), GIT_INDEX_FILE: join(clone, ".git/index") });
    assert.equal((await inHook.json(clone, ["get"])).restored, 2);
    writeFiles(clone, { ".lake/packages/dep/.lake/marker": "" });
    assert.equal((await inHook.run(clone, ["build"])).status, 0);
    assert.ok(existsSync(join(clone, ".lake/packages/dep/.lake/marker")));
    assert.equal(git(clone, "status", "--porcelain"), "");
  });

  const asRoot = { skip: process.geteuid?.() !== 0 && "only root can give a folder to another user" };
  test("that git refuses is no hit and is left alone, until a build is about to replace it", asRoot, async () => {
    const clone = cloneOf(await uploaded());
    await runLake(newMachine(), clone, "resolve-deps");
    const notes = join(writeFiles(join(clone, ".lake/packages/dep"), { "notes.txt": "mine" }), "notes.txt");
    execFileSync("chown", ["-R", "12345", join(clone, ".lake/packages")]);

    const { stdout, stderr } = await newMachine().run(clone, ["get", "--json"]);
    assert.match(stderr, /safe\.directory/);
    assert.equal(JSON.parse(stdout).missed.find(({ module }) => module === "Dep").code, "foreign-owner");
    assert.equal(JSON.parse(stdout).restored, 0);
    assert.equal(readFileSync(notes, "utf8"), "mine");

    const allowed = {
      GIT_CONFIG_GLOBAL: join(writeFiles(scratchDir(), { config: "[safe]\ndirectory = *\n" }), "config"),
    };
    assert.deepEqual((await newMachine(allowed).json(clone, ["status"])).missed, []);
    assert.deepEqual(await compiledBy(clone, "--no-put"), []);
  });
});
