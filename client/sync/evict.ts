// Takes builds out of the checkout that Lake would accept and must not: those that this run does not trust, and those
// that are known to be wrong.

import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { removeBuild } from "../checkout/install.js";
import { traceDigest } from "../checkout/records.js";
import { forgetArtifacts } from "../lake/artifact-cache.js";
import { FAULTS } from "../lake/traces/faults.js";
import { parseTrace } from "../lake/traces/trace.js";
import type { Reason } from "../lake/workspace.js";
import type { BuildRecord } from "../model/record.js";
import { layoutOf, type Target } from "../model/target.js";
import { adoptedScopeOf, type Trust, whyNotUse } from "../model/trust.js";
import { attempt } from "../support/attempt.js";
import { isInside, removeFile } from "../support/files.js";
import { requireIdleLake } from "./beside-lake.js";
import { keepBuilds } from "./keep.js";
import type { Planner } from "./kinds.js";
import type { Run } from "./run.js";

/** It goes by the records, so it also finds what lies outside the targets that were asked for. */
export async function evictDistrusted(run: Run, planners: Planner[], trust: Trust): Promise<void> {
  if (findDistrusted(run, planners, trust).size === 0) return;
  if (!run.isDryRun) requireIdleLake(run.workspace);
  // This also records what Lake has built on them, while their origins are still there to inherit.
  if (!run.isDryRun) for (const planner of planners) await keepBuilds(planner.listKeepable([]), run);
  const distrusted = findDistrusted(run, planners, trust);
  for (const planner of planners) planner.forget(new Set(distrusted.keys()));
  if (run.isDryRun) return;
  removeBuilds([...distrusted.keys()], run);
  for (const [target, reason] of [...distrusted].slice(0, 1)) {
    const others = distrusted.size > 1 ? `, and ${distrusted.size - 1} more that must not be used` : "";
    run.options.onNote?.(`Removed the build of ${target.name}, which ${reason.message}${others}.`);
  }
}

function findDistrusted({ workspace, records }: Run, planners: Planner[], trust: Trust): Map<Target, Reason> {
  const distrusted = new Map<Target, Reason>();
  for (const owner of workspace.packages) {
    for (const [name, record] of records.allOf(owner)) {
      const mixed = record.verdict === "mixed-imports" ? FAULTS.mixedImports.reason : undefined;
      const reason = record.isRemoved ? undefined : (mixed ?? whyNotUse(record, trust, "checkout"));
      for (const target of reason ? planners.flatMap((it) => it.targetOf(owner, name, record) ?? []) : []) {
        const text = readTrace(target);
        if (reason && text !== undefined && traceDigest(text) === record.traceDigest) distrusted.set(target, reason);
        // Its build is gone, and nothing more must inherit from it.
        else if (text === undefined) records.set(target, { ...record, isRemoved: true });
      }
    }
  }
  return distrusted;
}

/** A record's name may be anybody's text, so a path that leaves its package has no trace. */
function readTrace(target: Target): string | undefined {
  const [path, { dir, libDir }] = [resolve(layoutOf(target).traces.trace), target.package];
  return isInside(path, dir) || isInside(path, libDir) ? attempt(() => readFileSync(path, "utf8")) : undefined;
}

/** Deletes these, so that Lake makes them again. */
export function removeBuilds(
  targets: Target[],
  { workspace, settings, records }: Pick<Run, "workspace" | "settings" | "records">,
): void {
  // Their traces' hashes stay the same, so Lake's artifact cache would bring them back.
  const depHashes = targets.flatMap((target) => parseTrace(readTrace(target) ?? "")?.depHash ?? []);
  forgetArtifacts(workspace, depHashes, settings.env);
  for (const target of targets) {
    const record = records.find(target);
    const layout = layoutOf(target, record?.files);
    // Lake must not accept this build even if an editor keeps the rest of it in place.
    removeFile(layout.traces.trace);
    if (record !== undefined) records.set(target, { ...record, isRemoved: true });
    attempt(() => removeBuild(layout));
  }
}

/** Lets a scope that is being promoted supply every build that is not trusted yet, whatever the checkout has. */
export function forgetUnpromotable({ workspace, records }: Run, planners: Planner[], trust: Trust): void {
  const isSettled = ({ origin, archive }: BuildRecord) =>
    adoptedScopeOf(origin, trust) ? archive !== undefined : origin.type !== "compiled";
  const others = workspace.packages.flatMap((owner) =>
    [...records.allOf(owner)].flatMap(([name, record]) =>
      isSettled(record) ? [] : planners.flatMap((it) => it.targetOf(owner, name, record) ?? []),
    ),
  );
  for (const planner of planners) planner.forget(new Set(others));
}
