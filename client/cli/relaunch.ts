// Under a limit on address space, Node needs a flag that it takes only as it starts. So the command starts itself again.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { constants } from "node:os";
import type { Writable } from "node:stream";
import { addressSpaceLimit, BOUNDS_CHECK_FLAG, checksBounds } from "../support/address-space.js";

/** Holds the user's own NODE_OPTIONS in the second process. An executable takes Node's flags in no other way. */
const SAVED_OPTIONS = "LAKE_CACHE_SAVED_NODE_OPTIONS";

/**
 * Set when file descriptor 3 is a pipe that brings more variables, as a JSON object. The system shows other
 * programs the environment that a process started with, so this command and the Action's watcher get secrets this way.
 */
const PIPED_VARIABLES = "LAKE_CACHE_PIPED_VARIABLES";
const PIPE_FD = 3;

/** Returns the second process's exit status, or undefined if this process is to do the work. */
export async function relaunchIfLimited(): Promise<number | undefined> {
  if (process.env[PIPED_VARIABLES]) {
    delete process.env[PIPED_VARIABLES];
    Object.assign(process.env, JSON.parse(readFileSync(PIPE_FD, "utf8")));
  }
  const saved = process.env[SAVED_OPTIONS];
  if (saved !== undefined) {
    // Lake may run another Node, which need not know the flag.
    delete process.env[SAVED_OPTIONS];
    if (saved === "") delete process.env.NODE_OPTIONS;
    else process.env.NODE_OPTIONS = saved;
    return undefined;
  }
  if (checksBounds || addressSpaceLimit() === Infinity) return undefined;
  if (!process.allowedNodeEnvironmentFlags.has(BOUNDS_CHECK_FLAG)) return undefined;

  const { spawn } = await import("node:child_process");
  const { isSea } = await import("node:sea");
  const { SECRET_VARIABLE } = await import("../lake/program.js");
  const own = process.env.NODE_OPTIONS ?? "";
  const args = isSea() ? process.argv.slice(2) : [...process.execArgv, ...process.argv.slice(1)];
  const variables = (areSecret: boolean) =>
    Object.fromEntries(Object.entries(process.env).filter(([name]) => SECRET_VARIABLE.test(name) === areSecret));
  const added = { [PIPED_VARIABLES]: "1", [SAVED_OPTIONS]: own, NODE_OPTIONS: `${own} ${BOUNDS_CHECK_FLAG}` };
  const env = { ...variables(false), ...added };
  const child = spawn(process.execPath, args, { stdio: ["inherit", "inherit", "inherit", "pipe"], env });
  const pipe = child.stdio[PIPE_FD] as Writable;
  // The exit status tells of a process that ended before it read the pipe.
  pipe.on("error", () => {}).end(JSON.stringify(variables(true)), () => pipe.destroy());
  for (const name of ["SIGTERM", "SIGHUP"] as const) process.on(name, () => child.kill(name));
  // A terminal sends Ctrl-C to both processes, and a second one means "at once".
  process.on("SIGINT", () => process.stdin.isTTY || process.stderr.isTTY || child.kill("SIGINT"));
  const [status, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
  return status ?? 128 + constants.signals[signal];
}
