// An editor starts Lake at any time. Lake looks at a target only when its turn comes, so a build that is restored
// before then just saves it the work. But Lake hashes each target once: if one that it has accepted is then replaced,
// Lean compiles importers against the new files under the old hashes. So while Lake is at work here:
//  - a target that it is building, or may have accepted, is left to it;
//  - if the sources have changed since it began, or since this run read them, the run starts again once it has ended.

import { findRunningBuilds, type RunningBuild, waitForEnd } from "../lake/running-builds.js";
import type { Lake, Workspace } from "../lake/workspace.js";
import { layoutOf, type Target } from "../model/target.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Planner, Step } from "./kinds.js";
import type { Run } from "./run.js";

/** Ends a run that must wait for these builds, and then read the project afresh. */
class LakeInTheWay extends Error {
  constructor(
    readonly builds: RunningBuild[],
    /** What they are doing, in words that follow "which". */
    readonly doing: string,
    /** After this long, the run starts again even if they go on. */
    readonly patienceMs?: number,
  ) {
    super(`Lake ${doing}.`);
  }
}

/** Calls `attempt` until no Lake is in its way. */
export async function yieldingToLake<Value>(options: RunOptions, attempt: () => Promise<Value>): Promise<Value> {
  let announced = "";
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof LakeInTheWay)) throw error;
      const pids = error.builds.map(({ pid }) => pid).join(", ");
      if (pids !== "" && pids !== announced)
        options.onNote?.(`Waiting for Lake (process ${pids}), which ${error.doing}. Stop it to go on at once.`);
      announced = pids;
      await waitForEnd(error.builds, options.signal, error.patienceMs);
    }
  }
}

const buildsIn = ({ packages }: Workspace) => findRunningBuilds(packages.map(({ dir }) => dir));

/** Call it before deleting a build, or having another program replace one. */
export function requireIdleLake(workspace: Workspace, doing = "may be using builds that have to be removed"): void {
  const builds = buildsIn(workspace);
  if (builds.length > 0) throw new LakeInTheWay(builds, doing);
}

/**
 * A Lake that runs only while no other does. Two that fetch one dependency delete each other's clone, and two that
 * build one target race. The other may do the work meanwhile, so `patienceMs` can have the run look again.
 */
export function besideNoLake(lake: Lake, doing: string, patienceMs?: number): Lake {
  return {
    ...lake,
    run(args, root, extras) {
      const builds = findRunningBuilds([root]);
      if (builds.length > 0) throw new LakeInTheWay(builds, doing, patienceMs);
      return lake.run(args, root, extras);
    },
  };
}

export const fetchingAlone = (lake: Lake) => besideNoLake(lake, "is using or fetching the dependencies", 1000);

/** Lake reads no source this soon after its process has started. */
const START_UP_MS = 50;

/** The steps that must be left to a running Lake. Throws `LakeInTheWay` if none of the plan can be relied on. */
export function findContested(planner: Planner, steps: Step[], run: Run): Step[] {
  const builds = run.ownsLake ? [] : buildsIn(run.workspace);
  if (builds.length === 0) return [];
  const replaced = steps.flatMap(({ target }) => (replacesBuild(target, run) ? target : []));
  const editedAt = replaced.length > 0 ? planner.lastEditBelow(replaced) : 0;
  const older = builds.filter(({ startedAt }) => startedAt + START_UP_MS < editedAt);
  if (older.length > 0 || editedAt > run.startedAt) throw new LakeInTheWay(older, "began before the sources changed");
  const [compiling, accepted] = [new Set(builds.flatMap((it) => it.compiling)), planner.listAccepted()];
  const isCompiling = (target: Target) => compiling.has(Object.values(layoutOf(target).outputs)[0] ?? "");
  return steps.filter(({ target }) => accepted.has(target) || isCompiling(target));
}

const replacesBuild = (target: Target, { records, written }: Run) =>
  records.find(target) !== undefined && !written.has(target);

/** Less than Lake takes to start and reach its first module. */
const WATCH_MS = 150;

/** Tells of a Lake that starts on other sources while builds are being replaced. Returns the way to stop watching. */
export function watchForLake(planner: Planner, steps: Step[], run: Run, onFound: (error: unknown) => void) {
  const replacing = steps.filter(({ target }) => replacesBuild(target, run));
  function look(): void {
    try {
      findContested(planner, replacing, run);
    } catch (error) {
      onFound(error);
    }
  }
  const timer = replacing.length > 0 ? setInterval(look, WATCH_MS) : undefined;
  return () => clearInterval(timer);
}
