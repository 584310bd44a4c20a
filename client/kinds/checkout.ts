// Hands the two kinds of target to the pipeline. Modules come first, since files are made from them.

import type { Watch } from "../checkout/evidence.js";
import type { Records } from "../checkout/records.js";
import { checkoutProblems } from "../lake/config/pins.js";
import { type Target, targetId } from "../model/target.js";
import type { Checkout, Shareable, ShareOptions } from "../sync/kinds.js";
import type { Run } from "../sync/run.js";
import { keepableFiles } from "./file/keepable.js";
import { listingUploads } from "./file/listings.js";
import { fitModulesToLibraries } from "./file/loaded-by-modules.js";
import { filePlanner } from "./file/planner.js";
import { startFileRun } from "./file/run.js";
import { shareableFiles } from "./file/shareable.js";
import { surveyFiles } from "./file/survey.js";
import { isFile } from "./file/target.js";
import { keepableModules } from "./module/keepable.js";
import { readOnDisk } from "./module/on-disk.js";
import { modulePlanner } from "./module/planner.js";
import { startModuleRun } from "./module/run.js";
import { shareableModules } from "./module/shareable.js";
import { hasKeys, isModule, type ModuleTarget, withImports } from "./module/target.js";
import type { OpenProject } from "./open-project.js";

export async function startPlanners(project: OpenProject, run: Run) {
  const modules = await startModuleRun(project, run);
  const files = startFileRun(modules);
  fitModulesToLibraries(files);
  return {
    modules,
    files,
    planners: [modulePlanner(modules), filePlanner(files)] as [
      ReturnType<typeof modulePlanner>,
      ReturnType<typeof filePlanner>,
    ],
  };
}

/** Call it before Lake starts, where that is up to us. */
export function beginWatch(modules: ModuleTarget[], isOwnBuild: boolean): Watch {
  const keys = new Map(modules.map((target) => [targetId(target), target.keys]));
  return { since: Date.now(), isOwnBuild, keysThen: (target) => keys.get(targetId(target)) };
}

export function checkoutOf(project: OpenProject): Checkout {
  const { workspace, memoPlace, modules, files } = project;
  return {
    workspace,
    memoPlace,
    listTargets: () =>
      new Map<Target, string | undefined>([
        ...modules.map((it) => [it, it.keys?.key] as const),
        ...files.listOnDisk().map((it) => [it, it.ownKey] as const),
      ]),
    listShareable: (records, options) => listShareable(project, records, options),
    listHints: (uploads, lookUp) => listingUploads(uploads.map(({ target }) => target).filter(isFile), lookUp),
    async listKeepable(records, store, watch) {
      const onDisk = await readOnDisk(workspace, modules.filter(hasKeys), { records, watch });
      return [
        ...keepableModules(modules, { workspace, targets: modules, onDisk, records }),
        ...keepableFiles(files, records, store, watch),
      ];
    },
  };
}

async function listShareable(project: OpenProject, records: Records, options: ShareOptions): Promise<Shareable[]> {
  const { workspace, needed, files: graph } = project;
  const { assumeBuilt = false, deps = true, watch, only, onProgress } = options;
  const isWanted = (target: Target) => deps || target.package.kind === "root";
  const fileTargets = only?.filter(isFile) ?? graph.listOnDisk();
  // Only a file's trace tells which modules went into it.
  const asked = only && fileTargets.length === 0 ? withImports(only.filter(isModule)) : project.modules;
  const targets = deps ? asked : withImports(asked.filter(isWanted));

  // First, since a module inherits the origins of the libraries that it may have loaded.
  const builds = surveyFiles(graph, fileTargets, records, watch);
  const involved = project.lake
    ? workspace.packages
    : [...new Set([...targets, ...builds.keys()].map((it) => it.package))];
  const problems = await checkoutProblems(assumeBuilt ? [] : involved);
  // Lake would check out the pins over whatever the user has there.
  const lake = problems.size === 0 ? project.lake : undefined;
  const modules = await shareableModules(workspace, targets, problems, {
    records,
    lake,
    assumeBuilt,
    watch,
    onProgress: (done, total) => onProgress?.({ phase: "checking", done, total, bytes: 0 }),
  });
  const isDoubted = ({ target, record, isUnproven }: (typeof modules)[number]) =>
    isUnproven && needed.has(target) && record?.origin.type !== "brought";
  if (project.lake === undefined && modules.some(isDoubted)) {
    options.onWarning?.(
      "Some traces cannot be checked without Lake. Put `lake` on PATH, or vouch for them with --assume-built.",
    );
  }
  const byModule = new Map(modules.map((it) => [it.target, it]));
  const files = await shareableFiles({ graph, builds, records, modules: byModule, problems, lake, assumeBuilt });
  return [...modules, ...files].map(({ target, record, inputs, verdict }) => {
    const isUnneeded = "code" in verdict && isModule(target) && !needed.has(target);
    return {
      target,
      record,
      inputs,
      isWanted: isWanted(target),
      verdict: isUnneeded ? { ...verdict, isUnneeded } : verdict,
    };
  });
}
