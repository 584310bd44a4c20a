import { join } from "node:path";
import { loadProject } from "#client/kinds/project.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

export const LAKEFILE = 'name = "demo"\n[[lean_lib]]\nname = "Demo"\n';

/** A package on disk: `files` over a toolchain and a lakefile. A null leaves a file out. */
export function project(files = {}) {
  const lakefile = "lakefile.lean" in files ? null : LAKEFILE;
  const all = { "lean-toolchain": "leanprover/lean4:v4.24.0\n", "lakefile.toml": lakefile, ...files };
  return writeFiles(scratchDir(), Object.fromEntries(Object.entries(all).filter(([, content]) => content !== null)));
}

/** The same files, moved into a folder. */
export function under(folder, files) {
  return Object.fromEntries(Object.entries(files).map(([name, content]) => [`${folder}/${name}`, content]));
}

export const rev = (digit) => String(digit).repeat(40);

export function gitEntry(name, digit = 1, more = {}) {
  return { type: "git", name, rev: rev(digit), url: `https://git.invalid/${name}`, subDir: null, ...more };
}

export const pathEntry = (name, dir, more = {}) => ({ type: "path", name, dir, ...more });

export const manifest = (...packages) => JSON.stringify({ version: "1.1.0", packagesDir: ".lake/packages", packages });

/** `loadProject` without Lake and without this machine's environment, plus views by module name. */
export async function load(cwd, { env, ...request } = {}) {
  const defaults = { targets: [], packages: [], lake: undefined, home: scratchDir(), readOnly: false };
  const loaded = await loadProject({ cwd, ...defaults, ...request, env: { ELAN_HOME: join(cwd, "no-elan"), ...env } });
  const byName = (pick) =>
    Object.fromEntries(loaded.modules.map((module) => [module.name, pick(module)]).filter(([, value]) => value));
  return {
    ...loaded,
    names: loaded.modules.map(({ name }) => name).sort(),
    module: byName((module) => module),
    key: byName((module) => module.keys?.key),
    problems: byName((module) => module.problem?.code),
  };
}

export const keysOf = async (files, request) => (await load(project(files), request)).key;

/** The names whose keys differ. */
export function changed(before, after) {
  return Object.keys({ ...before, ...after })
    .filter((name) => before[name] !== after[name])
    .sort();
}

/** A `Lake` that answers with `respond(args)`, and keeps the `calls`. */
export function scriptedLake(respond) {
  const calls = [];
  async function run(args) {
    calls.push(args);
    return { status: 0, stdout: "", stderr: "", ...respond(args) };
  }
  return { calls, run, translate: (_, output) => run(["translate-config", "toml", output]) };
}
