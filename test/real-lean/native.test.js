// Object files, libraries, executables and custom targets, with real Lake as the judge.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { before, describe, test } from "node:test";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const newMachine = (env) => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });
const toolchain = { "lean-toolchain": `leanprover/lean4:v${realLean}\n` };
const EXE = process.platform === "win32" ? ".exe" : "";
const output = (dir, name) => execFileSync(join(dir, ".lake/build/bin", name + EXE), { encoding: "utf8" }).trim();
const figures = ({ restored, upToDate, unconfirmed, missed }) => [restored, upToDate, unconfirmed, missed.length];
const codesOf = (list) => Object.fromEntries(list.map(({ target, code }) => [target.split("/").at(-1), code]));

function cloneOf(dir, files = {}) {
  const clone = scratchDir();
  git(clone, "clone", "--quiet", dir, ".");
  return writeFiles(clone, files);
}

describe("the project that `lake new` makes", needsLean(23), () => {
  const dir = join(scratchDir(), "hello");
  let put;
  before(async () => {
    const machine = newMachine();
    await runLake(machine, join(dir, ".."), "new", "hello");
    await runLake(machine, writeFiles(dir, toolchain), "build");
    commitAll(dir);
    put = await machine.json(dir, ["put"]);
  });

  test("has nothing left to build after `get`, and its program runs", async () => {
    assert.deepEqual([put.uploaded, put.targets], [3, { uploaded: 4, present: 0, skipped: [] }]);
    const [clone, machine] = [cloneOf(dir), newMachine()];
    assert.deepEqual(figures((await machine.json(clone, ["status"])).targets), [4, 0, 0, 0]);
    const got = await machine.json(clone, ["get"]);
    assert.deepEqual([figures(got), figures(got.targets)].flat(), [3, 0, 0, 0, 4, 0, 0, 0]);
    await runLake(machine, clone, "build", "--no-build");
    assert.equal(output(clone, "hello"), "Hello, world!");
    await runLake(machine, clone, "build", "--no-build", "--rehash");

    const again = await machine.json(clone, ["get"], { LAKE_CACHE_TOKEN: "wrong" });
    assert.deepEqual([figures(again.targets), again.failure], [[0, 4, 0, 0], undefined]);
    assert.deepEqual((await machine.json(clone, ["put"])).targets, { uploaded: 0, present: 4, skipped: [] });

    const offline = cloneOf(dir);
    assert.equal((await machine.json(offline, ["get", "--offline"])).targets.restored, 4);
    assert.equal(output(offline, "hello"), "Hello, world!");
    const { missed } = (await newMachine().json(cloneOf(dir), ["get", "--offline"])).targets;
    assert.deepEqual(codesOf(missed), { [`hello${EXE}`]: "offline" });
  });

  test("a second `get` fetches the files that the first could not write", async () => {
    const [clone, machine] = [cloneOf(dir, { ".lake/build/bin": "a file in the folder's place" }), newMachine()];
    assert.deepEqual(codesOf((await machine.json(clone, ["get"])).targets.missed), { [`hello${EXE}`]: "cannot-write" });
    rmSync(join(clone, ".lake/build/bin"));
    assert.deepEqual(figures((await machine.json(clone, ["get"])).targets), [1, 3, 0, 0]);
  });

  test("the setting leaves the executable, or all of them, to Lake", async () => {
    for (const [setting, restored] of Object.entries({ "no-executables": 3, none: 0 })) {
      const clone = cloneOf(dir);
      const got = await newMachine({ LAKE_CACHE_NATIVE: setting }).json(clone, ["get"]);
      assert.deepEqual([got.restored, ...figures(got.targets)], [3, restored, 0, 0, 0]);
      assert.ok(!existsSync(join(clone, ".lake/build/bin")));
    }
  });

  test("another compiler gets the modules alone, and `why` says so", async () => {
    const [clone, machine] = [cloneOf(dir), newMachine({ LEAN_CC: process.execPath })];
    const got = await machine.json(clone, ["get"]);
    assert.deepEqual([got.restored, got.targets.restored], [3, 0]);
    const answer = await machine.json(clone, ["why", `.lake/build/bin/hello${EXE}`]);
    assert.deepEqual([answer.hit, answer.code], [false, "never-uploaded"]);
    assert.equal((await newMachine().json(clone, ["why", `.lake/build/bin/hello${EXE}`])).code, "cached");
  });

  test("an entry that no trusted key signed is refused", async () => {
    const { publicKey } = await newMachine().json(dir, ["keygen"]);
    const clone = cloneOf(dir);
    const got = await newMachine({ LAKE_CACHE_TRUSTED_KEYS: publicKey }).json(clone, ["get"]);
    assert.deepEqual(codesOf(got.targets.missed), { [`hello${EXE}`]: "unsigned" });
    assert.ok(!existsSync(join(clone, ".lake/build/bin")));
  });

  test("a download is not signed, and nothing is written through a link", async () => {
    const [clone, elsewhere] = [cloneOf(dir), scratchDir()];
    mkdirSync(join(clone, ".lake/build"), { recursive: true });
    symlinkSync(elsewhere, join(clone, ".lake/build/bin"), "junction");
    const got = await newMachine().json(clone, ["get"]);
    assert.deepEqual(codesOf(got.targets.missed), { [`hello${EXE}`]: "cannot-write" });
    assert.deepEqual(readdirSync(elsewhere), []);

    const { signingKey } = await newMachine().json(dir, ["keygen"]);
    const { targets } = await newMachine({ LAKE_CACHE_SIGNING_KEY: signingKey }).json(clone, ["put"]);
    assert.deepEqual(new Set(targets.skipped.map(({ code }) => code)), new Set(["unverified-download"]));
  });

  test("a pin holds them, an audit passes them, and a purge removes one", async () => {
    const machine = newMachine();
    const pin = await machine.json(cloneOf(dir), ["pin", "v1"]);
    assert.deepEqual([pin.cached, pin.targets], [3, 4]);
    const { wrong, unchecked } = await machine.json(dir, ["audit"]);
    assert.deepEqual([wrong, unchecked], [[], []]);
    await machine.json(dir, ["pin", "v1", "--remove"]);
    await machine.json(dir, ["purge", "--module", `.lake/build/bin/hello${EXE}`]);
    assert.deepEqual(figures((await machine.json(cloneOf(dir), ["status"])).targets), [3, 0, 0, 1]);
  });
});

describe("a package whose names Lake escapes", needsLean(33), () => {
  test("gets its libraries, and the module that loads one is confirmed", async () => {
    const dir = writeFiles(scratchDir(), {
      ...toolchain,
      ".gitignore": ".lake\n",
      "lakefile.toml": `name = "my-app"\ndefaultTargets = ["Top"]
[[lean_lib]]\nname = "Base_Lib"\nprecompileModules = true\n[[lean_lib]]\nname = "Top"\n`,
      "Base_Lib.lean": "def base := 1\n",
      "Top.lean": "import Base_Lib\n",
    });
    const targets = ["Top", "Base_Lib:static", "Base_Lib:shared"];
    await runLake(newMachine(), dir, "build", ...targets);
    commitAll(dir);
    assert.deepEqual((await newMachine().json(dir, ["put"])).targets.skipped, []);
    const [clone, machine] = [cloneOf(dir), newMachine()];
    assert.deepEqual(figures(await machine.json(clone, ["get"])), [2, 0, 0, 0]);
    await runLake(machine, clone, "build", "--no-build", ...targets);
  });
});

describe("native files that came from Lake's artifact cache", needsLean(33), () => {
  const targets = ["app", "Base:static", "Top:shared"];
  const lakefile = `name = "hits"\nmoreLinkArgs = ["-lm"]
[[lean_lib]]\nname = "Base"\nprecompileModules = true\nmoreLeancArgs = ["-DX"]\n[[lean_lib]]\nname = "Top"
[[lean_exe]]\nname = "app"\nroot = "Main"\nsupportInterpreter = true\n`;
  const env = { LAKE_ARTIFACT_CACHE: "true", LAKE_CACHE_DIR: scratchDir() };
  const first = writeFiles(scratchDir(), {
    ...toolchain,
    ".gitignore": ".lake\n",
    "lakefile.toml": lakefile,
    "Base/A.lean": "def a := 41\n",
    "Base.lean": "import Base.A\ndef b := a + 1\n",
    "Top.lean": "import Base\n",
    "Main.lean": "import Top\ndef main := IO.println b\n",
  });
  async function cloneWithHits() {
    const clone = cloneOf(first);
    assert.doesNotMatch(await runLake(newMachine(env), clone, "build", ...targets), /Built /);
    return clone;
  }
  before(async () => {
    await runLake(newMachine(env), first, "build", ...targets);
    commitAll(first);
  });

  test("are not uploaded, though those of the checkout that compiled them are", async () => {
    const { uploaded, targets: files } = await newMachine(env).json(await cloneWithHits(), ["put"]);
    assert.deepEqual([uploaded, files.uploaded], [0, 0]);
    assert.deepEqual(codesOf((await newMachine(env).json(first, ["put"])).targets.skipped), {});
    const [clone, machine] = [cloneOf(first), newMachine({ LAKE_CACHE_NATIVE: "all" })];
    await machine.json(clone, ["get"]);
    await runLake(machine, clone, "build", "--no-build", "--rehash", ...targets);
    assert.equal(output(clone, "app"), "42");
  });
});

test("a package with no modules gets its custom target", needsLean(23), async () => {
  const dir = writeFiles(scratchDir(), {
    ...toolchain,
    ".gitignore": ".lake\n",
    "words.txt": "hi\n",
    "lakefile.lean": `import Lake
open Lake DSL System
package tables
@[default_target] target shout pkg : FilePath := do
  let out := pkg.buildDir / "shout.txt"
  buildFileAfterDep out (← inputTextFile <| pkg.dir / "words.txt") (text := true) fun source => do
    createParentDirs out
    IO.FS.writeFile out (← IO.FS.readFile source).toUpper
`,
  });
  commitAll(dir);
  await runLake(newMachine(), dir, "build");
  assert.deepEqual((await newMachine().json(dir, ["put"])).targets, { uploaded: 1, present: 0, skipped: [] });
  for (const [setting, restored] of Object.entries({ needed: 1, "no-executables": 1, none: 0 })) {
    const [clone, machine] = [cloneOf(dir), newMachine({ LAKE_CACHE_NATIVE: setting })];
    assert.deepEqual(figures((await machine.json(clone, ["get"])).targets), [restored, 0, 0, 0], setting);
    assert.deepEqual(figures((await machine.json(clone, ["get"])).targets), [0, restored, 0, 0], setting);
    if (restored > 0) await runLake(machine, clone, "build", "--no-build");
  }
});

const LAKEFILE = `import Lake
open Lake DSL System
package ffi
target add.o pkg : FilePath := do
  let source ← inputTextFile <| pkg.dir / "c" / "add.c"
  buildO (pkg.buildDir / "c" / "add.o") source #[] #["-fPIC"]
extern_lib libadd pkg := do
  buildStaticLib (pkg.staticLibDir / nameToStaticLib "add") #[← add.o.fetch]
def generate (out : FilePath) (source : FilePath) (text : String → String) : FetchM (Job FilePath) := do
  buildFileAfterDep out (← inputTextFile source) (text := true) fun source => do
    createParentDirs out
    IO.FS.writeFile out (text (← IO.FS.readFile source))
@[default_target] target shout pkg : FilePath :=
  generate (pkg.buildDir / "text" / "shout.txt") (pkg.dir / "words.txt") String.toUpper
target here pkg : FilePath :=
  generate (pkg.buildDir / "text" / "here.txt") (pkg.dir / "words.txt") fun _ => pkg.dir.toString
@[default_target] lean_lib Ffi where
  precompileModules := true
@[default_target] lean_exe app where root := \`Main
@[test_driver] lean_exe check where root := \`Check
lean_exe tool where root := \`Tool
`;
const addC = (more) =>
  `#include "offset.h"\nunsigned add(unsigned a, unsigned b) { return a + b + OFFSET + ${more}; }\n`;

describe("a project with C code, precompiled modules, an executable and a test", needsLean(23), () => {
  const dir = writeFiles(scratchDir(), {
    ...toolchain,
    ".gitignore": ".lake\n",
    "lakefile.lean": LAKEFILE,
    "words.txt": "hi\n",
    "c/add.c": addC(0),
    "c/offset.h": "#define OFFSET 0\n",
    "Ffi/Add.lean": '@[extern "add"] opaque add : UInt32 → UInt32 → UInt32\n',
    "Ffi.lean": "import Ffi.Add\n#eval add 1 2\n",
    "Main.lean": "import Ffi\ndef main := IO.println (add 2 3)\n",
    "Check.lean": "import Ffi\ndef main := IO.println (add 3 3)\n",
    "Tool.lean": "def main := IO.println 0\n",
  });
  const builder = newMachine();
  before(async () => {
    await runLake(builder, dir, "update");
    commitAll(dir);
    await runLake(builder, dir, "build", "Ffi", "app", "check", "shout", "here", "tool");
    assert.deepEqual((await builder.json(dir, ["put"])).targets.skipped, []);
    // Later commits that differ only in C, more of them than a look-up guesses.
    for (const more of [10, 20]) {
      await runLake(builder, writeFiles(dir, { "c/add.c": addC(more) }), "build", "Ffi");
      await builder.json(dir, ["put"]);
    }
  });

  test("the oldest commit gets its own objects, and Lake builds nothing for a build, a test or the editor", async () => {
    const [clone, machine] = [cloneOf(dir), newMachine()];
    const got = await machine.json(clone, ["get"]);
    assert.deepEqual(figures(got), [5, 0, 0, 0]);
    assert.deepEqual([got.targets.unconfirmed, codesOf(got.targets.missed)], [0, { "here.txt": "other-folder" }]);
    assert.match(await runLake(machine, clone, "build", "--no-build"), /Ffi\.lean:2:0: 3$/m);
    assert.match(await runLake(machine, clone, "--no-build", "test"), /^6$/m);
    await runLake(machine, clone, "setup-file", "--no-build", "Main.lean");
    assert.equal(output(clone, "app"), "5");
    assert.equal(readFileSync(join(clone, ".lake/build/text/shout.txt"), "utf8"), "HI\n");
    if (EXE === "") assert.equal(statSync(join(clone, ".lake/build/c/add.o")).mode & 0o111, 0);

    assert.ok(!existsSync(join(clone, `.lake/build/bin/tool${EXE}`)), "nothing needs it");
    assert.equal((await machine.json(clone, ["get"], { LAKE_CACHE_NATIVE: "all" })).targets.restored, 1);
    assert.equal(output(clone, "tool"), "0");

    // The same checkout, moved to the newest commit.
    const moved = await machine.json(writeFiles(clone, { "c/add.c": addC(20) }), ["get", "Ffi"]);
    assert.deepEqual([moved.unconfirmed, moved.missed], [0, []]);
    assert.match(await runLake(machine, clone, "build", "--no-build", "Ffi"), /Ffi\.lean:2:0: 23$/m);
  });

  test("a header that Lake does not trace is never passed over", async () => {
    const header = { "c/offset.h": "#define OFFSET 100\n" };
    const fresh = await newMachine().json(cloneOf(dir, header), ["status"]);
    assert.equal(codesOf(fresh.targets.missed)["add.o"], "untraced-input-changed");

    const { targets } = await builder.json(writeFiles(dir, header), ["put"]);
    assert.equal(codesOf(targets.skipped)["add.o"], "untraced-input-changed");
    const { stdout } = await builder.run(dir, ["build", "--no-put", "--", "Ffi"]);
    assert.match(stdout, /Ffi\.lean:2:0: 123$/m);
  });

  test("a custom target is not uploaded beside a file that it may have written on the side", async () => {
    assert.equal((await builder.run(dir, ["build", "--no-put", "--", "Ffi", "shout"])).status, 0);
    writeFiles(dir, { ".lake/build/text/side.txt": "" });
    const skipped = codesOf((await builder.json(dir, ["put"])).targets.skipped);
    assert.deepEqual([skipped["shout.txt"], skipped["add.o"]], ["untraced-outputs", undefined]);
    rmSync(join(dir, ".lake/build/text/side.txt"));
  });
});
