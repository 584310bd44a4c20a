// A git repository of the caller's, which real Lake builds.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { createMachine } from "../../test/support/commands.js";
import { scratchDir } from "../../test/support/scratch.js";

/** What Lake and git need from the caller to build a project that is not ours. */
const PASSED_ON = /^(ELAN_|LAKE_NO_CACHE$|MATHLIB_|GIT_CONFIG_|GIT_ALLOW_PROTOCOL$)/;

/** Undefined if `path` is no repository. */
export function repositoryAt(path) {
  const project = path && resolve(process.env.INIT_CWD ?? ".", path);
  return project && existsSync(join(project, ".git")) ? project : undefined;
}

export function machineWithLake(server, env) {
  const passedOn = Object.fromEntries(Object.entries(process.env).filter(([name]) => PASSED_ON.test(name)));
  return createMachine({ server, lake: "real", env: { ...passedOn, ...env } });
}

export const git = (cwd, ...args) => execFileSync("git", args, { cwd, encoding: "utf8" }).trim();

export function cloneAt(project, commit, isShallow) {
  const dir = scratchDir();
  if (isShallow) {
    git(dir, "init", "--quiet");
    git(dir, "fetch", "--quiet", "--depth=1", project, commit);
  } else {
    git(dir, "clone", "--quiet", "--no-checkout", "--shared", project, ".");
  }
  git(dir, "checkout", "--quiet", commit);
  return dir;
}
