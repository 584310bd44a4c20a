// Has Lake build some modules whose imports are built, and tells of each as soon as its trace is whole.

import type { ModuleTarget } from "../kinds/module/target.js";
import type { Lake } from "../lake/workspace.js";
import { layoutOf } from "../model/target.js";
import { attempt } from "../support/attempt.js";
import { readStamp, stampsText } from "../support/stamp.js";

const POLL_MS = 30;

/** Returns whether Lake succeeded. What it prints is dropped: the build that ends the job shows it again. */
export async function compileBatch(
  lake: Lake,
  root: string,
  targets: ModuleTarget[],
  env: NodeJS.ProcessEnv,
  onBuilt: (target: ModuleTarget) => void,
): Promise<boolean> {
  const stampOfTrace = (target: ModuleTarget) => {
    const stamp = attempt(() => readStamp(layoutOf(target).traces.trace));
    return stamp?.[0] ? stampsText([stamp]) : "";
  };
  const watched = new Map(targets.map((target) => [target, { before: stampOfTrace(target), last: "" }]));
  function look(hasEnded: boolean): void {
    for (const [target, seen] of watched) {
      const now = stampOfTrace(target);
      // Lake writes a trace in place, so it must have stood still for a moment.
      if (now !== "" && now !== seen.before && (hasEnded || now === seen.last)) {
        watched.delete(target);
        onBuilt(target);
      }
      seen.last = now;
    }
  }
  const timer = setInterval(() => look(false), POLL_MS);
  const names = targets.map((target) => `@${target.package.name}/+${target.name}`);
  const { status } = await lake.run(["build", ...names], root, { env }).finally(() => clearInterval(timer));
  look(true);
  return status === 0;
}
