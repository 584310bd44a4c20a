import { findOnPath, runSync } from "./program.js";

const MAX_OUTPUT_BYTES = 512 * 1024 * 1024;

/** What git prints. Undefined if it fails, or is not installed. */
export function readFromGit(cwd: string, args: string[], env = process.env, input?: string): Buffer | undefined {
  const git = findOnPath("git", env);
  const result = git === undefined ? undefined : runSync(git, args, { cwd, env, input, maxBuffer: MAX_OUTPUT_BYTES });
  return result?.status === 0 ? result.stdout : undefined;
}

/** The same as text, without the last line break. */
export function askGit(cwd: string, args: string[], env = process.env): string | undefined {
  return readFromGit(cwd, args, env)?.toString().replace(/\n$/, "");
}
