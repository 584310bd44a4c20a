// One run of `get`: what it has learnt so far, and the plan that follows from that. Whatever changes the first calls
// `replan`, so at the end the plan describes the disk.

import type { Records } from "../../checkout/records.js";
import { pendingFetch } from "../../lake/config/pins.js";
import type { Package, Reason } from "../../lake/workspace.js";
import type { OpenedEntry } from "../../remote/entries.js";
import type { RunOptions } from "../../settings/run-options.js";
import type { Outcome } from "../../sync/restore.js";
import type { RestoreFault } from "../../sync/restore-worker.js";
import { emptyFileRestoration, type FileRestoration, findFilesOnDisk } from "../file/planner.js";
import type { OpenProject } from "../open-project.js";
import type { InspectOptions } from "./disk/verify.js";
import { inspectOnDisk, readOnDisk } from "./on-disk.js";
import { checkableTargets, makePlan, type Plan, type Situation } from "./plan.js";
import { hasKeys, type KeyedModule, type ModuleTarget } from "./target.js";

export interface Restoration extends Situation {
  project: OpenProject;
  records: Records;
  plan: Plan;
  /** The targets that a cache could help with. */
  cacheable: KeyedModule[];
  /** Packages that are left to Lake, and why. */
  setAside: Map<Package, Reason>;
  /** Every entry under a target's key, refused ones too. Absent until it was looked up. */
  entries: Map<ModuleTarget, OpenedEntry[]>;
  /** The targets restored so far. */
  written: Set<ModuleTarget>;
  /** Why a target's chosen archive could not be used. */
  faults: Map<ModuleTarget, RestoreFault>;
  /** The unconfirmed targets that have been checked as they are now. */
  checked: Set<ModuleTarget>;
  files: FileRestoration;
}

/** Before anyone was asked, the plan is to keep what is on disk. */
export async function startRestoration(project: OpenProject, records: Records, options: RunOptions) {
  const { workspace, modules: targets } = project;
  const setAside = new Map<Package, Reason>();
  for (const owner of workspace.packages) {
    const reason = pendingFetch(owner);
    if (reason !== undefined) setAside.set(owner, reason);
  }
  const cacheable = targets.filter(hasKeys).filter((target) => !setAside.has(target.package));
  const onDisk = await readOnDisk(workspace, cacheable, inspecting(records, options));
  const situation: Situation = { targets, onDisk, offered: new Map(), atPin: new Set() };
  const learnt = {
    entries: new Map(),
    written: new Set<ModuleTarget>(),
    faults: new Map(),
    checked: new Set<ModuleTarget>(),
  };
  const run: Restoration = {
    ...situation,
    ...learnt,
    project,
    records,
    cacheable,
    setAside,
    plan: makePlan(situation),
    files: emptyFileRestoration(project.files),
  };
  findFilesOnDisk(run);
  return run;
}

export function replan(run: Restoration): void {
  run.plan = makePlan(run);
}

/** For when another program has written in the build folders. */
export async function rereadDisk(run: Restoration, options: RunOptions): Promise<void> {
  run.onDisk = await readOnDisk(run.project.workspace, run.cacheable, inspecting(run.records, options));
  run.checked.clear();
  replan(run);
}

export function unsettledTargets({ cacheable, plan }: Restoration): KeyedModule[] {
  return cacheable.filter((target) => !plan.choices.get(target)?.confirmed);
}

/** Settles the unconfirmed builds that are in place, by their traces, and else by asking Lake. */
export async function checkUnconfirmed(run: Restoration, options: RunOptions): Promise<void> {
  const { workspace, lake } = run.project;
  const targets = checkableTargets(run.targets, run.plan).filter(hasKeys);
  // The traces that were there from the start have been read already.
  if (targets.every((target) => run.checked.has(target)) || (lake === undefined && run.written.size === 0)) return;
  const inspected = await inspectOnDisk(workspace, targets, {
    ...inspecting(run.records, options),
    lake,
    quickly: true,
  });
  for (const target of targets) {
    const found = inspected.get(target);
    if (found === undefined) run.onDisk.delete(target);
    else run.onDisk.set(target, found);
    run.checked.add(target);
  }
  replan(run);
}

/** A result is tried once: it is then on disk, or of no use. */
export function applyOutcomes(run: Restoration, outcomes: Outcome[]): void {
  for (const outcome of outcomes) {
    const { target, result, entry } = outcome.step;
    run.offered.set(target, run.offered.get(target)?.filter((other) => other.entry !== entry) ?? []);
    if ("record" in outcome) {
      run.onDisk.set(target, { record: outcome.record, result: { ...result, inPlace: true }, wrongHashFiles: [] });
      run.written.add(target);
      run.checked.delete(target);
    } else {
      run.faults.set(target, outcome.fault);
      if (outcome.fault === "cannot-write") run.onDisk.delete(target);
    }
  }
  replan(run);
}

/** For when the server has failed: forgets every result that is not on disk. */
export function dropOffers(run: Restoration): void {
  run.offered.clear();
  run.files.offered.clear();
  run.files.listings = undefined;
  replan(run);
}

function inspecting(records: Records, { onProgress }: RunOptions): InspectOptions {
  return { records, onProgress: (done, total) => onProgress?.({ phase: "checking", done, total, bytes: 0 }) };
}
