// Which modules' builds could be uploaded: those that are shown to come from what is on disk, and that an entry can hold.

import { ENTRY_VERSION } from "../../../protocol/entry-ids.js";
import { LIMITS } from "../../../protocol/limits.js";
import { errorCode } from "../../../protocol/support/error-code.js";
import { totalSize } from "../../formats/archive-files.js";
import { outputPath, outputStems } from "../../lake/outputs.js";
import { FAULTS } from "../../lake/traces/faults.js";
import { readScrubbedTraces } from "../../lake/traces/scrub.js";
import type { Package, Reason, Workspace } from "../../lake/workspace.js";
import { FROM_TOOL } from "../../model/trust.js";
import { inheritReason, UNPROVEN } from "../../sync/choose-uploads.js";
import type { Shareable, Upload } from "../../sync/kinds.js";
import { TOO_LARGE } from "../../sync/upload.js";
import { type InspectOptions, inspectBuilds, type LocalBuild, type WholeBuild } from "./disk/verify.js";
import { readSketch } from "./graph/former-sources.js";
import { whyNotPortable } from "./portability.js";
import { hasKeys, importsOf, type KeyedModule, type ModuleTarget } from "./target.js";

/** Enough of a key to tell, when explaining a miss, whether it changed. */
const KEY_PREFIX_LENGTH = 12;

const UNSEEN_VARIABLES = {
  code: "unproven",
  message: "reads variables, and only `lake-cache build` can know which values it saw",
};

export type ShareableModule = Omit<Shareable, "isWanted"> & { target: ModuleTarget; isUnproven: boolean };

/** `targets` has imports first. `problems` has the git packages that differ from their pins. */
export async function shareableModules(
  workspace: Workspace,
  targets: ModuleTarget[],
  problems: Map<Package, Reason>,
  options: InspectOptions,
): Promise<ShareableModule[]> {
  // Keys name a git package by its pin, so nothing built from other sources may go under them.
  const unclean = new Map<ModuleTarget, Reason>();
  for (const target of targets) {
    const input = importsOf(target).find((it) => unclean.has(it));
    const reason = problems.get(target.package) ?? (input && inheritReason(input, unclean.get(input) as Reason));
    if (reason !== undefined) unclean.set(target, reason);
  }
  const builds = await inspect(
    workspace,
    targets.filter((target) => !unclean.has(target)),
    options,
  );

  function verdictOn(target: ModuleTarget, local: LocalBuild | undefined): Upload | Reason {
    // Outputs of another toolchain are useless whatever else is wrong, and one rebuild cures them all.
    if (local?.state === "stale" && local.cause === "toolchain") return local.reason;
    if (!hasKeys(target) || local?.state !== "fresh")
      return (target.problem ?? unclean.get(target) ?? local?.reason) as Reason;
    const { record, facts } = local;
    if (facts.isSynthetic) return FROM_TOOL["artifact-cache"];
    const problem = whyNotPortable(target, record, workspace);
    if (problem !== undefined) return problem;
    if (record.verdict === "unproven" && !options.assumeBuilt)
      return target.keys.readsVariables ? UNSEEN_VARIABLES : UNPROVEN;
    if (facts.unknownOutput !== undefined) return FAULTS.outputUnknown(facts.unknownOutput).reason;
    return totalSize(record.files) > LIMITS.moduleBytes ? TOO_LARGE : uploadOf(target, local, builds, workspace);
  }

  return targets.map((target) => {
    const local = builds.get(target);
    return {
      target,
      record: local?.state === "missing" ? undefined : local?.record,
      inputs: importsOf(target),
      verdict: verdictOn(target, local),
      isUnproven: hasKeys(target) && local?.state === "unproven",
    };
  });
}

/** Nobody can vouch for what `get` found by own key and could not confirm, so that is checked in any case. */
async function inspect(workspace: Workspace, targets: ModuleTarget[], options: InspectOptions) {
  const builds = await inspectBuilds(workspace, targets, options);
  const guessed = targets.filter((target) => {
    const record = options.assumeBuilt ? options.records.find(target) : undefined;
    return record?.foundByOwnKey && record.accepted?.key !== target.keys?.key;
  });
  if (guessed.length === 0) return builds;
  const checked = await inspectBuilds(workspace, guessed, { ...options, assumeBuilt: false });
  for (const target of guessed) builds.set(target, checked.get(target) as LocalBuild);
  return builds;
}

function uploadOf(
  target: KeyedModule,
  local: WholeBuild,
  builds: Map<ModuleTarget, LocalBuild>,
  workspace: Workspace,
): Upload {
  const [{ record, facts, build }, { keys }] = [local, target];
  const imports = importsOf(target).map((imported) => ({
    module: imported.name,
    build: builds.get(imported)?.build,
    key: target.takesOnPin(imported) ? undefined : imported.keys?.key.slice(0, KEY_PREFIX_LENGTH),
  }));

  function describe(): ReturnType<Upload["describe"]> {
    try {
      const { traces, depHash } = readScrubbedTraces(target, workspace);
      if (depHash !== facts.depHash) return undefined;
      const names = {
        key: keys.key,
        ownKey: keys.ownKeys()[0],
        package: target.package.declaredName,
        module: target.name,
      };
      return {
        version: ENTRY_VERSION,
        ...names,
        files: record.files,
        traces,
        build,
        imports,
        inputs: keys.inputs(),
        sketch: readSketch(target),
        buildMs: record.buildMs,
        loaded: record.loaded,
      };
    } catch (error) {
      if (errorCode(error) === undefined) throw error;
      return undefined;
    }
  }

  const files = record.files.map((file) => ({
    ...file,
    source: outputPath(outputStems(target), file.kind),
  }));
  return { target, key: keys.key, build, imports, files, loaded: record.loaded, archive: record.archive, describe };
}
