// Projects as people write them, built by real Lake.
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { serverPerFile, uniqueProject } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { copyProject, editModule } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const newMachine = (env) => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });
const projectOf = (files) =>
  writeFiles(scratchDir(), { "lean-toolchain": `leanprover/lean4:v${realLean}\n`, ...files });

/** Builds and uploads `count` modules, then restores them in a copy, which it returns. */
async function roundTrip(original, count, { builder = newMachine(), prepare } = {}) {
  await runLake(builder, original, "build");
  const { uploaded, skipped } = await builder.json(original, ["put"]);
  assert.deepEqual([uploaded, skipped], [count, []]);
  const copy = copyProject(original, join(scratchDir(), "another place"));
  prepare?.(copy);
  const { restored, missed } = await newMachine().json(copy, ["get"]);
  assert.deepEqual([restored, missed], [count, []]);
  return copy;
}

/** The modules that a build compiled from Lean, which Lake lists without a facet. */
async function compiledIn(dir) {
  const output = await runLake(newMachine(), dir, "build");
  return [...output.matchAll(/Built ([^\s:]+)(?: \(.*\))?$/gm)].map(([, name]) => name);
}

describe("real Lake", needsLean(31), () => {
  test("accepts a build in a checkout with CRLF, with odd names and a lakefile.lean", async () => {
    const sources = {
      "src/Odd.lean": "import Odd.Größe\nimport Odd.«two words»\ndef all := größe + words.length\n",
      "src/Odd/Größe.lean": "/-- Two\nlines. -/\ndef größe := 1\n",
      "src/Odd/two words.lean": 'def words := include_str "words.txt"\n',
    };
    const original = projectOf({
      ...sources,
      "src/Odd/words.txt": "some words",
      "lakefile.lean": [
        "import Lake\nopen Lake DSL",
        'package odd where\n  srcDir := "src"\n  leanOptions := #[⟨`autoImplicit, false⟩, ⟨`maxHeartbeats, (1000 : Nat)⟩]',
        '@[default_target] lean_lib Odd where\n  moreLeanArgs := #["-DmaxRecDepth=999"]\n',
      ].join("\n"),
    });
    const withCrlf = Object.entries(sources).map(([path, text]) => [path, text.replaceAll("\n", "\r\n")]);
    const copy = await roundTrip(original, 3, { prepare: (dir) => writeFiles(dir, Object.fromEntries(withCrlf)) });
    assert.deepEqual(await compiledIn(copy), []);
    rmSync(join(copy, ".lake/build/lib/lean/Odd.olean"));
    assert.deepEqual(await compiledIn(copy), ["Odd"]);
  });

  test("links and runs an executable from restored C, above a precompiled library", async () => {
    const original = projectOf({
      "lakefile.toml": [
        'name = "tool"\ndefaultTargets = ["tool"]',
        '[[lean_lib]]\nname = "Tool"\nprecompileModules = true',
        '[[lean_exe]]\nname = "tool"\nroot = "Main"\n',
      ].join("\n"),
      "Tool/Basic.lean": "def six := 6\n",
      "Tool.lean": "import Tool.Basic\ndef answer := six * 7\n",
      "Main.lean": "import Tool\ndef main := IO.println answer\n",
    });
    const copy = await roundTrip(original, 3);
    assert.deepEqual(await compiledIn(copy), []);
    assert.match(await runLake(newMachine(), copy, "exe", "tool"), /^42$/m);
  });

  test("accepts a module that needs an input file", async () => {
    const original = projectOf({
      "lakefile.toml": [
        'name = "needy"\ndefaultTargets = ["Needy"]',
        '[[input_file]]\nname = "data"\npath = "data.txt"\ntext = true',
        '[[lean_lib]]\nname = "Needy"\nneeds = ["@/data"]\n',
      ].join("\n"),
      "data.txt": "one",
      "Needy.lean": "def needy := 1\n",
    });
    const copy = await roundTrip(original, 1);
    assert.deepEqual(await compiledIn(copy), []);
    writeFiles(copy, { "data.txt": "two" });
    assert.equal((await newMachine().json(copy, ["put"])).skipped.length, 1);
    assert.deepEqual(await compiledIn(copy), ["Needy"]);
  });

  test("a hit in Lake's artifact cache is not uploaded, so a warning still fails --wfail elsewhere", async () => {
    const env = { LAKE_ARTIFACT_CACHE: "true", LAKE_CACHE_DIR: scratchDir() };
    const first = uniqueProject({ lean: realLean, modules: { "Demo.A": [] } });
    editModule(first, "Demo.A", "theorem open_question : False := sorry");
    await runLake(newMachine(env), first, "build");
    for (const LAKE_RESTORE_ARTIFACTS of ["false", "true"]) {
      const [second, machine] = [copyProject(first), newMachine({ ...env, LAKE_RESTORE_ARTIFACTS })];
      await runLake(machine, second, "build");
      const { skipped } = await machine.json(second, ["put", "--assume-built"]);
      assert.deepEqual(
        skipped.map(({ code }) => code),
        ["in-artifact-cache"],
      );
    }
    assert.equal((await newMachine(env).json(first, ["put"])).uploaded, 1);
    const [third, elsewhere] = [copyProject(first), newMachine({ LAKE_CACHE_DIR: scratchDir() })];
    assert.equal((await elsewhere.json(third, ["get"])).restored, 1);
    assert.notEqual((await elsewhere.lake(third, ["build", "--wfail"])).status, 0);
  });

  test("`lake-cache build` fills the cache, and then compiles nothing in a new clone", async () => {
    const original = uniqueProject({ lean: realLean, modules: { "Demo.A": [], "Demo.B": ["Demo.A"] } });
    const outputs = [];
    for (const dir of [original, copyProject(original)]) {
      const { status, stdout, stderr } = await newMachine().run(dir, ["build"]);
      assert.equal(status, 0, stderr);
      outputs.push(stdout + stderr);
    }
    assert.match(outputs[0], /Built Demo\.B/);
    assert.doesNotMatch(outputs[1], /Built /);
  });
});
