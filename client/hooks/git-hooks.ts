// Writes and removes the lines in git's hooks that run `get`. The lines are the same on every machine, since a hooks
// folder may be tracked or serve many repositories. They do nothing without this clone's own settings.

import { existsSync, lstatSync, mkdirSync, readFileSync, renameSync, rmdirSync, statSync, symlinkSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { askGit } from "../lake/git.js";
import { attempt } from "../support/attempt.js";
import { LakeCacheError, usageError } from "../support/errors.js";
import { isInside, namesIn, readText, removeFile, replaceFile } from "../support/files.js";

const HOOKS = ["post-checkout", "post-merge", "post-rewrite"] as const;
export type HookName = (typeof HOOKS)[number];

/**
 * A link, or a hook that is no shell script, moves to a folder with this ending beside its own, and is run from there.
 * That folder links to the rest of the hooks' files, so a hook keeps its name and finds its neighbours.
 */
const ASIDE = ".before-lake-cache";
/** In a hooks folder outside the clone: the clones that use our lines there. */
const USERS_FILE = "lake-cache-clones";
const OUR_LINES = /^# lake-cache begins.*\n(?:.*\n)*?# lake-cache ends\.\r?\n/m;
const SHEBANG = "#!/bin/sh\n";
const CHAIN = `earlier="$(dirname "$0")${ASIDE}/$(basename "$0")"\n[ ! -x "$earlier" ] || exec "$earlier" "$@"\n`;

const exists = (path: string) => lstatSync(path, { throwIfNoEntry: false }) !== undefined;

/** Git also runs the first for a checkout of single files, and the last for an amended commit. */
const CONDITIONS = { "post-checkout": '[ "$3" = 1 ] && ', "post-merge": "", "post-rewrite": '[ "$1" = rebase ] && ' };

const linesFor = (
  hook: HookName,
) => `# lake-cache begins: restores builds. \`lake-cache init --no-hooks\` removes these lines.
if ${CONDITIONS[hook]}lake_cache=$(git config --local lake-cache.command); then
  (eval "$lake_cache hook ${hook}" '"$@"') </dev/null || echo 'lake-cache: the hook failed. Run "lake-cache init --hooks" again.' >&2
fi
# lake-cache ends.
`;

/** What the user agreed to with `init --hooks`. */
export interface HookSettings {
  /** For a shell: how to start this client, which an editor's git may not have on its PATH. */
  command: string;
  url?: string;
  name?: string;
}

/** `isTracked`: the hooks are files of the repository, so the change is one to commit. */
export function installHooks(cwd: string, settings: HookSettings): { folder: string; isTracked: boolean } {
  const folder = hooksFolder(cwd);
  mkdirSync(folder, { recursive: true });
  for (const hook of HOOKS) {
    const path = join(folder, hook);
    let script = readScript(path)?.replace(OUR_LINES, "");
    if (script === undefined && exists(path)) moveAside(folder, hook);
    script ??= SHEBANG + (exists(join(folder + ASIDE, hook)) ? CHAIN : "");
    // Before the rest, which may end with `exit` or `exec`.
    writeScript(
      path,
      script.replace("\n", () => `\n${linesFor(hook)}`),
    );
  }
  countUsers(cwd, folder, true);
  askGit(cwd, ["config", "--local", "--remove-section", "lake-cache"]);
  for (const [name, value] of Object.entries(settings)) {
    if (value !== undefined && askGit(cwd, ["config", "--local", `lake-cache.${name}`, value]) === undefined)
      throw new LakeCacheError("git-failed", "Git cannot change this clone's settings.", {
        hint: "Check that .git/config is yours to write.",
      });
  }
  return { folder, isTracked: Boolean(askGit(cwd, ["ls-files", "--", folder])) };
}

function moveAside(folder: string, hook: HookName): void {
  const aside = folder + ASIDE;
  if (exists(join(aside, hook)))
    throw usageError(
      "already-set",
      `Both ${join(folder, hook)} and ${join(aside, hook)} exist.`,
      "Merge or remove one, and run this again.",
    );
  mkdirSync(aside, { recursive: true });
  renameSync(join(folder, hook), join(aside, hook));
  for (const name of namesIn(folder).filter((it) => !HOOKS.includes(it as HookName)))
    attempt(() => symlinkSync(join("..", basename(folder), name), join(aside, name)));
}

/** Adds or removes this clone. Returns how many clones use a folder that lies outside them, or else 0. */
function countUsers(cwd: string, folder: string, isUser: boolean): number {
  const [clone = "", top = clone] = ["--git-common-dir", "--show-toplevel"].map((it) =>
    resolve(cwd, askGit(cwd, ["rev-parse", it]) ?? ""),
  );
  if (isInside(folder, clone) || isInside(folder, top)) return 0;
  const path = join(folder, USERS_FILE);
  const others = (readText(path) ?? "").split("\n").filter((it) => it !== clone && existsSync(it));
  const users = isUser ? [...others, clone] : others;
  if (users.length > 0) replaceFile(path, `${users.join("\n")}\n`);
  else removeFile(path);
  return users.length;
}

/** Leaves each hook as it was before, unless another clone uses it. */
export function removeHooks(cwd: string): void {
  const folder = hooksFolder(cwd);
  askGit(cwd, ["config", "--local", "--remove-section", "lake-cache"]);
  if (countUsers(cwd, folder, false) > 0) return;
  for (const hook of HOOKS) {
    const [path, earlier] = [join(folder, hook), join(folder + ASIDE, hook)];
    const script = readScript(path);
    if (script === undefined || !OUR_LINES.test(script)) continue;
    const rest = script.replace(OUR_LINES, "");
    if (rest === SHEBANG + CHAIN && exists(earlier)) renameSync(earlier, path);
    else if (rest === SHEBANG || rest === SHEBANG + CHAIN) removeFile(path);
    else writeScript(path, rest);
  }
  if (HOOKS.some((hook) => exists(join(folder + ASIDE, hook)))) return;
  for (const path of namesIn(folder + ASIDE).map((name) => join(folder + ASIDE, name)))
    if (lstatSync(path).isSymbolicLink()) removeFile(path);
  attempt(() => rmdirSync(folder + ASIDE));
}

export function readHookCache(cwd: string): Omit<HookSettings, "command"> {
  const read = (name: string) => askGit(cwd, ["config", "--local", `lake-cache.${name}`]);
  return { url: read("url"), name: read("name") };
}

/** It follows `core.hooksPath`, and a worktree has its main checkout's. */
function hooksFolder(cwd: string): string {
  const folder = askGit(cwd, ["rev-parse", "--git-path", "hooks"]);
  if (folder === undefined)
    throw usageError("no-repository", `Git finds no repository in ${resolve(cwd)}.`, "Run this in a clone.");
  if (statSync(resolve(cwd, folder), { throwIfNoEntry: false })?.isDirectory() !== false) return resolve(cwd, folder);
  throw usageError(
    "no-hooks",
    `core.hooksPath is ${folder}, which is no folder.`,
    "Unset it, or run `lake-cache get` yourself.",
  );
}

/** Its bytes, one to a character. Undefined unless it is a shell script that git runs and that is this folder's own. */
function readScript(path: string): string | undefined {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile() || (process.platform !== "win32" && (stats.mode & 0o100) === 0)) return undefined;
  const text = readFileSync(path, "latin1");
  return /^#!.*[/ ](?:ba|da|k|z)?sh(?: .*)?\r?\n/.test(text) ? text : undefined;
}

function writeScript(path: string, script: string): void {
  replaceFile(path, Buffer.from(script, "latin1"), statSync(path, { throwIfNoEntry: false })?.mode ?? 0o777);
}
