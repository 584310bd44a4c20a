// What a module contributes to the traces of its importers.

import { fold, fromHex, type Hash, type HexHash, hashName, hashString, mix, murmur, NIL } from "../hash.js";
import type { OutputKind } from "../outputs.js";
import type { LakeVersion } from "../versions.js";
import type { Import, Module, TargetSettings, Workspace } from "../workspace.js";

/** How much of an import is seen. A file that is not a `module` has the `legacy` view of everything. */
export type View = "legacy" | "all" | "meta" | "public";
export const VIEWS: readonly View[] = ["legacy", "all", "meta", "public"];

/** Lake's hash of each of a module's outputs. */
export type OutputHashes = Record<OutputKind, HexHash>;

/** The two hashes that an import adds to a trace: of all that it imports itself, and of its own files. */
export interface ImportHashes {
  below: Hash | undefined;
  own: Hash;
}

export interface Exported {
  /** From Lean 4.23. */
  views: Partial<Record<View, ImportHashes>>;
  /** Up to Lean 4.22. */
  byOlean: ImportHashes;
  /** Whether it, or anything that it imports, is a `module` file. */
  involvesModuleFiles: boolean;
  /** Whether it, or anything that it imports, may bring native libraries into an importer's trace. */
  involvesOtherInputs: boolean;
}

/** Undefined when Lake does not trace the import; null when it does, and the hashes are not known. */
export type ImportLookUp = (imported: Import, view: View) => ImportHashes | null | undefined;

/** The view by which a module's own trace takes an import. */
export function directView(importer: Module, imported: Import): View {
  return importer.isModuleFile ? flaggedView(imported) : "legacy";
}

/** The `imports` entry of a module's own trace. */
export function directImportsHash(module: Module, lookUp: ImportLookUp): Hash | undefined {
  return foldImports(module, lookUp, (imported) => directView(module, imported));
}

export function viewHashes(module: Module, files: OutputHashes, view: View, lookUp: ImportLookUp): ImportHashes {
  const hashes = visibleKinds(view, files).flatMap((kind) => files[kind] ?? []);
  return {
    below: foldImports(module, lookUp, (imported) => viewThrough(view, module, imported)),
    own: fold(hashes.map(fromHex)),
  };
}

function flaggedView(imported: Import): View {
  if (imported.isAll) return "all";
  return imported.isMeta ? "meta" : "public";
}

/** What someone with `view` of `module` sees of one of its imports, if anything. */
function viewThrough(view: View, module: Module, imported: Import): View | undefined {
  if (view === "all") return flaggedView(imported);
  if (view !== "public") return view;
  if (module.isModuleFile && !imported.isPublic) return undefined;
  return imported.isMeta ? "meta" : "public";
}

function visibleKinds(view: View, files: OutputHashes): OutputKind[] {
  if (view === "public") return ["olean"];
  if (view === "meta") return ["olean", "ir.sig", "ir"];
  return files["ir.sig"] === undefined
    ? ["olean", "ir", "olean.server", "olean.private"]
    : ["olean", "olean.server", "olean.private", "ir.sig", "ir"];
}

function foldImports(
  module: Module,
  lookUp: ImportLookUp,
  viewOf: (imported: Import) => View | undefined,
): Hash | undefined {
  let hash = NIL;
  for (const imported of module.imports) {
    const view = viewOf(imported);
    const hashes = view && lookUp(imported, view);
    if (hashes === undefined) continue;
    if (hashes?.below === undefined) return undefined;
    hash = mix(mix(hash, hashes.below), hashes.own);
  }
  return hash;
}

// Lake's hashes of what the lakefile says about a module.

export interface SettingsHashes {
  options: Hash;
  args: Hash;
  /** Before Lean 4.22, options are hashed as arguments: as declared, or else as Lean's map of them is sorted. */
  optionsAsArgs: Hash[];
  /** Lake interleaves the package's and the target's options and arguments there, in an order that is not kept here. */
  isOrderKnown: boolean;
}

const known = new WeakMap<TargetSettings, SettingsHashes>();

/** Undefined when the lakefile computes them. */
export function settingsHashes(settings: TargetSettings): SettingsHashes | undefined {
  const { leanOptions, leanArgs } = settings;
  if (leanOptions === undefined || leanArgs === undefined) return undefined;
  let hashes = known.get(settings);
  if (hashes === undefined) {
    const args = leanArgs.map(hashString);
    const sorted = [...new Map(leanOptions)].sort(byNameHash).map(hashOption);
    hashes = {
      options: fold(sorted),
      args: fold(args),
      optionsAsArgs: [leanOptions.map(hashOption), sorted].map((options) => fold([...options, ...args])),
      isOrderKnown: leanOptions.length === 0 || args.length === 0,
    };
    known.set(settings, hashes);
  }
  return hashes;
}

/** Hashed from Lean 4.29, in this order. */
export function identityHashes(module: Module): [isModule: Hash, name: Hash, packageId: Hash] {
  return [
    mix(NIL, module.isModuleFile ? 11n : 13n),
    mix(NIL, hashName(module.parts)),
    mix(NIL, mix(murmur(module.package.declaredName), 13n)),
  ];
}

export function withoutGuillemets(name: string): string {
  return name.replace(/[«»]/g, "");
}

type Option = [name: string, value: string];

function hashOption([name, value]: Option): Hash {
  return hashString(`-D${name}=${value}`);
}

function byNameHash(a: Option, b: Option): number {
  return nameHash(a[0]) < nameHash(b[0]) ? -1 : 1;
}

function nameHash(name: string): bigint {
  const parts = name.match(/«[^»]*»|[^.]+/g) ?? [];
  return BigInt.asUintN(64, hashName(parts.map(withoutGuillemets)));
}

/** A module whose trace is to be checked, with what is known of the disk. */
export interface Subject {
  workspace: Workspace;
  module: Module;
  /** Of the Lean that built it, as its `.olean` tells. */
  version: LakeVersion;
  takesOnPin(imported: Module): boolean;
  /** What Lake hashes for the toolchain. */
  githash: string | undefined;
  sourceHash: Hash;
  /** Has each of its imports that is built. */
  exported: ReadonlyMap<Module, Exported>;
  /** Whether Lake's way of hashing its imports is known for certain, so that a mismatch is no mistake of ours. */
  isFormulaEstablished: boolean;
}

/** Up to Lean 4.22, a repeated import is hashed once. */
export function withoutRepeats(imports: Import[]): Import[] {
  const seen = new Set<string>();
  return imports.filter(({ name }) => !seen.has(name) && seen.add(name));
}
