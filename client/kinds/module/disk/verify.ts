// Says whether each build on disk comes from what is on disk now: by its record, by its trace, and where those
// cannot tell, by asking Lake.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { contentId } from "../../../../protocol/entry-ids.js";
import type { Watch } from "../../../checkout/evidence.js";
import type { Records } from "../../../checkout/records.js";
import { askLake } from "../../../lake/ask-lake.js";
import { outputStems } from "../../../lake/outputs.js";
import { FAULTS, type Fault, inheritedFault, MISSING } from "../../../lake/traces/faults.js";
import type { Lake, Reason, Workspace } from "../../../lake/workspace.js";
import { removeFile } from "../../../support/files.js";
import { type ModuleTarget, withImporters, withImports } from "../target.js";
import { type Judgement, judgeBuilds } from "./judge.js";
import { markMixedImports } from "./mixed-imports.js";
import { buildId, hasSameStamps, readBuild, readSourceHash } from "./read-build.js";
import { type FoundBuild, isFound, type Survey, type SurveyOptions, surveyBuilds } from "./survey.js";

export interface WholeBuild extends FoundBuild {
  /** See `buildId`. */
  build: string;
  /** What is wrong with its own trace, whatever the state of its imports. */
  ownFault?: Fault;
}

export type LocalBuild =
  /** Shown to come from the sources and imports that are on disk now. */
  | (WholeBuild & { state: "fresh"; reason?: undefined })
  /** `stale`: shown not to. `unproven`: the trace cannot tell, and Lake did not. */
  | (WholeBuild & Fault)
  /** Not built, or only in part. */
  | { state: "missing"; build?: undefined; reason: Reason };

export interface InspectOptions extends SurveyOptions {
  records: Records;
  /** Asked about what traces cannot decide. Lake may write in the workspace, so a command that only looks has none. */
  lake?: Lake;
  /** Ask Lake only a few times, and leave the rest unproven. */
  quickly?: boolean;
  /** Takes every target that has all its files as fresh. */
  assumeBuilt?: boolean;
}

/** Says what is built of `targets` and of all that they import. */
export async function inspectBuilds(
  workspace: Workspace,
  targets: ModuleTarget[],
  options: InspectOptions,
): Promise<Map<ModuleTarget, LocalBuild>> {
  const ordered = withImports(targets);
  const survey = await surveyBuilds(workspace, ordered, options.records, options);
  if (options.assumeBuilt) return conclude(ordered, survey, undefined);

  const verdicts = judgeBuilds(workspace, ordered, survey);
  markMixedImports(ordered, survey, verdicts, options.records);
  if (options.watch && !options.lake) settleByWatch(ordered, survey, verdicts, options.watch);
  await settleWithLake(workspace, ordered, survey, verdicts, options);
  return conclude(ordered, survey, verdicts);
}

/** Without `verdicts`, nothing is at fault. */
function conclude(ordered: ModuleTarget[], survey: Survey, verdicts: Map<ModuleTarget, Judgement> | undefined) {
  const builds = new Map<ModuleTarget, LocalBuild>();
  for (const target of ordered) {
    const found = survey.get(target) ?? MISSING.notBuilt;
    if (!isFound(found)) {
      builds.set(target, { state: "missing", reason: found });
      continue;
    }
    const ownFault = verdicts?.get(target)?.fault;
    const fault = verdicts && mostTelling(ownFault, faultOfImports(target, builds));
    const traced = target.isModuleFile ? target.imports.filter(({ origin }) => origin !== "toolchain") : [];
    const importBuilds = traced.map(({ module }) => module && builds.get(module)?.build);
    const build = buildId(found.facts.depHash, found.record.files, importBuilds);
    builds.set(target, { ...found, build, ownFault, ...(fault ?? { state: "fresh" }) });
  }
  return builds;
}

function faultOfImports(target: ModuleTarget, builds: Map<ModuleTarget, LocalBuild>): Fault | undefined {
  let fault: Fault | undefined;
  for (const { module: imported } of target.imports) {
    const build = imported && builds.get(imported);
    if (!imported || !build || build.state === "fresh") continue;
    if (build.state !== "stale" && target.takesOnPin(imported)) continue;
    const state = build.state === "stale" && build.cause === "unbuilt-import" ? "missing" : build.state;
    const inherited = inheritedFault(state, build.reason.rootCause ?? imported.name);
    if (inherited.state === "stale") return inherited;
    fault ??= inherited;
  }
  return fault;
}

/** An import's own fault would explain these. */
const isSymptom = ({ cause }: Fault) => cause === "imports" || cause === "hash";

function mostTelling(own: Fault | undefined, inherited: Fault | undefined): Fault | undefined {
  if (own === undefined || inherited?.state !== "stale") return own ?? inherited;
  return own.state === "stale" && !isSymptom(own) ? own : inherited;
}

/**
 * Settings that a lakefile computes, and inputs that only Lake knows, are right in what Lake has just compiled and in
 * what it accepted below that, if nothing in the key has changed since. Sources and imports were checked as ever.
 */
function settleByWatch(
  ordered: ModuleTarget[],
  survey: Survey,
  verdicts: Map<ModuleTarget, Judgement>,
  watch: Watch,
): void {
  const found = (target: ModuleTarget) => [survey.get(target)].find(isFound);
  const compiled = ordered.filter((target) => {
    const build = found(target);
    const isNew = build?.facts.ranLean && (build.record.stamps.trace?.[1] ?? 0) >= watch.since;
    return isNew && target.keys !== undefined && watch.keysThen(target)?.key === target.keys.key;
  });
  for (const target of withImports(compiled)) {
    const fault = verdicts.get(target)?.fault;
    const isLakesToJudge = fault === FAULTS.settingsUnknown || fault === FAULTS.otherInputs;
    if (isLakesToJudge && found(target)?.facts.inputs !== undefined) verdicts.set(target, {});
  }
}

/** Replaces, with Lake's, the verdicts that traces left open. `ordered` has imports first. */
async function settleWithLake(
  workspace: Workspace,
  ordered: ModuleTarget[],
  survey: Survey,
  verdicts: Map<ModuleTarget, Judgement>,
  { lake, quickly }: InspectOptions,
): Promise<void> {
  if (lake === undefined || wouldFetch(workspace)) return;
  const decided = ordered.filter((target) => isFinal(verdicts.get(target)));
  const outOfDate = withImporters(ordered, decided);
  const modules = ordered.filter((target) => {
    const verdict = verdicts.get(target);
    return !outOfDate.has(target) && target.problem === undefined && (verdict?.fault || verdict?.restsOnPin);
  });
  if (modules.length === 0) return;

  // Lake would believe them.
  for (const found of survey.values()) if (isFound(found)) found.wrongHashFiles.splice(0).forEach(removeFile);
  const affectedBy = (stale: ModuleTarget[]) => withImporters(ordered, stale);
  for (const [target, answer] of await askLake(lake, { root: workspace.root, modules, affectedBy, quickly })) {
    const own = verdicts.get(target)?.fault;
    if (answer === undefined) {
      verdicts.set(target, { fault: isStillThere(target, survey.get(target)) ? undefined : FAULTS.changedMeanwhile });
    } else if (own?.state === "unproven" || (own === undefined && answer.state === "stale")) {
      verdicts.set(target, { fault: answer });
    }
  }
}

/** Lake starts by cloning each package that is absent, and without a manifest by updating them all. */
function wouldFetch({ root, packages, leftPackages }: Workspace): boolean {
  if (leftPackages.some((left) => left.reason.code !== "unreadable-package")) return true;
  return packages.length + leftPackages.length > 1 && !existsSync(join(root, "lake-manifest.json"));
}

function isFinal(verdict: Judgement | undefined): boolean {
  if (verdict === undefined || verdict.fault === FAULTS.changedMeanwhile) return true;
  // These two rest on our reading of the lakefile, which Lake reads better.
  return verdict.fault?.state === "stale" && verdict.fault.cause !== "settings" && verdict.fault.cause !== "hash";
}

/** Lake spoke of the files as they are now: a build may have run, or Lake's artifact cache may have relinked them. */
function isStillThere(target: ModuleTarget, before: FoundBuild | Reason | undefined): boolean {
  if (!isFound(before) || readSourceHash(target.sourcePath, target.sourceDigest) === undefined) return false;
  const stems = outputStems(target);
  if (hasSameStamps(before.record, stems)) return true;
  const now = readBuild({ stems, isModuleFile: target.isModuleFile });
  if ("code" in now) return false;
  return now.facts.depHash === before.facts.depHash && contentId(now.files) === contentId(before.record.files);
}
