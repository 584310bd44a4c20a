// What the build folder has to offer, in the terms of a plan, and what a plan teaches its records.

import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Records } from "../../checkout/records.js";
import { outputPath, outputStems } from "../../lake/outputs.js";
import type { Workspace } from "../../lake/workspace.js";
import { attempt } from "../../support/attempt.js";
import { removeFile } from "../../support/files.js";
import { readStamp } from "../../support/stamp.js";
import { candidateOnDisk } from "./candidate.js";
import { uncheckedHashFiles } from "./disk/hash-files.js";
import { isUntouched } from "./disk/read-build.js";
import { type InspectOptions, inspectBuilds, type LocalBuild } from "./disk/verify.js";
import type { OnDisk, Plan } from "./plan.js";
import { importBuildsHere } from "./select.js";
import type { KeyedModule, ModuleTarget } from "./target.js";

/** A target that was accepted under its key, and whose files are untouched since, costs only a `stat` for each. */
export async function readOnDisk(
  workspace: Workspace,
  targets: KeyedModule[],
  options: InspectOptions,
): Promise<Map<ModuleTarget, OnDisk>> {
  const onDisk = new Map<ModuleTarget, OnDisk>();
  const unknown: KeyedModule[] = [];
  for (const target of targets) {
    const record = options.records.find(target);
    const stems = outputStems(target);
    if (record?.accepted?.key === target.keys.key && isUntouched(record, stems)) {
      const { build, importBuilds } = record.accepted;
      onDisk.set(target, {
        record,
        result: candidateOnDisk(target, record, { build, importBuilds, isCertain: true }),
        wrongHashFiles: [],
      });
      if (uncheckedHashFiles(record, stems).length > 0) unknown.push(target);
    } else if (existsSync(outputPath(stems, "trace"))) {
      unknown.push(target);
    }
  }
  const inspected = await inspectOnDisk(workspace, unknown, options);
  for (const target of unknown) {
    const [accepted, found] = [onDisk.get(target), inspected.get(target)];
    if (found === undefined) onDisk.delete(target);
    else onDisk.set(target, accepted ? { ...found, result: accepted.result, fault: undefined } : found);
  }
  return onDisk;
}

/** Those of `targets` that have all their files, judged afresh. */
export async function inspectOnDisk(
  workspace: Workspace,
  targets: KeyedModule[],
  options: InspectOptions,
): Promise<Map<ModuleTarget, OnDisk>> {
  const builds = await inspectBuilds(workspace, targets, options);
  const onDisk = new Map<ModuleTarget, OnDisk>();
  for (const target of targets) {
    const local = builds.get(target);
    if (local === undefined || local.state === "missing") continue;
    const { record, wrongHashFiles, ownFault: fault } = local;
    onDisk.set(target, { record, wrongHashFiles, fault, result: resultOf(target, local, builds) });
  }
  return onDisk;
}

function resultOf(target: KeyedModule, local: LocalBuild, builds: Map<ModuleTarget, LocalBuild>) {
  if (local.state === "missing") return undefined;
  const { record, build, ownFault } = local;
  // Built against other imports than those on disk, it may yet fit the ones that a cache has.
  const hasOtherImports = ownFault?.cause === "imports";
  if (ownFault?.state === "stale" && !hasOtherImports) return undefined;
  const importBuilds = target.imports.map(({ module }) =>
    hasOtherImports ? null : ((module && builds.get(module)?.build) ?? null),
  );
  return candidateOnDisk(target, record, { build, importBuilds, hasOtherImports, isCertain: ownFault === undefined });
}

/** Records what was confirmed, so that the next run need not judge it, and clears what would mislead Lake. */
export function adoptPlan(onDisk: Map<ModuleTarget, OnDisk>, { choices }: Plan, records: Records): void {
  for (const [target, { wrongHashFiles }] of onDisk) {
    const [choice, record, keys] = [choices.get(target), records.find(target), target.keys];
    if (!choice?.result?.inPlace || record === undefined) continue;
    wrongHashFiles.forEach(removeFile);
    if (!choice.confirmed || !keys?.isComplete) continue;
    const importBuilds = importBuildsHere(target, choice.result, choices);
    const accepted = { key: keys.key, build: choice.build, importBuilds };
    if (record.accepted && JSON.stringify(accepted) === JSON.stringify(record.accepted)) continue;
    record.accepted = accepted;
    records.set(target, record);
  }
}

const SETTINGS_FILES = ["lakefile.lean", "lakefile.toml", "lake-manifest.json", "lean-toolchain"];

/** When the last of these modules' sources changed, or of the workspace's settings. */
export function lastEdit({ root }: Workspace, targets: ModuleTarget[]): number {
  const now = Date.now();
  const changedAt = (path: string) => attempt(() => readStamp(path))?.[2];
  const times = [
    ...SETTINGS_FILES.map((name) => changedAt(join(root, name)) ?? 0),
    ...targets.map(({ sourcePath }) => changedAt(sourcePath) ?? now),
  ];
  // A file server's clock may be ahead, and such a time would stay later than any start.
  return times.reduce((latest, time) => (time > latest && time <= now ? time : latest), 0);
}
