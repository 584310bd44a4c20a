// "The whole repository" is the input of whatever may read any file: all the files that git does not ignore, or for a
// git dependency its pin. Outside git it is the workspace's folder, and the package's.

import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { readFromGit } from "../../lake/git.js";
import type { Package, Workspace } from "../../lake/workspace.js";
import { isInside, portableRelative, walkFiles } from "../../support/files.js";
import { memoise } from "../../support/memoise.js";
import { readStamp } from "../../support/stamp.js";
import { combine, type Hashed, type InputHasher, isLitter, lastDeletion, timeless } from "./hasher.js";

export interface Repositories {
  hash(owner: Package): Hashed;
  /** The files and folders there that git ignores, besides Lake's own. A fresh clone has none of them. */
  listIgnored(owner: Package): string[];
  /** Those files, and the names of those folders, which may be huge. Undefined if there are none. */
  hashIgnored(owner: Package): Hashed | undefined;
}

export function openRepositories(workspace: Workspace, hasher: InputHasher, env: NodeJS.ProcessEnv): Repositories {
  const { root, packages } = workspace;
  const outputs = [join(root, "lake-manifest.json"), ...packages.flatMap(({ libDir, irDir }) => [libDir, irDir])];

  const git = (cwd: string, ...args: string[]) => readFromGit(cwd, args, env)?.toString().split("\0").filter(Boolean);

  /** Undefined unless git tracks the package. It may merely lie below a repository, such as one of a home folder. */
  const topOf = memoise(({ dir }: Package) => {
    const up = git(dir, "ls-files", "-z", "--", "lakefile.*")?.length
      ? git(dir, "rev-parse", "--show-cdup")
      : undefined;
    return up && resolve(dir, up.join().trim());
  });

  function listWithGit(top: string, ...flags: string[]): string[] {
    const names = git(top, "ls-files", "-z", "--others", "--exclude-standard", "--exclude=.lake", ...flags);
    if (names === undefined) throw Object.assign(new Error(`git cannot list the files of ${top}`), { code: "EGIT" });
    const paths = names.filter((name) => !name.split("/").some(isLitter)).map((name) => resolve(top, name));
    return [...new Set(paths)].filter((path) => !outputs.some((output) => isInside(path, output))).sort();
  }

  function listWithoutGit(top: string): string[] {
    const paths: string[] = [];
    walkFiles(
      top,
      (name, dir) => !isLitter(name) && !outputs.includes(join(dir, name)),
      (path) => paths.push(path),
    );
    return paths;
  }

  function hashFiles(top: string, paths: string[]): Hashed {
    const all = combine(paths.map((path) => [portableRelative(top, path), hasher.hash(path)]));
    all.changedMs = Math.max(all.changedMs, lastDeletion(top, paths));
    hasher.save();
    return all;
  }

  const hashRepository = memoise((top: string) => hashFiles(top, listWithGit(top, "--cached")));
  const hashFolder = memoise((top: string) => hashFiles(top, listWithoutGit(top)));

  const listIgnored = memoise((owner: Package) => {
    const top = topOf(owner);
    // A pin does not cover the files that a dependency's checkout has gained.
    const flags = owner.git === undefined ? [["--ignored"]] : [["--ignored"], []];
    return top === undefined
      ? []
      : flags.flatMap((it) => listWithGit(top, "--directory", "--no-empty-directory", ...it)).filter(existsSync);
  });

  return {
    hash(owner) {
      if (owner.git !== undefined) return timeless(owner.git.rev);
      const top = topOf(owner);
      if (top !== undefined) return hashRepository(top);
      return isInside(owner.dir, root)
        ? hashFolder(root)
        : combine([root, owner.dir].map((it) => ["", hashFolder(it)]));
    },
    listIgnored,
    hashIgnored: memoise((owner: Package) => {
      const paths = owner.git === undefined ? listIgnored(owner) : [];
      const hashOne = (path: string) => (readStamp(path) ? hasher.hash(path) : undefined);
      return paths.length === 0 ? undefined : combine(paths.map((it) => [portableRelative(root, it), hashOne(it)]));
    }),
  };
}
