import { existsSync } from "node:fs";
import { join } from "node:path";
import { contentId } from "../../protocol/entry.js";
import { askLake } from "../lake/ask-lake.js";
import { outputStems } from "../lake/outputs.js";
import { FAULTS, type Fault, inheritedFault, MISSING } from "../lake/traces/faults.js";
import { isOnPin } from "../lake/traces/input-hashes.js";
import type { Lake, Module, Workspace } from "../lake/workspace.js";
import type { MemoPlace } from "../support/memo.js";
import { judgeBuilds, type Verdict } from "./judge.js";
import { buildId, type LocalBuild, type Outputs, readBuild, readSourceHash, withHashFiles } from "./read-build.js";
import { isFound, isUnchanged, type Survey, surveyBuilds } from "./survey.js";

interface InspectOptions {
  memoPlace: MemoPlace;
  /** Asked about modules that traces cannot decide. Lake may write in the workspace, so only `put` passes it. */
  lake: Lake | undefined;
  /** Takes every module that has all its files as fresh. */
  assumeBuilt: boolean;
  onProgress?(done: number, total: number): void;
}

/** Says what is built of `modules` and of all that they import, and whether it comes from what is on disk now. */
export async function inspectBuilds(
  workspace: Workspace,
  modules: Module[],
  { memoPlace, lake, assumeBuilt, onProgress }: InspectOptions,
): Promise<Map<Module, LocalBuild>> {
  const ordered = withImportsFirst(modules);
  const survey = await surveyBuilds(ordered, { memoPlace, hashSources: !assumeBuilt, onProgress });
  if (assumeBuilt) return conclude(ordered, survey, undefined);

  const verdicts = judgeBuilds(workspace, ordered, survey);
  if (lake !== undefined) {
    await consultLake(lake, workspace, ordered, survey, verdicts);
  }
  return conclude(ordered, survey, verdicts);
}

function withImportsFirst(modules: Module[]): Module[] {
  const ordered: Module[] = [];
  const seen = new Set<Module>();
  const path: { module: Module; next: number }[] = [];
  const enter = (module: Module | undefined) => {
    if (module === undefined || seen.has(module)) return;
    seen.add(module);
    path.push({ module, next: 0 });
  };
  for (const start of modules) {
    enter(start);
    for (let step = path.at(-1); step !== undefined; step = path.at(-1)) {
      if (step.next < step.module.imports.length) {
        enter(step.module.imports[step.next++]?.module);
      } else {
        ordered.push(step.module);
        path.pop();
      }
    }
  }
  return ordered;
}

/** Without `verdicts`, nothing is at fault. */
function conclude(ordered: Module[], survey: Survey, verdicts: Map<Module, Verdict> | undefined) {
  const builds = new Map<Module, LocalBuild>();
  for (const module of ordered) {
    const found = survey.get(module) ?? MISSING.notBuilt;
    if (!isFound(found)) {
      builds.set(module, { state: "missing", reason: found });
      continue;
    }
    const fault = verdicts && mostTelling(verdicts.get(module)?.fault, faultOfImports(module, builds));
    const outputs = module.isModuleFile ? aboveImports(module, found.outputs, builds) : found.outputs;
    builds.set(module, fault ? { ...fault, outputs } : { state: "fresh", outputs });
  }
  return builds;
}

function aboveImports(module: Module, outputs: Outputs, builds: Map<Module, LocalBuild>): Outputs {
  const traced = module.imports.filter((imported) => imported.origin !== "toolchain");
  const ids = traced.map((imported) => imported.module && builds.get(imported.module)?.outputs?.build);
  return { ...outputs, build: buildId(outputs.depHash, outputs.files, ids) };
}

function faultOfImports(module: Module, builds: Map<Module, LocalBuild>): Fault | undefined {
  let fault: Fault | undefined;
  for (const { module: imported } of module.imports) {
    const build = imported && builds.get(imported);
    if (!imported || !build || build.state === "fresh") continue;
    if (build.state !== "stale" && isOnPin(module, imported)) continue;
    const state = build.reason.code === "import-not-built" ? "missing" : build.state;
    const inherited = inheritedFault(state, build.reason.rootCause ?? imported.name);
    if (inherited.state === "stale") return inherited;
    fault ??= inherited;
  }
  return fault;
}

/** Faults that an import's own fault would explain. */
const SYMPTOMS = new Set(["import-changed", "inputs-changed"]);

function mostTelling(own: Fault | undefined, inherited: Fault | undefined): Fault | undefined {
  if (own === undefined || inherited?.state !== "stale") return own ?? inherited;
  return own.state === "stale" && !SYMPTOMS.has(own.reason.code) ? own : inherited;
}

/** Replaces, with Lake's, the verdicts that traces left open. `ordered` has imports first. */
async function consultLake(
  lake: Lake,
  workspace: Workspace,
  ordered: Module[],
  survey: Survey,
  verdicts: Map<Module, Verdict>,
): Promise<void> {
  if (wouldFetch(workspace)) return;

  const affectedBy = (causes: Module[]) => {
    const affected = new Set(causes);
    for (const module of ordered) {
      if (module.imports.some((it) => it.module && affected.has(it.module))) affected.add(module);
    }
    return affected;
  };
  const hopeless = affectedBy(ordered.filter((module) => isBeyondAppeal(verdicts.get(module))));
  const modules = ordered.filter((module) => {
    const verdict = verdicts.get(module);
    return !hopeless.has(module) && module.problem === undefined && (verdict?.fault || verdict?.leansOnPin);
  });

  for (const [module, answer] of await askLake(lake, { root: workspace.root, modules, affectedBy })) {
    const own = verdicts.get(module)?.fault;
    if (answer === undefined) {
      verdicts.set(module, { fault: isStillThere(module, survey) ? undefined : FAULTS.changedMeanwhile });
    } else if (own?.state === "unproven" || (own === undefined && answer.state === "stale")) {
      verdicts.set(module, { fault: answer });
    }
  }
  if (modules.length === 0) return;
  // Lake has rewritten the `.hash` files.
  for (const [module, found] of survey) {
    if (isFound(found)) survey.set(module, { ...found, outputs: withHashFiles(found, outputStems(module)) });
  }
}

/** Lake starts by cloning each package that is absent, and without a manifest by updating them all. */
function wouldFetch({ root, packages, leftPackages }: Workspace): boolean {
  if (leftPackages.some((left) => left.reason.code !== "unreadable-package")) return true;
  return packages.length + leftPackages.length > 1 && !existsSync(join(root, "lake-manifest.json"));
}

/** These rest on our reading of the lakefile, which Lake reads better. */
const OPEN_TO_APPEAL = new Set(["settings-changed", "inputs-changed"]);

function isBeyondAppeal(verdict: Verdict | undefined): boolean {
  if (verdict === undefined || verdict.fault === FAULTS.changedMeanwhile) return true;
  return verdict.fault?.state === "stale" && !OPEN_TO_APPEAL.has(verdict.fault.reason.code);
}

/** Lake spoke of the files as they are now: a build may have run, or Lake's artifact cache may have relinked them. */
function isStillThere(module: Module, survey: Survey): boolean {
  const before = survey.get(module);
  if (!isFound(before) || readSourceHash(module.sourcePath, module.sourceDigest) === undefined) return false;
  const stems = outputStems(module);
  if (isUnchanged(before, stems)) return true;
  const now = readBuild({ stems, isModuleFile: module.isModuleFile });
  if (!isFound(now) || now.outputs.build !== before.outputs.build) return false;
  if (contentId(now.outputs.files) !== contentId(before.outputs.files)) return false;
  survey.set(module, { ...before, outputs: now.outputs });
  return true;
}
