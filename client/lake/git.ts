import { findOnPath, runSync } from "./program.js";

/** What git prints, without the last line break. Undefined if it fails, or is not installed. */
export function askGit(cwd: string, args: string[], env = process.env): string | undefined {
  const git = findOnPath("git", env);
  const result = git === undefined ? undefined : runSync(git, args, { cwd, env });
  return result?.status === 0 ? result.stdout.toString().replace(/\n$/, "") : undefined;
}
