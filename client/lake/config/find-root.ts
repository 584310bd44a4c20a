import { existsSync, readdirSync, realpathSync } from "node:fs";
import { join, relative } from "node:path";
import { usageError } from "../../support/errors.js";
import { ancestors, isInside } from "../../support/files.js";
import { PROJECT_FILE } from "./project-file.js";

const SEARCH_DEPTH = 3;

/** The folder of the package that `cwd` is in, or else of the only package a little below it. */
export function findRoot(cwd: string): string {
  const [only, ...others] = findPackages(cwd);
  if (only === undefined || others.length > 0) throw noProject(cwd, only === undefined ? [] : [only, ...others]);
  return only;
}

/** The same, but at the top of a repository, or beside a `lake-cache.toml`, all the packages below it. */
export function findRoots(cwd: string): string[] {
  const roots = findPackages(cwd);
  const isTop = [".git", PROJECT_FILE].some((name) => existsSync(join(cwd, name)));
  return isTop && roots.length > 1 ? roots : [findRoot(cwd)];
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
