// What a `get` has saved, and what its misses will cost, by the times that builds took where they were observed.
import { LIMITS } from "../../protocol/limits.js";
import type { Miss } from "../kinds/module/compare-history.js";
import type { Restoration } from "../kinds/module/planner.js";
import type { ModuleTarget } from "../kinds/module/target.js";
import { restoredLinkTimes } from "./summarise-files.js";

export interface TimeSaved {
  /** How long the restored targets took to build, added up. Absent if none of them was timed. */
  savedSeconds?: number;
  /** With `savedSeconds`: how many restored targets it leaves out, because they were not timed. */
  untimed?: number;
}

export function timeSaved(run: Restoration, restored: ModuleTarget[]): TimeSaved {
  const { plan, onDisk } = run;
  const times = restored.flatMap(
    (target) => plan.choices.get(target)?.result?.entry?.body.buildMs ?? onDisk.get(target)?.record.buildMs ?? [],
  );
  const all = [...times, ...restoredLinkTimes(run)];
  if (all.length === 0) return {};
  const savedSeconds = Math.min(all.reduce((sum, ms) => sum + ms) / 1000, LIMITS.savedSeconds);
  return { savedSeconds, untimed: restored.length - times.length };
}

/** How long another build of a missed target took, if this run has come across one that was timed. */
export function costOfMiss(run: Restoration, target: ModuleTarget, miss: Miss): { seconds?: number } {
  const entries = [
    ...(run.entries.get(target) ?? []),
    ...(run.offered.get(target) ?? []).flatMap((it) => it.entry ?? []),
  ];
  const ms =
    run.records.find(target)?.buildMs ??
    miss.buildMs ??
    entries.find(({ body }) => body.buildMs !== undefined)?.body.buildMs;
  return ms === undefined ? {} : { seconds: ms / 1000 };
}
