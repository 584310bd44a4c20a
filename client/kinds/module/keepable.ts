// A module's build as the local store keeps it, and whether a kept one is a build of the module as it is now.

import { sha256 } from "../../../protocol/digest.js";
import { contentId } from "../../../protocol/entry-ids.js";
import type { Records } from "../../checkout/records.js";
import { checkoutProblems } from "../../lake/config/pins.js";
import { hasSameSettings } from "../../lake/traces/check-inputs.js";
import { checkToolchain } from "../../lake/traces/olean-header.js";
import { readScrubbedTraces } from "../../lake/traces/scrub.js";
import type { Workspace } from "../../lake/workspace.js";
import type { KeptBuild } from "../../model/build.js";
import type { Keepable } from "../../sync/kinds.js";
import { buildId, readSourceHash } from "./disk/read-build.js";
import { surveyBuilds } from "./disk/survey.js";
import type { OnDisk, Situation } from "./plan.js";
import { whyNotPortable } from "./portability.js";
import { hasKeys, importsOf, type KeyedModule, type ModuleTarget } from "./target.js";

type Disk = Pick<Situation, "targets" | "onDisk"> & { workspace: Workspace; records: Records };

export function keepableModules(wanted: ModuleTarget[], disk: Disk): Keepable[] {
  const { workspace, records, onDisk } = disk;
  let fresh: Set<ModuleTarget> | undefined;
  let problems: ReturnType<typeof checkoutProblems> | undefined;

  /** Keys name a git package by its pin, so nothing built from other sources may go under them. */
  async function hasKey(target: KeyedModule, before: KeptBuild | undefined): Promise<boolean> {
    fresh ??= findFresh(disk);
    if (!fresh.has(target)) return false;
    if (before?.key === target.keys.key) return true;
    problems ??= checkoutProblems(workspace.packages);
    return (await problems).size === 0;
  }

  async function describe(
    target: KeyedModule,
    { record, result }: OnDisk,
    findKept: Parameters<Keepable["describe"]>[0],
  ) {
    // The trace of a download is read only when something needs it.
    if (record.facts === undefined) await surveyBuilds(workspace, [target], records);
    const { files, untraced, buildMs, loaded } = record;
    const facts = record.facts ?? records.find(target)?.facts;
    if (facts?.header === undefined || facts.fault?.state === "stale" || facts.unknownOutput || facts.isSynthetic)
      return undefined;
    if (!result?.isCertain && facts.inputs === undefined) return undefined;
    const id = sha256(
      [contentId(files), facts.depHash, untraced, JSON.stringify(loaded) ?? []].flat().join("\n"),
    ).slice(0, 32);
    const before = findKept(id);
    const key = (await hasKey(target, before)) ? target.keys.key : undefined;
    if (before !== undefined && (key === undefined || key === before.key)) return before;

    if (whyNotPortable(target, record, workspace)) return undefined;
    const { traces, depHash } = readScrubbedTraces(target, workspace);
    if (depHash !== facts.depHash) return undefined;
    const imports = target.imports.flatMap(({ name }, at) => {
      const build = result?.isCertain ? result.importBuilds[at] : undefined;
      return build ? { module: name, build } : [];
    });
    const inputs = facts.inputs && { ...facts.inputs, imports: [] };
    return {
      id,
      files,
      traces,
      build: result?.build ?? buildId(depHash, files),
      imports,
      buildMs,
      loaded,
      key,
      ownKey: result?.isCertain ? target.keys.ownKeys()[0] : undefined,
      module: { untraced, header: facts.header, inputs, pins: key && record.pins },
    };
  }

  return wanted.filter(hasKeys).flatMap((target): Keepable | [] => {
    const local = onDisk.get(target);
    return local ? { target, record: local.record, describe: (findKept) => describe(target, local, findKept) } : [];
  });
}

/** Those that are shown to come from the sources on disk, with all that they import. */
function findFresh({ targets, onDisk }: Disk): Set<ModuleTarget> {
  const fresh = new Set<ModuleTarget>();
  for (const target of targets) {
    const isSound = (imported: ModuleTarget) =>
      fresh.has(imported) || (target.takesOnPin(imported) && onDisk.get(imported)?.fault?.state !== "stale");
    if (onDisk.get(target)?.result?.isCertain && importsOf(target).every(isSound)) fresh.add(target);
  }
  return fresh;
}

/** Which of a module's keys a kept build has. One that was first seen after its source had changed has only its trace. */
export function matchKept(
  target: KeyedModule,
  { key, ownKey, module }: KeptBuild,
  { toolchain }: Workspace,
): "key" | "own-key" | "none" {
  if (module?.untraced !== target.keys.untraced) return "none";
  if (key === target.keys.key) return "key";
  if (ownKey !== undefined) return ownKey === target.keys.ownKeys()[0] ? "own-key" : "none";
  const { inputs, header } = module;
  if (inputs === undefined || inputs.source !== readSourceHash(target.sourcePath, target.sourceDigest)) return "none";
  // Where the lakefile adds what only Lake can compute, Lake judges the build.
  const mayFit = hasSameSettings(target, inputs) || !target.keys.isComplete || target.settings.hasOtherInputs;
  return mayFit && checkToolchain(toolchain, header, undefined) === undefined ? "own-key" : "none";
}
