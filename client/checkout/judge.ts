import { fromHex, type Hash } from "../lake/hash.js";
import { checkInputs } from "../lake/traces/check-inputs.js";
import { doubted, FAULTS, type Fault } from "../lake/traces/faults.js";
import {
  directView,
  type Exported,
  type ImportHashes,
  type ImportLookUp,
  isExaminedMinor,
  type Subject,
  VIEWS,
  viewHashes,
} from "../lake/traces/input-hashes.js";
import { checkToolchain, minorVersion } from "../lake/traces/olean-header.js";
import { recomputeDepHash } from "../lake/traces/recompute-dep-hash.js";
import type { Import, Module, Workspace } from "../lake/workspace.js";
import { type FoundBuild, isFound, type Survey } from "./survey.js";

/** Whether a module's trace fits the files on disk, leaving aside whether its imports' traces do. */
export interface Verdict {
  fault?: Fault;
  /** It passed only by taking on its pin an import that is on disk, which Lake can check. */
  leansOnPin?: boolean;
}

/** Lake's formulas have been read up to this Lean 4 version. */
const NEWEST_MINOR = 37;

/** Judges each module that has all its files. `modules` has imports first. */
export function judgeBuilds(workspace: Workspace, modules: Module[], survey: Survey): Map<Module, Verdict> {
  const verdicts = new Map<Module, Verdict>();
  const exported = new Map<Module, Exported>();
  const views = modules.some((module) => module.isModuleFile) ? VIEWS : (["legacy"] as const);

  for (const module of modules) {
    const found = survey.get(module);
    if (!isFound(found)) continue;
    const below = module.imports.flatMap((imported) => (imported.module && exported.get(imported.module)) ?? []);
    const involvesModuleFiles = module.isModuleFile || below.some((it) => it.involvesModuleFiles);
    const subject: Subject = {
      workspace,
      module,
      minor: minorVersion(found.header?.version),
      githash: workspace.toolchain.tracedGithash ?? found.header?.githash ?? workspace.toolchain.githash,
      sourceHash: fromHex(found.source?.[1] ?? "0"),
      exported,
      isFormulaEstablished: isFormulaEstablished(found.header?.version, involvesModuleFiles),
    };
    const { faults, pinned, deps } = checkTrace(subject, found);
    const fault = worstFault(subject, found, faults);
    verdicts.set(module, { fault, leansOnPin: [...pinned.keys()].some((it) => it.module && exported.has(it.module)) });

    const lookUp = importLookUp(subject, pinned, found.inputs !== undefined);
    exported.set(module, {
      views: Object.fromEntries(views.map((view) => [view, viewHashes(module, found.hashes, view, lookUp)])),
      byOlean: { below: deps, own: fromHex(found.hashes.olean ?? "0") },
      involvesModuleFiles,
      involvesOtherInputs: module.settings.hasOtherInputs || below.some((it) => it.involvesOtherInputs),
    });
  }
  return verdicts;
}

interface TraceCheck {
  faults: (Fault | undefined)[];
  pinned: Map<Import, ImportHashes>;
  deps: Hash | undefined;
}

function checkTrace(subject: Subject, { inputs, outputs }: FoundBuild): TraceCheck {
  if (inputs !== undefined) {
    return { ...checkInputs(subject, inputs), deps: inputs.deps === undefined ? undefined : fromHex(inputs.deps) };
  }
  const pinned = new Map();
  const { fault, deps } = recomputeDepHash(subject, fromHex(outputs.depHash), importLookUp(subject, pinned, false));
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

function worstFault(subject: Subject, found: FoundBuild, traceFaults: (Fault | undefined)[]): Fault | undefined {
  const { module, workspace, minor = 0 } = subject;
  if (found.header === undefined) return FAULTS.badOlean;
  const toolchainFault = checkToolchain(workspace.toolchain, found.header, found.elanFolder);
  if (toolchainFault?.state === "stale") return toolchainFault;
  if (module.problem !== undefined) return { state: "unproven", reason: module.problem };
  if (found.source === undefined) return FAULTS.changedMeanwhile;
  const { untracedInput } = module;
  if (untracedInput !== undefined && (found.outputs.stamps.olean?.[1] ?? 0) < untracedInput.modifiedMs) {
    return FAULTS.untracedInputChanged(untracedInput.path);
  }
  // Once something in the trace is not understood, a failure to recompute its hash says nothing.
  if (found.fault?.state === "unproven" && found.inputs === undefined) return found.fault;

  const faults = [found.fault, ...traceFaults, toolchainFault].filter((fault) => fault !== undefined);
  const worst = faults.find((fault) => fault.state === "stale") ?? faults[0];
  return worst && minor > NEWEST_MINOR ? doubted(worst) : worst;
}

/** Nightlies fall between two formulas, and the module system's has changed often. */
function isFormulaEstablished(version: string | undefined, involvesModuleFiles: boolean): boolean {
  const minor = minorVersion(version);
  if (minor === undefined || !/^[\d.]+(-rc\d+)?$/.test(version ?? "")) return false;
  return !involvesModuleFiles || (minor >= 27 && isExaminedMinor(minor));
}
