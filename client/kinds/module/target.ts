// A module has two names in a cache. Its key covers the lakefile, the
// pins and every source below it, and so finds the builds of this very commit. Its own key covers only what is its
// own, and so finds the builds that Lake may keep although something else has changed.

import { lstatSync } from "node:fs";
import type { KeyInputs } from "../../../protocol/entry.js";
import { isAddedKind, kindsWithSuffix, OUTPUT_KINDS, outputPath, outputStems, suffixOf } from "../../lake/outputs.js";
import type { Module, Reason } from "../../lake/workspace.js";
import type { Kind, KindsOfFiles, Target } from "../../model/target.js";
import { attempt } from "../../support/attempt.js";
import { isInside } from "../../support/files.js";

export const MODULE: Kind = {
  name: "module",
  worker: new URL("./codec-worker.cjs", import.meta.url),
  mayBeHuge: false,
  layoutOf(module: ModuleTarget, files = []) {
    const stems = outputStems(module);
    const outputs: Record<string, string> = {};
    for (const kind of [...OUTPUT_KINDS, ...addedKinds(files)]) outputs[kind] = outputPath(stems, kind);
    const traces = { "ir.trace": outputPath(stems, "ir.trace"), trace: outputPath(stems, "trace") };
    return { outputs, traces, leftovers: [`${outputPath(stems, "ltar")}.hash`, outputPath(stems, "ltar")] };
  },
};

function addedKinds(files: KindsOfFiles): string[] {
  return files.flatMap(({ kind }) => (isAddedKind(kind) ? kind : [])).sort();
}

/** An entry chooses the suffix of an added output. So that may replace only a file of the `recorded` build, and lie among no sources. */
export function hasRoomFor(module: Module, files: KindsOfFiles, recorded: KindsOfFiles = []): boolean {
  const added = addedKinds(files);
  if (added.length === 0) return true;
  const { libDir, irDir } = module.package;
  if (isInside(module.sourcePath, libDir) || isInside(module.sourcePath, irDir)) return false;
  const isFree = (kind: string) =>
    recorded.some((file) => file.kind === kind) || !attempt(() => lstatSync(outputPath(outputStems(module), kind)));
  return added.flatMap((kind) => kindsWithSuffix(suffixOf(kind))).every(isFree);
}

export const isModule = (target: Target): target is ModuleTarget => target.kind === MODULE;

export interface ModuleTarget extends Module, Target {
  /** Absent when it has a `problem`. */
  keys?: Keys;
  /**
   * Whether an import is taken on its pin: the key has the revision of its package in place of its key, so that it
   * need not be on disk.
   */
  takesOnPin(imported: Module): boolean;
}

/** Lake does not rebuild a module when its `weakLeanArgs` change. */
export interface WeakArguments {
  /** Absent if the lakefile computes them. */
  stated?: string[];
  /** When they may last have changed. */
  changedAt(): number;
}

export interface Keys {
  key: string;
  /**
   * The own key, and then the one that stands in for it in entries that state none. `sourceDigest` gives those of
   * another version of the source.
   */
  ownKeys(sourceDigest?: string): [stated: string, implied: string];
  /** What an entry records of the key's parts. */
  inputs(): KeyInputs;
  /** Names the pins of its package. */
  pins: string;
  /** Names the inputs that Lake does not trace, and so never rebuilds for. Empty when there are none. */
  untraced: string;
  /** When those inputs were last written, and which was. */
  lastChange?: { name: string; modifiedMs: number; changedMs: number };
  weakArguments: WeakArguments;
  /** Variables have no time, so only the run that started Lake knows which values a build saw. */
  readsVariables?: boolean;
  /** How it was found to read files or variables, whether the whole repository counts, and the files that it names. */
  reads?: { through: string; isWide: boolean; files: string[] };
  /** It asks where it is, so its outputs may hold its builder's path. */
  mayHoldPath?: boolean;
  /** Why no other build of it can stand in. Its importers are cached all the same. */
  localOnly?: Reason;
  loadsNativeCode: boolean;
  /** Whether the key covers all that Lake hashes. It cannot cover native code, or what a lakefile reads as it runs. */
  isComplete: boolean;
}

export type KeyedModule = ModuleTarget & { keys: Keys };

export function hasKeys(target: ModuleTarget): target is KeyedModule {
  return target.keys !== undefined;
}

/** Those in the workspace, each once. */
export function importsOf(target: ModuleTarget): ModuleTarget[] {
  return [...new Set(target.imports.flatMap(({ module }) => module ?? []))];
}

/** `causes`, and those of `targets` that import one through any chain. `targets` lists imports first. */
export function withImporters(targets: ModuleTarget[], causes: Iterable<ModuleTarget>): Set<ModuleTarget> {
  const affected = new Set(causes);
  for (const target of targets) {
    if (target.imports.some(({ module }) => module && affected.has(module))) affected.add(target);
  }
  return affected;
}

/** These and all that they import, imports first. The walk does not enter a target that `isKnown`. */
export function withImports(
  targets: ModuleTarget[],
  isKnown: (target: ModuleTarget) => boolean = () => false,
): ModuleTarget[] {
  const ordered: ModuleTarget[] = [];
  const seen = new Set<ModuleTarget>();
  // Not the call stack, which a long chain of imports would overflow.
  const path: { target: ModuleTarget; next: number }[] = [];
  const enter = (target: ModuleTarget | undefined) => {
    if (target === undefined || seen.has(target) || isKnown(target)) return;
    seen.add(target);
    path.push({ target, next: 0 });
  };
  for (const start of targets) {
    enter(start);
    for (let step = path.at(-1); step !== undefined; step = path.at(-1)) {
      if (step.next < step.target.imports.length) {
        enter(step.target.imports[step.next++]?.module);
      } else {
        ordered.push(step.target);
        path.pop();
      }
    }
  }
  return ordered;
}
