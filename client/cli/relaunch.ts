// Under a limit on address space, Node needs a flag that it takes only as it starts. So the command starts itself again.
import { once } from "node:events";
import { constants } from "node:os";
import { addressSpaceLimit, BOUNDS_CHECK_FLAG, checksBounds } from "../support/address-space.js";

/** Holds the user's own NODE_OPTIONS in the second process. An executable takes Node's flags in no other way. */
const SAVED_OPTIONS = "LAKE_CACHE_SAVED_NODE_OPTIONS";

/** Returns the second process's exit status, or undefined if this process is to do the work. */
export async function relaunchIfLimited(): Promise<number | undefined> {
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
  const own = process.env.NODE_OPTIONS ?? "";
  const args = isSea() ? process.argv.slice(2) : [...process.execArgv, ...process.argv.slice(1)];
  const env = { ...process.env, [SAVED_OPTIONS]: own, NODE_OPTIONS: `${own} ${BOUNDS_CHECK_FLAG}` };
  const child = spawn(process.execPath, args, { stdio: "inherit", env });
  for (const name of ["SIGTERM", "SIGHUP"] as const) process.on(name, () => child.kill(name));
  // A terminal sends Ctrl-C to both processes, and a second one means "at once".
  process.on("SIGINT", () => process.stdin.isTTY || process.stderr.isTTY || child.kill("SIGINT"));
  const [status, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
  return status ?? 128 + constants.signals[signal];
}
