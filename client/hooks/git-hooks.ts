// Writes and removes the lines in git's hooks that run `get`. The lines are the same on every machine, since a hooks
// folder may be tracked or serve many repositories. They do nothing without this clone's own settings.

import { lstatSync, mkdirSync, readFileSync, renameSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { askGit } from "../lake/git.js";
import { LakeCacheError, usageError } from "../support/errors.js";
import { removeFile, replaceFile } from "../support/files.js";

const HOOKS = ["post-checkout", "post-merge", "post-rewrite"] as const;
export type HookName = (typeof HOOKS)[number];

/** A hook that is no shell script moves to its name with this ending, and is run from there. */
const ASIDE = ".before-lake-cache";
const OUR_LINES = /^# lake-cache begins.*\n(?:.*\n)*?# lake-cache ends\.\r?\n/m;
const SHEBANG = "#!/bin/sh\n";
const CHAIN = `[ ! -x "$0${ASIDE}" ] || exec "$0${ASIDE}" "$@"\n`;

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

/** Returns the hooks' folder. */
export function installHooks(cwd: string, settings: HookSettings): string {
  const folder = hooksFolder(cwd);
  mkdirSync(folder, { recursive: true });
  for (const hook of HOOKS) {
    const path = join(folder, hook);
    let script = readScript(path)?.replace(OUR_LINES, "");
    if (script === undefined && lstatSync(path, { throwIfNoEntry: false })) {
      if (lstatSync(path + ASIDE, { throwIfNoEntry: false }))
        throw usageError(
          "already-set",
          `Both ${path} and ${path}${ASIDE} exist.`,
          "Merge or remove one, and run this again.",
        );
      renameSync(path, path + ASIDE);
    }
    script ??= SHEBANG + (lstatSync(path + ASIDE, { throwIfNoEntry: false }) ? CHAIN : "");
    // Before the rest, which may end with `exit` or `exec`.
    writeScript(
      path,
      script.replace("\n", () => `\n${linesFor(hook)}`),
    );
  }
  askGit(cwd, ["config", "--local", "--remove-section", "lake-cache"]);
  for (const [name, value] of Object.entries(settings)) {
    if (value !== undefined && askGit(cwd, ["config", "--local", `lake-cache.${name}`, value]) === undefined)
      throw new LakeCacheError("git-failed", "Git cannot change this clone's settings.", {
        hint: "Check that .git/config is yours to write.",
      });
  }
  return folder;
}

/** Leaves each hook as it was before. */
export function removeHooks(cwd: string): string {
  const folder = hooksFolder(cwd);
  askGit(cwd, ["config", "--local", "--remove-section", "lake-cache"]);
  for (const path of HOOKS.map((hook) => join(folder, hook))) {
    const script = readScript(path);
    if (script === undefined || !OUR_LINES.test(script)) continue;
    const rest = script.replace(OUR_LINES, "");
    if (rest === SHEBANG + CHAIN && lstatSync(path + ASIDE, { throwIfNoEntry: false })) renameSync(path + ASIDE, path);
    else if (rest === SHEBANG || rest === SHEBANG + CHAIN) removeFile(path);
    else writeScript(path, rest);
  }
  return folder;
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
