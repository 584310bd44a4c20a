import { resolve, sep } from "node:path";
import type { ModulePlace, ReadPackage } from "../../../lake/config/packages.js";
import type { TargetConfig } from "../../../lake/lakefile/configuration.js";
import { nameParts, printPart, unsafeName } from "../../../lake/names.js";
import { walkFiles } from "../../../support/files.js";
import { readStamp } from "../../../support/stamp.js";

/** The modules of one package. A name always gives the same object. */
export interface ModuleIndex {
  owner: ReadPackage;
  /** What an import of this name means here. As in Lake, the configuration decides, not which files exist. */
  importable(name: string): ModulePlace | undefined;
  /** Every source that a library owns, and each executable's root. */
  list(): ModulePlace[];
  /** An executable's root, unless it has no source. */
  rootOf(executable: TargetConfig): ModulePlace[];
}

export function indexModules(owner: ReadPackage): ModuleIndex {
  const { libraries, executables } = owner.lakefile;
  const srcDirs = new Map(
    [...libraries, ...executables].map((target) => [target, resolve(owner.package.dir, target.srcDir)]),
  );
  const libraryOf = ownership(libraries);
  const places = new Map<string, ModulePlace>();
  const executableRoots = new Map<string, ModulePlace>();
  let listed: ModulePlace[] | undefined;

  function pathOf(target: TargetConfig, parts: string[]): string {
    return `${srcDirs.get(target)}${sep}${parts.join(sep)}`;
  }

  function placeIn(target: TargetConfig, name: string): ModulePlace {
    const parts = nameParts(name);
    return { owner, target, name, parts, sourcePath: `${pathOf(target, parts)}.lean` };
  }

  function remember(place: ModulePlace): ModulePlace {
    places.set(place.name, place);
    return place;
  }

  function importable(name: string): ModulePlace | undefined {
    const known = places.get(name);
    const library = known === undefined ? libraryOf(name) : undefined;
    return library === undefined ? known : remember(placeIn(library, name));
  }

  function listBelow(target: TargetConfig, top: string, found: Set<ModulePlace>): void {
    if (unsafeName(top) !== undefined) return;
    let folder = describeFolder(top, []);
    // Editors and macOS leave hidden files with the suffix of the file that they shadow.
    walkFiles(pathOf(target, nameParts(top)), isVisible, (sourcePath, folders, file) => {
      if (!file.endsWith(".lean")) return;
      if (folder.names !== folders) folder = describeFolder(top, folders);
      const stem = file.slice(0, -".lean".length);
      const name = folder.prefix + printPart(stem);
      if (libraryOf(name) !== target) return;
      found.add(places.get(name) ?? remember({ owner, target, name, parts: folder.parts.concat(stem), sourcePath }));
    });
  }

  function list(): ModulePlace[] {
    const found = new Set<ModulePlace>();
    for (const library of libraries) {
      for (const glob of library.globs) {
        const place = glob.itself ? importable(glob.name) : undefined;
        if (place !== undefined && hasSource(place)) found.add(place);
        if (glob.below) listBelow(library, glob.name, found);
      }
    }
    return [...new Set([...found, ...executables.flatMap(rootOf)])];
  }

  function rootOf(executable: TargetConfig): ModulePlace[] {
    return executable.globs.flatMap(({ name }) => {
      const own = placeIn(executable, name);
      if (!hasSource(own)) return [];
      const imported = importable(name);
      if (imported?.sourcePath === own.sourcePath) return imported;
      // Two executables may have one root.
      const id = `${name}\0${own.sourcePath}`;
      if (!executableRoots.has(id)) executableRoots.set(id, own);
      return executableRoots.get(id) ?? [];
    });
  }

  return { owner, importable, rootOf, list: () => (listed ??= list()) };
}

/** What the names of all modules in a folder below `top` share. */
function describeFolder(top: string, names: string[]) {
  return { names, parts: [...nameParts(top), ...names], prefix: [top, ...names.map(printPart), ""].join(".") };
}

function isVisible(name: string): boolean {
  return !name.startsWith(".");
}

function hasSource({ sourcePath }: ModulePlace): boolean {
  try {
    return !sourcePath.includes("\0") && readStamp(sourcePath) !== undefined;
  } catch {
    // Reading it reports the error, at the cost of this module alone.
    return true;
  }
}

/** Of the libraries that own a name, the last declared wins. */
function ownership(libraries: TargetConfig[]): (name: string) => TargetConfig | undefined {
  const exact = new Map<string, number>();
  const below = new Map<string, number>();
  for (const [index, { globs }] of libraries.entries()) {
    for (const glob of globs) {
      if (glob.itself) exact.set(glob.name, index);
      if (glob.below) below.set(glob.name, index);
    }
  }
  const longest = [...below.keys()].reduce((length, name) => Math.max(length, name.length), 0);
  return (name) => {
    let last = exact.get(name) ?? -1;
    for (let dot = name.indexOf("."); dot >= 0 && dot <= longest; dot = name.indexOf(".", dot + 1)) {
      last = Math.max(last, below.get(name.slice(0, dot)) ?? -1);
    }
    return last < 0 ? undefined : libraries[last];
  };
}
