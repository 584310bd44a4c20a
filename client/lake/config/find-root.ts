import { existsSync, readdirSync, realpathSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { usageError } from "../../support/errors.js";
import { ancestors, isInside } from "../../support/files.js";
import { askGit } from "../git.js";
import { PROJECT_FILE } from "./project-file.js";

const SEARCH_DEPTH = 2;

/** The folder of the package that `cwd` is in, or else of the only package a little below it. */
export function findRoot(cwd: string): string {
  const [only, ...others] = findPackages(cwd);
  if (only === undefined || others.length > 0) throw noProject(cwd, only === undefined ? [] : [only, ...others]);
  return only;
}

/**
 * The same, but at the top of a repository, or beside a `lake-cache.toml`, all the packages below it. A package inside
 * another is often a test's, so it counts only `withNested`, and if it has been built or set up.
 */
export function findRoots(cwd: string, withNested = false): string[] {
  const isTop = [".git", PROJECT_FILE].some((name) => existsSync(join(cwd, name)));
  if (!isTop || (hasLakefile(cwd) && !withNested)) return [findRoot(cwd)];
  const start = realpathSync.native(cwd);
  const listed = askGit(start, ["ls-files", "-z", "--", ":(glob)**/lakefile.lean", ":(glob)**/lakefile.toml"]) ?? "";
  const tracked = listed.split("\0").flatMap((path) => (path === "" ? [] : resolve(start, dirname(path))));
  const all = [...new Set([...findPackages(cwd), ...tracked.filter(hasLakefile)])].sort();
  const isInUse = (dir: string) => withNested && [".lake", PROJECT_FILE].some((name) => existsSync(join(dir, name)));
  const roots = all.filter((dir) => isInUse(dir) || !all.some((other) => other !== dir && isInside(dir, other)));
  return roots.length > 0 ? roots : [findRoot(cwd)];
}

function findPackages(cwd: string): string[] {
  if (!existsSync(cwd)) throw usageError("no-project", `There is no folder ${cwd}.`, "Check the path.");
  const start = realpathSync.native(cwd);
  const above = ancestors(start).filter(hasLakefile);
  // A dependency that Lake has checked out is built as a part of the workspace around it.
  const host = above.findLast((dir) => [".lake", "lake-packages"].some((name) => isInside(start, join(dir, name))));
  const root = host ?? above[0];
  return root === undefined ? packagesBelow(start, SEARCH_DEPTH).sort() : [root];
}

function noProject(cwd: string, below: string[]): Error {
  const start = realpathSync.native(cwd);
  const choices = below.slice(0, 5).map((dir) => relative(start, dir));
  return usageError(
    "no-project",
    `There is no lakefile.toml or lakefile.lean in ${start} or above it.`,
    `Run lake-cache in a Lean project${choices.length > 0 ? `, such as ${choices.join(" or ")}` : ""}.`,
  );
}

/** The top of the git checkout that holds this folder. */
export const findRepository = (dir: string) => ancestors(dir).find((it) => existsSync(join(it, ".git")));

export function hasLakefile(dir: string): boolean {
  return existsSync(join(dir, "lakefile.lean")) || existsSync(join(dir, "lakefile.toml"));
}

function packagesBelow(dir: string, depth: number): string[] {
  if (hasLakefile(dir)) return [dir];
  if (depth === 0) return [];
  try {
    return readdirSync(dir, { withFileTypes: true })
      .filter((entry) => entry.isDirectory() && !entry.name.startsWith(".") && entry.name !== "node_modules")
      .flatMap((entry) => packagesBelow(join(dir, entry.name), depth - 1));
  } catch {
    return [];
  }
}
