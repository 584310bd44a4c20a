// Lake takes no lock, so its processes are the only sign that it is at work in a workspace, for a terminal or an editor.

import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ancestors, isInside } from "../support/files.js";
import { hasLakefile } from "./config/find-root.js";
import { findProcess, listProcesses } from "./processes.js";

export interface RunningBuild {
  pid: number;
  /** Lake hashes each target once. What it has hashed since then, it takes to be so until it ends. */
  startedAt: number;
  /** The `.olean` files of the modules that Lean is compiling for it now. */
  compiling: string[];
}

/** `exe`, `test` and `lint` go on to run a program, and `serve` an editor's session. */
const ALWAYS_BUILDS = / (build|setup-file|query|update|resolve-deps)( |$)/;

/** `folders` are those of the workspace's packages. A Lake that has started this process is waiting for it, and is left out. */
export function findRunningBuilds(folders: string[]): RunningBuild[] {
  const all = listProcesses();
  const isHere = (path: string | undefined) => path !== undefined && folders.some((folder) => isInside(path, folder));
  const parentOf = new Map(all.map(({ pid, parent }) => [pid, parent]));
  const ours = new Set([process.pid]);
  for (const pid of ours) ours.add(parentOf.get(pid) ?? pid);

  return all.flatMap((lake) => {
    if (lake.name !== "lake" || ours.has(lake.pid)) return [];
    const children = all.filter(({ parent }) => parent === lake.pid);
    const compiling = children.flatMap((child) => {
      const olean = child.name === "lean" ? / -o (.+?\.olean)( |$)/.exec(child.commandLine())?.[1] : undefined;
      return olean === undefined ? [] : resolve(child.cwd() ?? "/", olean);
    });
    // Until it has started its program, a Lake that was asked for one is fetching or building.
    const isAtWork = ALWAYS_BUILDS.test(lake.commandLine()) || children.every(({ name }) => name === "git");
    const isInRoot = folders.includes(nearestPackage(lake.cwd()) ?? "");
    return compiling.some(isHere) || (isInRoot && isAtWork)
      ? { pid: lake.pid, startedAt: lake.startedAt, compiling }
      : [];
  });
}

const nearestPackage = (cwd: string | undefined) => (cwd === undefined ? undefined : ancestors(cwd).find(hasLakefile));

const POLL_MS = 100;

export async function waitForEnd(builds: RunningBuild[], signal: AbortSignal | undefined, patienceMs = Infinity) {
  const deadline = Date.now() + patienceMs;
  while (Date.now() < deadline && builds.some(({ pid }) => findProcess(pid)))
    await sleep(POLL_MS, undefined, { signal });
}
