// Holds each trace against the files on disk, with Lake's own formulas.

import { fromHex, type Hash } from "../../../lake/hash.js";
import { checkInputs } from "../../../lake/traces/check-inputs.js";
import { doubted, FAULTS, type Fault } from "../../../lake/traces/faults.js";
import {
  directView,
  type Exported,
  type ImportHashes,
  type ImportLookUp,
  type Subject,
  VIEWS,
  viewHashes,
} from "../../../lake/traces/input-hashes.js";
import { checkToolchain } from "../../../lake/traces/olean-header.js";
import { recomputeDepHash } from "../../../lake/traces/recompute-dep-hash.js";
import { lakeVersion } from "../../../lake/versions.js";
import type { Import, Module, Workspace } from "../../../lake/workspace.js";
import type { ModuleTarget } from "../target.js";
import { type FoundBuild, isFound, type Survey } from "./survey.js";

/** Whether a module's trace fits the files on disk, leaving aside whether its imports' traces do. */
export interface Judgement {
  fault?: Fault;
  /** It passed only by taking on its pin an import that is on disk, which Lake can check. */
  restsOnPin?: boolean;
  /** Its trace lists just the imports that its source has now. */
  hasSameImports?: boolean;
}

/** Judges each target that has all its files. `targets` has imports first. */
export function judgeBuilds(
  workspace: Workspace,
  targets: ModuleTarget[],
  survey: Survey,
): Map<ModuleTarget, Judgement> {
  const verdicts = new Map<ModuleTarget, Judgement>();
  const exported = new Map<Module, Exported>();
  const views = targets.some((target) => target.isModuleFile) ? VIEWS : (["legacy"] as const);

  for (const target of targets) {
    const found = survey.get(target);
    if (!isFound(found)) continue;
    const { header, hashes, inputs } = found.facts;
    const below = target.imports.flatMap((imported) => (imported.module && exported.get(imported.module)) ?? []);
    const involvesModuleFiles = target.isModuleFile || below.some((it) => it.involvesModuleFiles);
    const version = lakeVersion(header?.version);
    // Nightlies fall between two formulas.
    const isRelease = /^4\.[\d.]+(-rc\d+)?$/.test(header?.version ?? "");
    const subject: Subject = {
      workspace,
      module: target,
      version,
      takesOnPin: target.takesOnPin,
      githash: workspace.toolchain.tracedGithash ?? header?.githash ?? workspace.toolchain.githash,
      sourceHash: fromHex(found.record.source?.[1] ?? "0"),
      exported,
      isFormulaEstablished: isRelease && (!involvesModuleFiles || version.isModuleFormulaExact),
    };
    const { faults, pinned, deps } = checkTrace(subject, found);
    if (pinned.size > 0 && found.record.pins !== target.keys?.pins) faults.push(FAULTS.otherPins);
    verdicts.set(target, {
      fault: worstFault(target, subject, found, faults),
      hasSameImports: inputs !== undefined && !faults.some((it) => it?.reason.code === "import-unknown"),
      restsOnPin: [...pinned.keys()].some((it) => it.module && exported.has(it.module)),
    });

    const lookUp = importLookUp(subject, pinned, inputs !== undefined);
    exported.set(target, {
      views: Object.fromEntries(views.map((view) => [view, viewHashes(target, hashes, view, lookUp)])),
      byOlean: { below: deps, own: fromHex(hashes.olean ?? "0") },
      involvesModuleFiles,
      involvesOtherInputs: target.settings.hasOtherInputs || below.some((it) => it.involvesOtherInputs),
    });
  }
  return verdicts;
}

interface TraceCheck {
  faults: (Fault | undefined)[];
  pinned: Map<Import, ImportHashes>;
  deps: Hash | undefined;
}

function checkTrace(subject: Subject, { facts: { inputs, depHash } }: FoundBuild): TraceCheck {
  if (inputs !== undefined) {
    return { ...checkInputs(subject, inputs), deps: inputs.deps === undefined ? undefined : fromHex(inputs.deps) };
  }
  const pinned = new Map();
  const { fault, deps } = recomputeDepHash(subject, fromHex(depHash), importLookUp(subject, pinned, false));
  return { faults: [fault], pinned, deps };
}

function importLookUp(
  { module, exported }: Subject,
  pinned: TraceCheck["pinned"],
  listsImports: boolean,
): ImportLookUp {
  return (imported, view) => {
    const recorded = pinned.get(imported);
    if (recorded !== undefined && view === directView(module, imported)) return recorded;
    if (imported.module !== undefined) return exported.get(imported.module)?.views[view] ?? null;
    const isTraced = listsImports ? recorded !== undefined : imported.origin !== "toolchain";
    return isTraced ? null : undefined;
  };
}

function worstFault(
  { problem, keys }: ModuleTarget,
  { workspace, version }: Subject,
  { record, facts }: FoundBuild,
  traceFaults: (Fault | undefined)[],
): Fault | undefined {
  if (facts.header === undefined) return FAULTS.badOlean;
  const toolchainFault = checkToolchain(workspace.toolchain, facts.header, facts.elanFolder);
  if (toolchainFault?.state === "stale") return toolchainFault;
  if (problem !== undefined) return { state: "unproven", reason: problem };
  if (record.source === undefined) return FAULTS.changedMeanwhile;
  if (record.verdict === "mixed-imports") return FAULTS.mixedImports;
  if (record.verdict === "other-inputs" || record.untraced !== keys?.untraced) {
    const isNewer = (keys?.lastChange?.modifiedMs ?? 0) > (record.stamps.olean?.[1] ?? 0);
    return FAULTS.untracedInputChanged(isNewer ? keys?.lastChange?.name : undefined);
  }
  // Once something in the trace is not understood, a failure to recompute its hash says nothing.
  if (facts.fault?.state === "unproven" && facts.inputs === undefined) return facts.fault;

  const faults = [facts.fault, ...traceFaults, toolchainFault].filter((fault) => fault !== undefined);
  const worst = faults.find((fault) => fault.state === "stale") ?? faults[0];
  if (record.verdict === "edited-while-built" && worst !== FAULTS.sourceChanged) return FAULTS.editedWhileBuilt;
  return worst && !version.isKnown ? doubted(worst) : worst;
}
