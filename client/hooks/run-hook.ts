// What a git hook does. It hands `get` to a process of its own and waits for that only briefly, so that a quick
// restore is over when git returns, and a slow one holds up nobody.

import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { lockFolder } from "../checkout/lock.js";
import { findUnfetched, restorePackage, settingsForReading } from "../commands/get.js";
import { findRoots } from "../lake/config/find-root.js";
import { askGit } from "../lake/git.js";
import { savedLogin } from "../settings/logins.js";
import type { RunOptions } from "../settings/run-options.js";
import { attempt } from "../support/attempt.js";
import { describeError } from "../support/errors.js";
import { readText, replaceFile } from "../support/files.js";
import { listSome } from "../support/list-some.js";
import { readHookCache } from "./git-hooks.js";

/** How long git is kept waiting. */
const FOREGROUND_MS = 2000;
/** A rebase that replays nothing tells no hook of its end, and takes less than this. */
const SHORT_REBASE_MS = 3000;

/** Each worktree has its own. */
function placesOf(cwd: string) {
  const gitDir = resolve(cwd, askGit(cwd, ["rev-parse", "--git-dir"]) ?? ".git");
  const folder = join(gitDir, "lake-cache");
  const isRebasing = () => ["rebase-merge", "rebase-apply"].some((name) => existsSync(join(gitDir, name)));
  return { folder, log: join(folder, "log"), latest: join(folder, "latest"), isRebasing };
}

/** `self` starts this client. Returns the lines to show: the problems that have not been shown yet. */
export async function startFromHook(hook: string, args: string[], self: string[]): Promise<string[]> {
  if (hook === "post-checkout" && args[0] === args[1]) return [];
  const { folder, log, latest, isRebasing } = placesOf(".");
  // Git runs `post-rewrite` once, when the rebase has all but ended.
  const awaitsRebase = hook !== "post-rewrite" && isRebasing();
  const turn = randomBytes(8).toString("hex");
  mkdirSync(folder, { recursive: true });
  replaceFile(latest, turn);

  const output = openSync(log, "a");
  const [program = "", ...start] = self;
  const child = spawn(program, [...start, "hook", awaitsRebase ? "after-rebase" : "restore", turn], {
    detached: true,
    stdio: ["ignore", output, output],
    windowsHide: true,
  });
  closeSync(output);
  const ended = once(child, "exit").then(() => true);
  const hasEnded = !awaitsRebase && (await Promise.race([ended, sleep(FOREGROUND_MS, false, { ref: false })]));
  child.unref();
  if (awaitsRebase) return [];

  const problems = new Set(readFileSync(log, "utf8").split("\n").filter(Boolean));
  writeFileSync(log, "");
  return [
    ...problems,
    ...(hasEnded ? [] : ["Still restoring builds, in the background. Lake may be started meanwhile."]),
  ];
}

/** Of the hooks that pile up behind a slow one, only the latest does anything. */
export async function restoreForHook(turn: string, awaitsRebase: boolean, options: RunOptions): Promise<void> {
  // A commit can hold a folder that looks like a bare repository, whose settings name programs for git to run.
  process.env.GIT_CONFIG_PARAMETERS =
    `${process.env.GIT_CONFIG_PARAMETERS ?? ""} 'safe.bareRepository=explicit'`.trim();
  const { folder, latest, isRebasing } = placesOf(".");
  const deadline = Date.now() + SHORT_REBASE_MS;
  while (awaitsRebase && isRebasing()) {
    if (Date.now() > deadline) return;
    await sleep(100);
  }
  const lock = await lockFolder(folder, options);
  try {
    if (readText(latest) !== turn) return;
    // This commit may have no Lean project yet.
    for (const cwd of attempt(() => findRoots(".", true)) ?? []) {
      await restoreQuietly({ ...options, cwd }).catch((error) => options.onWarning?.(describeError(error)));
    }
  } finally {
    lock.release();
  }
}

/** Checking out a stranger's branch must neither run its code nor call on a server of its choosing. */
async function restoreQuietly(options: RunOptions): Promise<void> {
  const { url, name } = readHookCache(".");
  const how = { ...options, runsProjectCode: false, ...(url && { fallback: { url, name } }) };
  const { server, env } = settingsForReading(how);
  if (server && !server.namedByUser && server.url !== url && savedLogin(server.url, env) === undefined) {
    options.onWarning?.(
      `This commit names another server, ${server.url}. If you trust it, run \`lake-cache init --hooks\` again.`,
    );
    return;
  }
  const { modules } = await restorePackage({ ...how, offline: server === undefined });
  const unfetched = findUnfetched(modules);
  if (unfetched.length > 0)
    options.onWarning?.(`A hook fetches no dependency. Run \`lake-cache get\` for ${listSome(unfetched)}.`);
}
