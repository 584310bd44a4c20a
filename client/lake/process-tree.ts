// Lake passes no signal on, so ending it alone would leave each `lean` running. A process group of its own would take
// it out of the terminal's reach, and out of that of whoever kills the whole job. So its descendants are looked up.

import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { findProcess, listProcesses } from "./processes.js";

const PATIENCE_MS = 1000;
const POLL_MS = 50;

/** Ends a process and all that it has started. Those that ignore SIGTERM are killed a second later. */
export async function endProcessTree(root: number): Promise<void> {
  if (process.platform === "win32") {
    const taskkill = join(process.env.SystemRoot ?? "C:\\Windows", "System32", "taskkill.exe");
    if (
      spawnSync(taskkill, ["/pid", String(root), "/t", "/f"], {
        windowsHide: true,
        env: { SystemRoot: process.env.SystemRoot },
      }).status !== 0
    )
      send(root);
    return;
  }
  let left = freeze([root]);
  for (const signal of ["SIGTERM", "SIGCONT"] as const) for (const pid of left) send(pid, signal);
  for (const deadline = Date.now() + PATIENCE_MS; left.length > 0 && Date.now() < deadline; ) {
    await sleep(POLL_MS);
    left = left.filter((pid) => findProcess(pid) !== undefined);
  }
  for (const pid of freeze(left)) send(pid, "SIGKILL");
}

/** Stops these and their descendants from the top down, so that none can start another unseen. Returns them all. */
function freeze(roots: number[]): number[] {
  const frozen = new Set<number>();
  for (let next = roots; next.length > 0; ) {
    for (const pid of next) {
      send(pid, "SIGSTOP");
      frozen.add(pid);
    }
    next = listProcesses().flatMap(({ pid, parent }) => (frozen.has(parent) && !frozen.has(pid) ? pid : []));
  }
  return [...frozen];
}

function send(pid: number, signal: NodeJS.Signals = "SIGTERM"): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It has ended already.
  }
}
