// What a run of `get` has to say of the file targets.

import { type FileChoice, fileKey } from "../kinds/file/plan-files.js";
import { planWantedFiles } from "../kinds/file/planner.js";
import type { FileTarget } from "../kinds/file/target.js";
import type { Restoration } from "../kinds/module/planner.js";

export interface MissedTarget {
  package: string;
  /** Its path from the package's folder. */
  target: string;
  /** Stable. */
  code: string;
  reason: string;
}

/** Each needed target is counted once, in `restored`, `upToDate`, `unconfirmed` or `missed`. */
export interface TargetFigures {
  restored: number;
  upToDate: number;
  unconfirmed: number;
  missed: MissedTarget[];
  needed: number;
  /** Those that were found, here or in the cache, and left alone. */
  unneeded: number;
}

/** Undefined for a miss. */
function fileStanding({ files }: Restoration, target: FileTarget, { result, reason }: FileChoice) {
  if (result === undefined) return undefined;
  if (reason !== undefined) return "unconfirmed";
  return files.written.has(target) || !result.inPlace ? "restored" : "upToDate";
}

/** `failure` is the server's, which explains what was not found. */
export function summariseFiles(run: Restoration, failure: { code: string } | undefined): TargetFigures {
  const { wanted } = planWantedFiles(run);
  const counts = { needed: wanted.size, unneeded: run.files.targets.size - wanted.size };
  const figures: TargetFigures = { restored: 0, upToDate: 0, unconfirmed: 0, missed: [], ...counts };
  for (const [target, choice] of wanted) {
    const standing = fileStanding(run, target, choice);
    const isUnknown = failure !== undefined && choice.reason?.code === "never-uploaded";
    const { code = "", message = "" } = (isUnknown ? NOT_ASKED : choice.reason) ?? {};
    if (standing !== undefined) figures[standing]++;
    else figures.missed.push({ package: target.package.name, target: target.name, code, reason: message });
  }
  return figures;
}

/** In milliseconds, of those that were timed. */
export function restoredLinkTimes(run: Restoration): number[] {
  return [...planWantedFiles(run).wanted].flatMap(([target, choice]) =>
    fileStanding(run, target, choice) === "restored" ? (choice.result?.entry?.body.buildMs ?? []) : [],
  );
}

const NOT_ASKED = { code: "server-failed", message: "the server failed before it was found" };

/** The keys that would have to stay for another checkout to get what this one would. */
export function fileKeys(run: Restoration): { targets: string[]; listings: string[] } {
  const { wanted } = planWantedFiles(run);
  const chosen = [...wanted].flatMap(([target, { result }]) => (result ? { target, result } : []));
  return {
    targets: chosen.map(({ target, result }) => result.entry?.body.key ?? fileKey(target, result)),
    listings: [...new Set(chosen.map(({ target }) => target.group.key))],
  };
}
