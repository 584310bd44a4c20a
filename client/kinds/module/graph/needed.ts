// What a build needs: the modules that its targets stand for, all that those import, and the targets that their
// libraries name in `needs`. Only these can be hits or misses.
import { existsSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import type { ModulePlace } from "../../../lake/config/packages.js";
import type { TargetConfig } from "../../../lake/lakefile/configuration.js";
import { bareName, globMatches, parseLooseName } from "../../../lake/names.js";
import type { LoadedModule } from "./load-modules.js";
import type { ModuleIndex } from "./module-index.js";

/** The modules that `lake build` starts from. `indexes` has the root first. */
export function buildRoots(indexes: ModuleIndex[], lakeTargets: string[]): ModulePlace[] {
  const root = indexes[0] as ModuleIndex;
  const generators = (root.owner.projectFile.buildFirst ?? []).flatMap((it) => modulesOfTarget(it, indexes) ?? []);
  // Lake will say what is wrong with a target that we do not know, or else knows better.
  const named = lakeTargets.flatMap((target) => modulesOfTarget(target, indexes) ?? root.list());
  return [...generators, ...(lakeTargets.length === 0 ? defaultModules(root) : named)];
}

/** The same without guessing at targets that we cannot see into. Undefined when no target is named anywhere. */
export function namedRoots(indexes: ModuleIndex[], lakeTargets: string[]): ModulePlace[] | undefined {
  const { lakefile, projectFile } = (indexes[0] as ModuleIndex).owner;
  const targets = lakeTargets.length > 0 ? lakeTargets : lakefile.defaultTargets.map((name) => `/${name}`);
  if (targets.length === 0) return undefined;
  return [...targets, ...(projectFile.buildFirst ?? [])].flatMap((it) => modulesOfTarget(it, indexes) ?? []);
}

/** Reads `[@][package/][+]name[:facet]` or a source's path, as Lake does. Undefined when nothing has that name. */
export function modulesOfTarget(target: string, indexes: ModuleIndex[], home = indexes[0]): ModulePlace[] | undefined {
  const [, at, spec = "", facet] = /^(@?)(.*?)(?::([\w.]+))?$/s.exec(target) ?? [];
  const packageNamed = (name: string) =>
    name === "" ? home : indexes.find(({ owner }) => owner.package.name === bareName(name));
  const first = (find: (index: ModuleIndex) => ModulePlace[] | undefined) =>
    indexes.reduce<ModulePlace[] | undefined>((found, index) => found ?? find(index), undefined);
  // A package's own facets, such as `release`, build no module.
  const wholePackage = (index: ModuleIndex | undefined) => index && (facet === undefined ? defaultModules(index) : []);

  if (!at && spec.startsWith("+")) return first((index) => moduleNamed(index, spec.slice(1)));
  const byPath = !at && spec.endsWith(".lean") ? moduleAt(spec, indexes) : undefined;
  if (byPath !== undefined) return byPath;
  const [head = "", name, ...surplus] = spec.split("/");
  if (name === undefined) {
    if (at || head === "") return wholePackage(packageNamed(head));
    return (
      first((index) => declaredTarget(index, head)) ??
      wholePackage(packageNamed(head)) ??
      first((index) => moduleNamed(index, head))
    );
  }
  const index = packageNamed(head);
  if (index === undefined || surplus.length > 0) return undefined;
  if (name === "") return wholePackage(index);
  return name.startsWith("+") ? moduleNamed(index, name.slice(1)) : targetIn(index, name);
}

/** Without default targets, or with one that we cannot see into, any of the package's modules may be meant. */
function defaultModules(index: ModuleIndex): ModulePlace[] {
  const { defaultTargets } = index.owner.lakefile;
  if (defaultTargets.length === 0) return index.list();
  return defaultTargets.flatMap((name) => targetIn(index, name) ?? index.list());
}

function targetIn(index: ModuleIndex, name: string): ModulePlace[] | undefined {
  return declaredTarget(index, name) ?? moduleNamed(index, name);
}

function declaredTarget(index: ModuleIndex, spelled: string): ModulePlace[] | undefined {
  const name = parseLooseName(spelled);
  const { libraries, executables, fileTargets } = index.owner.lakefile;
  const executable = executables.find((target) => target.name === name);
  if (executable !== undefined) return index.rootOf(executable);
  const library = libraries.find((target) => target.name === name);
  if (library === undefined) return fileTargets.includes(name) ? [] : undefined;
  return library.builds.flatMap((glob) =>
    glob.below ? index.list().filter((place) => globMatches(glob, place.name)) : (moduleNamed(index, glob.name) ?? []),
  );
}

function moduleNamed(index: ModuleIndex, spelled: string): ModulePlace[] | undefined {
  const name = parseLooseName(spelled);
  const place = index.importable(name);
  if (place !== undefined && existsSync(place.sourcePath)) return [place];
  const executable = index.owner.lakefile.executables.findLast(({ builds }) => builds[0]?.name === name);
  return executable && index.rootOf(executable);
}

/** Lake is run in the root's folder. */
function moduleAt(path: string, indexes: ModuleIndex[]): ModulePlace[] | undefined {
  const source = resolve(indexes[0]?.owner.package.dir ?? ".", path);
  if (!existsSync(source)) return undefined;
  const spellings = [source, realpathSync.native(source)];
  for (const index of indexes) {
    const place = index.list().find(({ sourcePath }) => spellings.includes(sourcePath));
    if (place !== undefined) return [place];
  }
  return undefined;
}

/** The places of `roots` and of all that they need. One that is not among `loaded` is given without its imports. */
export function neededFrom(roots: ModulePlace[], loaded: LoadedModule[], indexes: ModuleIndex[]): Set<ModulePlace> {
  const byPlace = new Map(loaded.map((item) => [item.place, item]));
  const needed = new Set(roots);
  const targets = new Set<TargetConfig>();
  // A set's iterator also visits what is added on the way.
  for (const place of needed) {
    for (const imported of byPlace.get(place)?.imported ?? []) needed.add(imported.place);
    if (targets.has(place.target)) continue;
    targets.add(place.target);
    const home = indexes.find(({ owner }) => owner === place.owner);
    for (const key of place.target.needs) {
      for (const other of modulesOfTarget(/^[@+]|\//.test(key) ? key : `/${key}`, indexes, home) ?? [])
        needed.add(other);
    }
  }
  return needed;
}
