// What a build's file times prove must not depend on how fast the machine is.
import assert from "node:assert/strict";
import { appendFileSync, cpSync, existsSync, readFileSync, renameSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { scratchDir } from "../support/scratch.js";
import { moduleFiles } from "../support/stand-in-lake/index.js";
import { builtProject, codes, inspect } from "./projects.js";

/** Longer than a tick of the file system's clock. */
const PAUSE_MS = 25;

/** Gives a module's files the times of a run of Lean that took `runMs`. */
async function retime(dir, name, runMs) {
  await sleep(runMs + PAUSE_MS);
  const { outputs, trace } = moduleFiles(dir, name);
  const [setup, end] = [outputs.c.replace(/c$/, "setup.json"), Date.now()];
  if (existsSync(setup)) utimesSync(setup, new Date(end - runMs), new Date(end - runMs));
  for (const path of [...Object.values(outputs), trace]) utimesSync(path, new Date(end), new Date(end));
  await sleep(PAUSE_MS);
}

async function projectBuiltIn(runMs, lean) {
  const dir = builtProject({ lean, modules: { A: [], B: ["A"] } });
  for (const name of ["A", "B"]) await retime(dir, name, runMs);
  return dir;
}

const writeAgain = (path) => writeFileSync(path, readFileSync(path));
const verdicts = async (dir) => Object.values(await inspect(dir)).map(({ record }) => record.verdict);

for (const [runMs, lean] of [
  [100, "4.33.0"],
  [10, "4.33.0"],
  [0, "4.33.0"],
  [100, "4.21.0"],
]) {
  test(`Lean ${lean}, ${runMs} ms: a build is unproven once its source or an import has been written`, async () => {
    const [untouched, source, imported, moved] = await Promise.all([1, 2, 3, 4].map(() => projectBuiltIn(runMs, lean)));
    writeAgain(moduleFiles(source, "B").source);
    writeAgain(moduleFiles(imported, "A").trace);
    const { olean } = moduleFiles(moved, "A").outputs;
    cpSync(olean, `${olean}.kept`, { preserveTimestamps: true });
    renameSync(`${olean}.kept`, olean);
    assert.deepEqual(await verdicts(moved), ["sound", "unproven"]);
    assert.deepEqual(await verdicts(untouched), ["sound", "sound"]);
    assert.deepEqual(await verdicts(source), ["sound", "unproven"]);
    assert.deepEqual(await verdicts(imported), ["sound", "unproven"]);
  });

  test(`Lean ${lean}, ${runMs} ms: an importer is not blamed for damage to its import`, async () => {
    const dir = await projectBuiltIn(runMs, lean);
    appendFileSync(moduleFiles(dir, "A").outputs.olean, "more");
    assert.match(codes(await inspect(dir)).B, /^(import|inputs)-/);
  });
}

for (const runMs of [100, 10]) {
  test(`a build of ${runMs} ms against a damaged import stays stale once that is mended`, async () => {
    const [dir, home] = [await projectBuiltIn(runMs, "4.33.0"), scratchDir()];
    const { olean } = moduleFiles(dir, "A").outputs;
    const right = readFileSync(olean);
    appendFileSync(olean, "more");
    await retime(dir, "B", runMs);
    await inspect(dir, { home });
    writeFileSync(olean, right);
    assert.deepEqual(codes(await inspect(dir, { home })), { A: "fresh", B: "edited-while-built" });
  });
}

test("where a trace hides the weak arguments, a build is unproven once the lakefile has been written", async () => {
  const [untouched, dir] = await Promise.all([1, 2].map(() => projectBuiltIn(100, "4.15.0")));
  assert.deepEqual(await verdicts(untouched), ["sound", "sound"]);
  writeAgain(join(dir, "lakefile.toml"));
  assert.deepEqual(await verdicts(dir), ["unproven", "unproven"]);
});

test("a build time is given only for a run that a copy could not have mimicked", async () => {
  assert.equal((await inspect(await projectBuiltIn(100, "4.33.0"))).A.record.buildMs, 100);
  assert.equal((await inspect(await projectBuiltIn(10, "4.33.0"))).A.record.buildMs, undefined);
});
