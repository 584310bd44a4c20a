// Plain Lake builds, an input that it does not trace changes, and only then does `put` see the build.
import assert from "node:assert/strict";
import { cpSync, readFileSync, renameSync, rmSync, statSync, symlinkSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { replaceInFile } from "../builds/projects.js";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const server = await serverPerFile();
const newMachine = () => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir() } });

async function built(files, ...options) {
  const toolchain = `leanprover/lean4:v${realLean}\n`;
  const dir = writeFiles(scratchDir(), { "lean-toolchain": toolchain, "App.lean": "prelude\n", ...files });
  await runLake(newMachine(), dir, "build", ...options);
  return dir;
}
const refusals = async (dir) => (await newMachine().json(dir, ["put"])).skipped.map(({ code }) => code);

const toml = (settings = "") => ({
  "lakefile.toml": `name = "app"\ndefaultTargets = ["App"]\n[[lean_lib]]\nname = "App"\n${settings}\n`,
});
const COMPUTED = {
  "lakefile.lean": `import Lake\nopen Lake DSL\npackage weak\n@[default_target] lean_lib App where
  weakLeanArgs := if (get_config? lax).isSome then #["-DmaxRecDepth=100000"] else #[]\n`,
};
/** A run this long is told from a copy on any machine. */
const SLOW = { "App.lean": "#eval IO.sleep 100\n" };
const [SETUP, OLEAN] = [".lake/build/ir/App.setup.json", ".lake/build/lib/lean/App.olean"];

/** As a CI job's cache would: the files keep their times, and arrive later. */
async function copyOf(dir) {
  const copy = scratchDir();
  await sleep(600);
  cpSync(dir, copy, { recursive: true, preserveTimestamps: true });
  return copy;
}

for (const [run, retime] of [
  ["as Lake left it", () => {}],
  ["that took 10 ms", (setup, olean) => utimesSync(setup, new Date(), (statSync(olean).mtimeMs - 10) / 1000)],
  ["whose start no file shows", (setup) => rmSync(setup)],
]) {
  test(`a build ${run} is not uploaded once Lake is configured out of its weak arguments`, needsLean(33), async () => {
    const dir = await built(COMPUTED, "-Klax=1");
    await runLake(newMachine(), dir, "build", "-R");
    retime(join(dir, SETUP), join(dir, OLEAN));
    assert.deepEqual(await refusals(dir), ["unproven"]);
  });
}

for (const [event, change, expected] of [
  ["nothing has changed", (dir) => dir, []],
  ["the lakefile was edited", (dir) => replaceInFile(join(dir, "lakefile.lean"), "100000", "9"), ["unproven"]],
  ["Lake's options were deleted", (dir) => rmSync(join(dir, ".lake/config"), { recursive: true }), ["unproven"]],
  ["the folder was copied", copyOf, ["unproven"]],
]) {
  test(`computed weak arguments, when ${event}`, needsLean(33), async () => {
    const dir = await built(COMPUTED, "-Klax=1");
    assert.deepEqual(await refusals((await change(dir)) ?? dir), expected);
  });
}

const TRACED = 'moreLeanArgs = ["-DmaxHeartbeats=7000", "-Dweak.words=a, b"]\n';
const [DEEP, SHALLOW] = [900, 800].map((depth) => `weakLeanArgs = ["-DmaxRecDepth=${depth}"]\n`);

for (const [event, before, after, expected] of [
  ["are changed", DEEP + TRACED, SHALLOW + TRACED, ["untraced-input-changed"]],
  ["are removed", DEEP, "", ["untraced-input-changed"]],
  ["are added", TRACED, DEEP + TRACED, ["untraced-input-changed"]],
  ["stay through an edit", DEEP + TRACED, `${DEEP + TRACED}# a remark`, []],
]) {
  test(`stated weak arguments that ${event} are held against the trace, in a copy too`, needsLean(33), async () => {
    const dir = writeFiles(await built(toml(before)), toml(after));
    assert.deepEqual(await Promise.all([await copyOf(dir), dir].map(refusals)), [expected, expected]);
  });
}

test("a build folder that was moved in is held against weak arguments that are older", needsLean(33), async () => {
  const dir = await built({ ...toml(SHALLOW), ...SLOW });
  rmSync(join(dir, ".lake"), { recursive: true });
  renameSync(join(await built({ ...toml(DEEP), ...SLOW }), ".lake"), join(dir, ".lake"));
  assert.deepEqual(await refusals(dir), ["untraced-input-changed"]);
});

test("a build is unproven once the file that shows its start is gone", needsLean(33), async () => {
  const dir = await built(toml());
  rmSync(join(dir, SETUP));
  assert.deepEqual(await refusals(dir), ["unproven"]);
});

test(
  "a copy shows that its source was written after the build, and a new checkout does not count",
  needsLean(33),
  async () => {
    const copied = await copyOf(writeFiles(await built({ ...toml(), ...SLOW }), SLOW));
    assert.deepEqual(await refusals(copied), ["unproven"]);
    const checkedOut = writeFiles(await copyOf(await built({ ...toml(), ...SLOW })), SLOW);
    assert.deepEqual(await refusals(checkedOut), []);
  },
);

test("build compiles again what had other weak arguments", needsLean(33), async () => {
  const dir = writeFiles(await built(toml(DEEP)), toml(SHALLOW));
  assert.equal((await newMachine().run(dir, ["build"])).status, 0);
  assert.match(readFileSync(join(dir, ".lake/build/lib/lean/App.trace"), "utf8"), /maxRecDepth=800/);
});

const INCLUDER = { ...toml(), "App.lean": 'def text := include_str "data/a"\n', "data/a": "one", "other/a": "two" };
const linkTo = (target) => (dir) => {
  rmSync(join(dir, "data"), { recursive: true });
  symlinkSync(join(dir, target), join(dir, "data"), "junction");
};
function swapFolder(dir) {
  rmSync(join(dir, "data"), { recursive: true });
  renameSync(join(dir, "other"), join(dir, "data"));
}

for (const [event, change, expected] of [
  ["has a new neighbour", (dir) => writeFiles(dir, { "data/b": "" }), []],
  ["is reached by a new link", linkTo("other"), ["unproven"]],
  ["lies in a folder that was moved there", swapFolder, ["unproven"]],
  ["was copied with the build", copyOf, ["unproven"]],
]) {
  test(`an included file that ${event}`, needsLean(33), async () => {
    const dir = await built(INCLUDER);
    assert.deepEqual(await refusals((await change(dir)) ?? dir), expected);
  });
}

test("a copied build that read a variable is not uploaded", needsLean(33), async () => {
  const dir = await built({ ...toml(), "App.lean": '#eval IO.getEnv "MODE"\n' });
  assert.deepEqual(await refusals(await copyOf(dir)), ["unproven"]);
});
