// Object files, libraries and executables that were built on this machine outlive a change of branch.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { storedPath } from "#client/store/verified-stats.js";
import { sha256 } from "#protocol/digest.js";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const server = await serverPerFile();
const newMachine = (env) => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });
const toolchain = { "lean-toolchain": `leanprover/lean4:v${realLean}\n` };

/** Lake makes this target with no compiler, and writes into the old file. */
const textProject = (name, words) =>
  writeFiles(scratchDir(), {
    ...toolchain,
    "words.txt": words,
    "Words.lean": "",
    "lakefile.lean": `import Lake
open Lake DSL
package ${name}
@[default_target] lean_lib Words
@[default_target] target shout pkg : System.FilePath := do
  let file := pkg.buildDir / "shout.txt"
  buildFileAfterDep file (← inputTextFile (pkg.dir / "words.txt")) fun source => do
    createParentDirs file
    IO.FS.writeFile file (← IO.FS.readFile source).toUpper
`,
  });
const shouted = (dir) => readFileSync(join(dir, ".lake/build/shout.txt"), "utf8");

describe("a file target that was built here", needsLean(23), () => {
  test("is back after a `get` on another branch, and can be uploaded from there", async () => {
    const main = (word) => ({ "Main.lean": `def main := IO.println "${word}"\n` });
    const dir = writeFiles(scratchDir(), {
      ...toolchain,
      "lakefile.toml": 'name = "say"\ndefaultTargets = ["say"]\n[[lean_exe]]\nname = "say"\nroot = "Main"\n',
      ...main("main"),
    });
    assert.equal((await newMachine().run(dir, ["build"])).status, 0);
    const machine = newMachine();
    await runLake(machine, writeFiles(dir, main("feature")), "build");
    assert.equal((await machine.json(dir, ["get"])).upToDate, 1);

    for (const branch of ["main", "feature"]) {
      const { restored, targets } = await machine.json(writeFiles(dir, main(branch)), ["get"]);
      assert.deepEqual([restored, targets.restored, targets.missed], [1, 2, []], branch);
      await runLake(machine, dir, "build", "--no-build");
      assert.equal(execFileSync(join(dir, ".lake/build/bin/say"), { encoding: "utf8" }).trim(), branch);
    }
    await runLake(machine, dir, "build", "--no-build", "--rehash");
    assert.deepEqual((await machine.json(dir, ["put"])).targets, { uploaded: 2, present: 0, skipped: [] });
  });

  test("reaches another checkout with no server, unless its copy is damaged or `clean` has removed it", async () => {
    const machine = createMachine({ lake: "real" });
    const dir = textProject("offline", "one");
    for (const words of ["one", "two"]) {
      assert.equal((await machine.run(writeFiles(dir, { "words.txt": words }), ["build", "--offline"])).status, 0);
    }
    const restoredIn = async (clone) => (await machine.json(clone, ["get", "--offline"])).targets.restored;
    const clone = textProject("offline", "one");
    assert.deepEqual([await restoredIn(clone), shouted(clone)], [1, "ONE"]);
    await runLake(machine, clone, "build", "--no-build");

    const blob = storedPath(machine.env.LAKE_CACHE_HOME, sha256("TWO"));
    rmSync(blob);
    writeFileSync(blob, "BAD");
    const damaged = textProject("offline", "two");
    assert.equal(await restoredIn(damaged), 0);
    assert.throws(() => shouted(damaged), { code: "ENOENT" });

    await machine.json(dir, ["clean", "--all"]);
    assert.equal(await restoredIn(textProject("offline", "one")), 0);
  });

  test("beside downloads of an untrusted scope is used in that scope alone", async () => {
    const inScope = { LAKE_CACHE_SCOPE: "pr-1" };
    assert.equal((await newMachine(inScope).run(textProject("pulled", "one"), ["build"])).status, 0);
    const machine = newMachine();
    assert.equal((await machine.run(textProject("pulled", "two"), ["build", "--no-put"], inScope)).status, 0);

    assert.equal((await machine.json(textProject("pulled", "two"), ["get"])).targets.restored, 0);
    const clone = textProject("pulled", "two");
    assert.equal((await machine.json(clone, ["get"], inScope)).targets.restored, 1);
    const { targets } = await machine.json(clone, ["put"]);
    assert.deepEqual([targets.uploaded, targets.skipped.map(({ code }) => code)], [0, ["from-other-scope"]]);
  });
});
