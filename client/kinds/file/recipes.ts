// What Lake 4.33 compiles or links into each of its own kinds of file target. A build's trace says that too, and is
// believed first. This is for the traces that do not, and is only a guess until their hash bears it out.
import { join } from "node:path";
import type { ReadPackage } from "../../lake/config/packages.js";
import type { TargetConfig } from "../../lake/lakefile/configuration.js";
import { globMatches, mangledName } from "../../lake/names.js";
import { outputStems } from "../../lake/outputs.js";
import type { ModuleIndex } from "../module/graph/module-index.js";
import { importsOf, type ModuleTarget, withImports } from "../module/target.js";

/** `objects` and `libraries` are paths, in Lake's order. */
export type Recipe =
  | { kind: "object"; module: ModuleTarget; args: string[] }
  | { kind: "static"; objects: string[] }
  | { kind: "shared"; objects: string[]; libraries: string[]; args: string[] }
  | { kind: "executable"; objects: string[]; args: string[]; ownArgs: string[] };

const IS_WINDOWS = process.platform === "win32";
const [LIBRARY_PREFIX, SHARED_SUFFIX] = IS_WINDOWS ? ["", ".dll"] : ["lib", ".so"];
const WINDOWS_MANIFEST = ["-Wl,--whole-archive", "-lleanmanifest", "-Wl,--no-whole-archive"];

/** By path. Shared libraries have none on macOS, where each holds the path at which it was built. */
export function listRecipes(
  indexes: ModuleIndex[],
  modules: ModuleTarget[],
  executablePath: (owner: ReadPackage, executable: TargetConfig) => string,
): Map<string, () => Recipe | undefined> {
  const recipes = new Map<string, () => Recipe | undefined>();
  const indexOf = new Map(indexes.map((index) => [index.owner.package, index]));
  const libraryOf = (module: ModuleTarget) => indexOf.get(module.package)?.importable(module.name)?.target;
  const objectOf = (module: ModuleTarget, isExported: boolean) =>
    `${outputStems(module).ir}.c.o.${isExported || !IS_WINDOWS ? "export" : "noexport"}`;
  const libraryStem = ({ package: pkg, buildDir }: ReadPackage, { name }: TargetConfig, prefix: string) =>
    join(buildDir, "lib", prefix + mangledName(pkg.declaredName, name));
  const pluginOf = ({ package: pkg, name }: ModuleTarget) =>
    join(pkg.libDir, mangledName(pkg.declaredName, name) + SHARED_SUFFIX);

  function sharedLibraryOf(module: ModuleTarget): string {
    const place = indexOf.get(module.package)?.importable(module.name);
    return place ? libraryStem(place.owner, place.target, LIBRARY_PREFIX) + SHARED_SUFFIX : "";
  }

  function addObjects(module: ModuleTarget, { nativeArgs }: TargetConfig): void {
    if (nativeArgs === undefined) return;
    for (const [suffix, more] of Object.entries({ export: ["-DLEAN_EXPORTING"], noexport: [] })) {
      const args = [...nativeArgs.compile, ...more];
      recipes.set(`${outputStems(module).ir}.c.o.${suffix}`, () => ({ kind: "object", module, args }));
    }
  }

  function addLibrary(owner: ReadPackage, library: TargetConfig, own: ModuleTarget[]): void {
    const isOwn = (module: ModuleTarget) => libraryOf(module) === library;
    const byName = own.toSorted((a, b) => (a.name < b.name ? -1 : 1));
    const roots = library.builds.flatMap((glob) => byName.filter(({ name }) => globMatches(glob, name)));
    const members = withImports(roots, (module) => !isOwn(module));
    const objects = (isExported: boolean) => members.map((module) => objectOf(module, isExported));
    recipes.set(`${libraryStem(owner, library, LIBRARY_PREFIX)}.a`, () => ({
      kind: "static",
      objects: objects(false),
    }));

    const args = library.nativeArgs?.link;
    if (args === undefined || process.platform === "darwin") return;
    const shared = (objects: string[], libraries: string[]): Recipe => ({
      kind: "shared",
      objects,
      libraries: [...new Set(libraries)],
      args,
    });
    recipes.set(libraryStem(owner, library, LIBRARY_PREFIX) + SHARED_SUFFIX, () => {
      const others = withImports(members.flatMap(importsOf)).filter((module) => !isOwn(module));
      return shared(objects(true), others.map(sharedLibraryOf));
    });
    for (const module of own) {
      const libraryFor = (imported: ModuleTarget) => (isOwn(imported) ? pluginOf(imported) : sharedLibraryOf(imported));
      recipes.set(pluginOf(module), () => shared([objectOf(module, true)], importsOf(module).map(libraryFor)));
    }
  }

  function executableRecipe(root: ModuleTarget, { nativeArgs }: TargetConfig): Recipe | undefined {
    if (nativeArgs === undefined) return undefined;
    const { link: args, supportsInterpreter } = nativeArgs;
    const objects = [root, ...withImports(importsOf(root))].map((module) => objectOf(module, supportsInterpreter));
    const ownArgs = IS_WINDOWS ? WINDOWS_MANIFEST : supportsInterpreter ? ["-rdynamic"] : [];
    return { kind: "executable", objects, args, ownArgs };
  }

  for (const { owner } of indexes) {
    const inPackage = modules.filter((module) => module.package === owner.package);
    for (const executable of owner.lakefile.executables) {
      const root = inPackage.find(({ name }) => name === executable.globs[0]?.name);
      if (root === undefined) continue;
      addObjects(root, executable);
      recipes.set(executablePath(owner, executable), () => executableRecipe(root, executable));
    }
    for (const library of owner.lakefile.libraries) {
      const own = inPackage.filter((module) => libraryOf(module) === library);
      for (const module of own) addObjects(module, library);
      addLibrary(owner, library, own);
    }
  }
  return recipes;
}
