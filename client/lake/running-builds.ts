// Lake takes no lock, so its processes are the only sign that it is at work in a workspace, for a terminal or an editor.

import { realpathSync } from "node:fs";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { attempt } from "../support/attempt.js";
import { isInside } from "../support/files.js";
import { parseLakeArgs, splitOffDir } from "./arguments.js";
import { findProcess, type ListedProcess, listProcesses } from "./processes.js";

export interface RunningBuild {
  pid: number;
  /** Lake hashes each target once. What it has hashed since then, it takes to be so until it ends. */
  startedAt: number;
  /** The `.olean` files of the modules that Lean is compiling for it now. */
  compiling: string[];
}

/** Whether it has gone on to the program that it was asked to run, and so has ended its own work. */
function hasHandedOver(command: string | undefined, children: ListedProcess[]): boolean {
  if (command === "serve" || command === "env") return children.some(({ name }) => name !== "git");
  const isExecutable = (child: ListedProcess) => /[\\/]build[\\/]bin[\\/]/.test(child.words()[0] ?? "");
  return (
    ["exe", "exec", "test", "lint"].includes(command ?? "") && children.length === 1 && children.every(isExecutable)
  );
}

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
      const olean = child.name === "lean" ? / -o (.+?\.olean)( |$)/.exec(child.words().join(" "))?.[1] : undefined;
      return olean === undefined ? [] : resolve(child.cwd() ?? "/", olean);
    });
    const [{ dir = ".", rest }, cwd] = [splitOffDir(lake.words().slice(1)), lake.cwd()];
    const isAtWork = !hasHandedOver(parseLakeArgs(rest).targets[0], children);
    const isInRoot = cwd !== undefined && folders.includes(attempt(() => realpathSync.native(resolve(cwd, dir))) ?? "");
    return compiling.some(isHere) || (isInRoot && isAtWork)
      ? { pid: lake.pid, startedAt: lake.startedAt, compiling }
      : [];
  });
}

const POLL_MS = 100;

export async function waitForEnd(builds: RunningBuild[], signal: AbortSignal | undefined, patienceMs = Infinity) {
  const deadline = Date.now() + patienceMs;
  while (Date.now() < deadline && builds.some(({ pid }) => findProcess(pid)))
    await sleep(POLL_MS, undefined, { signal });
}
