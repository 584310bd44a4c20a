// Commits that differ only in C code share their modules' keys, and a module runs that code while it compiles.
import { isAbsolute } from "node:path";
import { FAULTS } from "../../lake/traces/faults.js";
import { tracedForms } from "../../lake/traces/file-trace.js";
import type { Candidate } from "../module/candidate.js";
import { replan } from "../module/run.js";
import { type FileRun, planWantedFiles } from "./run.js";
import { shortDigest } from "./survey.js";

/** Drops the builds of modules that loaded other libraries than the chosen ones. Returns whether that changed the plan. */
export function fitModulesToLibraries(files: FileRun): boolean {
  const run = files.modules;
  const modules = run.cacheable.filter(({ keys }) => !keys.isComplete);
  if (modules.length === 0) return false;
  const { wanted, contentAt } = planWantedFiles(files);
  const hashes = new Set(tracedForms([...wanted.values()].flatMap(({ result }) => result?.output.hashes ?? [])));
  const hasTraced = (result: Candidate) =>
    hashes.size > 0 && (result.trace()?.libraries.every((it) => hashes.has(it)) ?? false);

  /** If Lake has yet to make one of these, or may make it again, it would keep the module whatever came out. */
  const hasUntraced = (loaded: Record<string, string> | undefined) =>
    loaded !== undefined &&
    Object.entries(loaded).every(([name, digest]) => {
      const content = contentAt((isAbsolute(name) ? name : files.graph.pathOf(name)) ?? "");
      return (
        shortDigest(content?.sha256 ?? "") === digest &&
        (content?.doubt?.type ?? "input-unconfirmed") === "input-unconfirmed"
      );
    });

  for (const module of modules) {
    const [local, offered] = [run.onDisk.get(module), run.offered.get(module) ?? []];
    const sound = offered.filter(({ offer }) => !module.keys.loadsNativeCode || hasUntraced(offer?.build.loaded));
    if (sound.length < offered.length) run.faults.set(module, "other-libraries");
    const isKnown = local?.record.loaded !== undefined || local?.record.origin.type === "downloaded";
    const isStale = module.keys.loadsNativeCode && isKnown && !hasUntraced(local?.record.loaded);
    // Lake checks the libraries that it traces, so among those this only prefers.
    const fitting = sound.filter(hasTraced);
    const isLocalFit = !isStale && local?.result !== undefined && hasTraced(local.result);
    if (offered.length > 0) run.offered.set(module, isLocalFit || fitting.length > 0 ? fitting : sound);
    if (local === undefined) continue;
    if (isStale)
      run.onDisk.set(module, {
        ...local,
        result: undefined,
        fault: FAULTS.untracedInputChanged("a native library that it loads"),
      });
    else if (!isLocalFit && fitting.length > 0) run.onDisk.set(module, { ...local, result: undefined });
  }
  const before = run.plan.choices;
  replan(run);
  return run.cacheable.some((it) => run.plan.choices.get(it)?.result?.build !== before.get(it)?.result?.build);
}
