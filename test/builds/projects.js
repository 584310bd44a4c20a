// Projects built by the stand-in for Lake, and ways to spoil and inspect them.
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { openRecords } from "#client/checkout/records.js";
import { inspectBuilds } from "#client/kinds/module/disk/verify.js";
import { loadProject } from "#client/kinds/project.js";
import { scratchDir } from "../support/scratch.js";
import { build, moduleFiles, writeProject } from "../support/stand-in-lake/index.js";
import { standInCommand } from "../support/stand-in-lake/programs.js";

export const CHAIN = { A: [], B: ["A", "Lean", "A"], C: ["B"], Other: [] };

export function builtProject(description) {
  const dir = writeProject({ modules: CHAIN, ...description });
  build(dir);
  return dir;
}

export function load(cwd, { home = scratchDir(), env = {} } = {}) {
  return loadProject({ cwd, targets: [], packages: [], lake: undefined, home, readOnly: false, env });
}

/** Each module's `LocalBuild`, by name. */
export async function inspect(dir, { only, env, home = scratchDir(), ...options } = {}) {
  const { workspace, modules } = await load(dir, { home, env });
  const records = openRecords({ home, root: workspace.root, readOnly: false });
  const targets = only ? modules.filter(({ name }) => only.includes(name)) : modules;
  const builds = await inspectBuilds(workspace, targets, { records, ...options });
  records.save();
  return Object.fromEntries([...builds].map(([module, local]) => [module.name, local]));
}

/** The reason's code for each module, or "fresh". */
export function codes(builds) {
  return Object.fromEntries(Object.entries(builds).map(([name, { state, reason }]) => [name, reason?.code ?? state]));
}

/** A `Lake` that keeps the arguments of each run in `calls`. */
export function standInLake() {
  const calls = [];
  const [program, script] = standInCommand("lake");
  const run = async (args, cwd) => {
    calls.push(args);
    return spawnSync(program, [script, ...args], { cwd, encoding: "utf8" });
  };
  return { calls, run };
}

export function editTrace(dir, name, change) {
  const { trace } = moduleFiles(dir, name);
  writeFileSync(trace, JSON.stringify(change(JSON.parse(readFileSync(trace, "utf8")))));
}

/** What is left of a trace that went through Mathlib's cache. */
export const withoutInputs = ({ schemaVersion, depHash, outputs }) => ({ schemaVersion, depHash, outputs });

export function replaceInFile(path, from, to) {
  writeFileSync(path, readFileSync(path, "utf8").replaceAll(from, to));
}
