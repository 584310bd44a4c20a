import type { ModulePlace, ReadPackage, ReadWorkspace } from "../../../lake/config/packages.js";
import { unsafeName } from "../../../lake/names.js";
import { parseImportLine, splitImportLines } from "../../../lake/sources/header.js";
import type { Includes } from "../../../lake/sources/includes.js";
import type { Source, SourceReader } from "../../../lake/sources/source-reader.js";
import type { Import, Module, Reason } from "../../../lake/workspace.js";
import type { ModuleIndex } from "./module-index.js";

export interface LoadedModule {
  /** Numbers the modules from 0, so that a walk over them needs arrays and not maps. */
  id: number;
  place: ModulePlace;
  /** With its own `problem`, but not yet one that it inherits. */
  module: Module;
  includes: Includes | undefined;
  mentionsEffect: boolean;
  /** The imports that are in the workspace. */
  imported: LoadedModule[];
}

/** What an import line means. All importers share it. */
interface Resolution {
  loaded: LoadedModule | undefined;
  stated: Import;
}

const TOOLCHAIN_MODULE = /^(Init|Std|Lean|Lake|LakeMain|Leanc|LeanChecker|LeanIR)(\.|$)/;

/** The selected modules and all that they import. */
export function loadModules(
  read: ReadWorkspace,
  indexes: ModuleIndex[],
  selected: ModulePlace[],
  sources: SourceReader,
): LoadedModule[] {
  const byPlace = new Map<ModulePlace, LoadedModule>();
  /** By line: those of module files, and the others, whose imports are all public. */
  const [inModuleFiles, inOtherFiles] = [new Map<string, Resolution>(), new Map<string, Resolution>()];
  const unread: LoadedModule[] = [];

  /** Its source is read later: a long chain of imports would overflow the call stack. */
  function load(place: ModulePlace): LoadedModule {
    const known = byPlace.get(place);
    if (known !== undefined) return known;
    const module: Module = {
      package: place.owner.package,
      name: place.name,
      parts: place.parts,
      sourcePath: place.sourcePath,
      sourceDigest: "",
      isModuleFile: false,
      imports: [],
      settings: place.target.settings,
      problem: unsafeName(place.name),
    };
    const loaded: LoadedModule = {
      id: byPlace.size,
      place,
      module,
      includes: undefined,
      mentionsEffect: false,
      imported: [],
    };
    byPlace.set(place, loaded);
    if (module.problem === undefined) unread.push(loaded);
    return loaded;
  }

  function loadNamed(name: string): LoadedModule | undefined {
    for (const index of indexes) {
      const place = index.importable(name);
      if (place !== undefined) return load(place);
    }
    return undefined;
  }

  function resolve(line: string, isModuleFile: boolean): Resolution {
    const resolutions = isModuleFile ? inModuleFiles : inOtherFiles;
    const known = resolutions.get(line);
    if (known !== undefined) return known;
    const { name, isPublic, isMeta, isAll } = parseImportLine(line);
    const loaded = loadNamed(name);
    const stated: Import = {
      name: loaded?.module.name ?? name,
      isPublic: isPublic || !isModuleFile,
      isMeta,
      isAll,
      module: loaded?.module,
      origin: loaded === undefined ? originOfUnowned(name, read) : "workspace",
    };
    const resolution = { loaded, stated };
    resolutions.set(line, resolution);
    return resolution;
  }

  function link(importer: LoadedModule, source: Source): void {
    const { place, module } = importer;
    const imported: LoadedModule[] = [];
    module.sourceDigest = source.digest;
    module.isModuleFile = source.isModuleFile;
    module.imports = splitImportLines(source.importLines).map((line) => {
      const { loaded, stated } = resolve(line, module.isModuleFile);
      if (loaded !== undefined) imported.push(loaded);
      else if (stated.origin === "left-package") module.problem ??= leftImportProblem(stated.name, place.owner, read);
      return stated;
    });
    importer.includes = source.includes;
    importer.mentionsEffect = source.mentionsEffect ?? false;
    // A copy has no spare room, which would be most of its size.
    importer.imported = imported.slice();
  }

  selected.forEach(load);
  // Linking one adds its imports to the list.
  for (const loaded of unread) {
    const source = sources.read(loaded.place.sourcePath);
    if ("code" in source) loaded.module.problem = source;
    else link(loaded, source);
  }
  return [...byPlace.values()];
}

function originOfUnowned(name: string, { workspace }: ReadWorkspace): Import["origin"] {
  // Before Lean shipped `Std`, that was the library of a package called `std`.
  const isOldStd = /^Std(\.|$)/.test(name) && workspace.leftPackages.some((pkg) => pkg.name === "std");
  return TOOLCHAIN_MODULE.test(name) && !isOldStd ? "toolchain" : "left-package";
}

/** An import that is not on disk is safe only if one of the importer's pins fixes its content. */
function leftImportProblem(name: string, { pins }: ReadPackage, read: ReadWorkspace): Reason | undefined {
  const left = read.workspace.leftPackages;
  if (left.length === 0) {
    return { code: "unknown-import", message: `imports ${name}, which no library in the workspace owns` };
  }
  const pinsOne = pins.some((pin) => left.some((pkg) => pkg.name === pin.name));
  const suspects = pinsOne ? read.unpinned : left.map((pkg) => pkg.name);
  if (suspects.length === 0) return undefined;
  const message = `imports ${name}, perhaps from ${suspects.join(" or ")}, which was left out and which its package does not pin`;
  return { code: "unpinned-import", message };
}

const UNSEEN = -2;
const FINISHED = -1;
const CYCLE_NAMES_SHOWN = 6;

/** Puts each module after its imports. The one whose import closes a cycle gets a `problem`. */
export function importsFirst(modules: LoadedModule[]): LoadedModule[] {
  const ordered: LoadedModule[] = [];
  /** By id: where on the stack each module is, or UNSEEN or FINISHED. */
  const depths = new Int32Array(modules.length).fill(UNSEEN);
  // Not the call stack, which a long chain of imports would overflow.
  const stack: { loaded: LoadedModule; next: number }[] = [];

  function start(loaded: LoadedModule): void {
    depths[loaded.id] = stack.length;
    stack.push({ loaded, next: 0 });
  }

  function cycleFrom(depth: number, last: string): Reason {
    const names = stack.slice(depth, depth + CYCLE_NAMES_SHOWN).map(({ loaded }) => loaded.module.name);
    const gap = stack.length - depth > CYCLE_NAMES_SHOWN ? ["…", last] : [];
    return { code: "import-cycle", message: `is in an import cycle (${[last, ...names, ...gap].join(" → ")})` };
  }

  for (const first of modules) {
    if (depths[first.id] === UNSEEN) start(first);
    for (let top = stack.at(-1); top !== undefined; top = stack.at(-1)) {
      const { module, imported } = top.loaded;
      const next = imported[top.next++];
      if (next === undefined) {
        depths[top.loaded.id] = FINISHED;
        ordered.push(top.loaded);
        stack.pop();
        continue;
      }
      const depth = depths[next.id] ?? UNSEEN;
      if (depth === UNSEEN) start(next);
      else if (depth !== FINISHED) module.problem ??= cycleFrom(depth, module.name);
    }
  }
  return ordered;
}
