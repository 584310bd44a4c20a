// Has Lake build some modules whose imports are built, and tells of each as soon as its trace is whole.

import { type ModuleTarget, withImports } from "../kinds/module/target.js";
import type { Lake } from "../lake/workspace.js";
import { layoutOf } from "../model/target.js";
import { attempt } from "../support/attempt.js";
import { LakeCacheError } from "../support/errors.js";
import { readStamp, stampsText } from "../support/stamp.js";

const POLL_MS = 30;

export interface BatchResult {
  succeeded: boolean;
  /** What the lakefile and the targets other than modules have logged. No trace may hold it for Lake to show again. */
  messages: string[];
}

/** Throws if Lake was stopped. What modules log is dropped: the build that ends the job shows it. */
export async function compileBatch(
  lake: Lake,
  root: string,
  targets: ModuleTarget[],
  env: NodeJS.ProcessEnv,
  onBuilt: (target: ModuleTarget) => void,
): Promise<BatchResult> {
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
  const args = ["build", ...(lake.args?.failFlags ?? []), ...names];
  const result = await lake.run(args, root, { env }).finally(() => clearInterval(timer));
  look(true);
  if (result.status > 1) throw new LakeCacheError("lake-failed", `Lake ended with status ${result.status}.`);
  const modules = new Set(withImports(targets).map(({ name }) => name));
  return {
    succeeded: result.status === 0,
    messages: [result.stderr, result.stdout].flatMap((text) => otherMessages(text, modules)),
  };
}

/** Lake prints a heading such as `⚠ [2/5] Built NAME (1s)` above each job's log. */
function otherMessages(output: string, modules: Set<string>): string[] {
  let isModules = false;
  return output.split("\n").filter((line) => {
    const heading = /^\S+ \[\d+\/\d+\] (?:\(Optional\) )?\w+ (.*?)(?: \([^)]*\))?\s*$/.exec(line)?.[1];
    if (heading !== undefined) isModules = modules.has(heading);
    return !isModules && /^(warning|info): /.test(line);
  });
}
