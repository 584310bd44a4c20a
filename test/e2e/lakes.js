// The two judges of a build folder, behind one face: the stand-in for Lake, and the real `lake` when there is one.
// Both take the options of the stand-in's `build`, and give sorted names.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync } from "node:fs";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean } from "../support/real-lake.js";
import { scratchDir } from "../support/scratch.js";
import { build, resolveDeps, wouldRebuild } from "../support/stand-in-lake/index.js";

export const standInLake = { name: "stand-in", testOptions: {}, build, wouldRebuild, resolveDeps };

export const realLake = {
  name: "real",
  lean: realLean,
  testOptions: needsLean(29),
  build: (dir, options) => ({ built: namesOf(runBuild(dir, options), (verb) => verb === "Built") }),
  /** Lake has no dry run, so it builds a copy. With `noBuild` it is quicker, and spares no importer of a stale module. */
  wouldRebuild(dir, options) {
    const copy = scratchDir();
    cpSync(dir, copy, { recursive: true, preserveTimestamps: true });
    return namesOf(runBuild(copy, options), (verb) => verb !== "Replayed");
  },
  resolveDeps: (dir) => assert.equal(runLake(dir, ["resolve-deps"]).status, 0),
};

export const LAKES = [standInLake, realLake];

/**
 * Lines of Lean that make a module's bytes depend on the `salt` of a real build. That stands for a build which is not
 * reproducible, so the function that reads it has a computed name, which lake-cache cannot see.
 */
export function saltedSource(name, isModule) {
  const unseen = 'local macro "unseen%" : term => pure (Lean.mkIdent (.str `IO "getEnv"))';
  const salt = `(unsafe unsafeBaseIO (unseen% "SALT_${name}")).getD ""`;
  const macro = `local macro "salt%" : term => pure (Lean.Syntax.mkStrLit (${salt}))`;
  return `${unseen}\n${macro}\n${isModule ? "@[expose] public " : ""}def ${name}.salt : String := salt%`;
}

/** Returns `{ name, verb }` for each module. One whose import failed has the verb "Ran". */
function runBuild(dir, { targets = [], rehash, noBuild, salt, salted = [] } = {}) {
  const flags = ["--verbose", ...(rehash ? ["--rehash"] : []), ...(noBuild ? ["--no-build"] : [])];
  const salts = Object.fromEntries(salted.map((name) => [`SALT_${name}`, salt]));
  const { stdout, stderr } = runLake(dir, ["build", ...flags, ...targets], salts);
  const jobs = [...(stdout + stderr).matchAll(/^\S+ \[\d+\/\d+\] (\w+) ([\w.]+)(?: \(.*\))?$/gm)];
  assert.ok(jobs.length > 0, `Lake came to no module:\n${stdout}${stderr}`);
  return jobs.map(([, verb, name]) => ({ name, verb }));
}

function runLake(cwd, args, more) {
  return spawnSync("lake", args, { cwd, encoding: "utf8", env: { ...createMachine({ lake: "real" }).env, ...more } });
}

const namesOf = (jobs, isWanted) =>
  jobs
    .filter(({ verb }) => isWanted(verb))
    .map(({ name }) => name)
    .sort();
