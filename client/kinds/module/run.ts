// The modules in one run of `get`: what it has learnt so far, and the plan that follows from that. Whatever changes the
// first calls `replan`, so at the end the plan describes the disk.
import type { Package } from "../../lake/workspace.js";
import type { ServerResult } from "../../model/build.js";
import type { Run } from "../../sync/run.js";
import type { OpenProject } from "../open-project.js";
import type { InspectOptions } from "./disk/verify.js";
import { inspectOnDisk, readOnDisk } from "./on-disk.js";
import { checkableTargets, makePlan, type Plan, type Situation } from "./plan.js";
import { hasKeys, type KeyedModule, type ModuleTarget } from "./target.js";

export interface ModuleRun extends Run, Situation {
  project: OpenProject;
  plan: Plan;
  /** When `onDisk` began to be read. */
  readAt: number;
  /** The targets that a cache could help with. */
  cacheable: KeyedModule[];
  /** Every entry under a target's key, refused ones too. Absent until it was looked up. */
  entries: Map<ModuleTarget, ServerResult[]>;
  /** The unconfirmed targets that have been checked as they are now. */
  checked: Set<ModuleTarget>;
  /** The packages that Lake has tried to download in this run, whether or not anything came. */
  triedDownloads: Set<Package>;
}

/** Before anyone was asked, the plan is to keep what is on disk. */
export async function startModuleRun(project: OpenProject, run: Run): Promise<ModuleRun> {
  const { workspace, modules: targets } = project;
  const cacheable = targets.filter(hasKeys).filter((target) => !run.setAside.has(target.package));
  const readAt = Date.now();
  const onDisk = await readOnDisk(workspace, cacheable, inspecting(run));
  const situation: Situation = { targets, onDisk, offered: new Map(), atPin: new Set() };
  return {
    ...run,
    ...situation,
    project,
    readAt,
    cacheable,
    plan: makePlan(situation),
    entries: new Map(),
    checked: new Set(),
    triedDownloads: new Set(),
  };
}

export function replan(run: ModuleRun): void {
  run.plan = makePlan(run);
}

/** For when another program has written in the build folders. */
export async function rereadDisk(run: ModuleRun): Promise<void> {
  run.readAt = Date.now();
  run.onDisk = await readOnDisk(run.workspace, run.cacheable, inspecting(run));
  run.checked.clear();
  replan(run);
}

export function unsettledTargets({ cacheable, plan }: ModuleRun): KeyedModule[] {
  return cacheable.filter((target) => !plan.choices.get(target)?.confirmed);
}

/** Settles the unconfirmed builds that are in place, by their traces, and else by asking Lake. */
export async function checkUnconfirmed(run: ModuleRun): Promise<void> {
  const { workspace, lake } = run.project;
  const targets = checkableTargets(run.targets, run.plan).filter(hasKeys);
  // The traces that were there from the start have been read already.
  if (targets.every((target) => run.checked.has(target)) || (lake === undefined && run.written.size === 0)) return;
  const inspected = await inspectOnDisk(workspace, targets, { ...inspecting(run), lake, quickly: true });
  for (const target of targets) {
    const found = inspected.get(target);
    if (found === undefined) run.onDisk.delete(target);
    else run.onDisk.set(target, found);
    run.checked.add(target);
  }
  replan(run);
}

function inspecting({ records, options: { onProgress } }: Run): InspectOptions {
  return { records, onProgress: (done, total) => onProgress?.({ phase: "checking", done, total, bytes: 0 }) };
}
