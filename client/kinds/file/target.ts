// Besides modules, Lake builds single files, each with a `.trace` beside it: object files, libraries, executables and
// whatever a lakefile's own targets make. Only running the lakefile would tell which there are. So a file target is
// named by its path, and found on disk or in a listing that uploaders keep in the cache.
// Its own key covers what Lake does not trace: the platform, the compiler, and for a custom target the lakefile's code.

import { statSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { sha256 } from "../../../protocol/digest.js";
import type { KeyInputs } from "../../../protocol/entry.js";
import { ownKeyFrom } from "../../../protocol/entry-ids.js";
import type { ReadPackage, ReadWorkspace } from "../../lake/config/packages.js";
import type { NativeSetting } from "../../lake/config/project-file.js";
import { findHost, PLATFORM } from "../../lake/host.js";
import type { TargetConfig } from "../../lake/lakefile/configuration.js";
import { bareName, mangledName, parseLooseName } from "../../lake/names.js";
import { OUTPUT_KINDS, type OutputKind, outputStems } from "../../lake/outputs.js";
import type { FileTrace } from "../../lake/traces/file-trace.js";
import type { Module, Package, Workspace } from "../../lake/workspace.js";
import type { Kind, Target } from "../../model/target.js";
import { attempt } from "../../support/attempt.js";
import { isInside, listFiles, namesIn, portableRelative, readText } from "../../support/files.js";
import { memoise, once } from "../../support/memoise.js";
import { hashVariables, type Inputs } from "../inputs/inputs.js";
import { isSafePath, packageAt, pathOf, portableName } from "../inputs/portable-paths.js";
import { pinnedRevisions, shortInputs } from "../module/graph/keys.js";
import type { ModuleIndex } from "../module/graph/module-index.js";
import type { ModuleTarget } from "../module/target.js";
import { createReads, type Reads } from "./reads.js";

/** Raising it, like any change to what is hashed, empties every cache of file targets. */
const FILE_KEY_FORMAT = "lake-cache file key 1";

export const FILE: Kind = {
  name: "file",
  worker: new URL("./codec-worker.cjs", import.meta.url),
  mayBeHuge: true,
  layoutOf: ({ path, buildDir }: FileTarget) => ({
    outputs: { file: path },
    traces: { trace: `${path}.trace` },
    leftovers: [],
    confinedTo: buildDir,
  }),
};

export const isFile = (target: Target): target is FileTarget => target.kind === FILE;

/** Its name is its path from the package's folder, with `/`. */
export interface FileTarget extends Target {
  path: string;
  /** Its package's, which holds `path`. */
  buildDir: string;
  /** An `object` is a module's. An object file that the lakefile compiles is `custom`, as is an `extern_lib`. */
  type: "object" | "library" | "executable" | "custom";
  /** The one module of an object or a shared library, or an executable's root, if it is among the project's modules. */
  module?: ModuleTarget;
  /** What `lake build` calls it, where that is known. */
  lakeName?: string;
  group: FileGroup;
  ownKey: string;
}

/** The targets of one package whose own keys differ only by name: Lake's own kinds, or the custom ones. */
export interface FileGroup {
  package: Package;
  /** The key of the entries that list their names. */
  key: string;
  inputs: KeyInputs;
  /** Whether that key has variables in it. */
  readsVariables?: boolean;
  /** When the last of the files behind that key changed. */
  modifiedMs: number;
}

/** What a build's trace lists, as absolute paths. */
export interface ReadPaths {
  files: string[];
  folders: string[];
}

export interface FileTargets {
  workspace: Workspace;
  setting: NativeSetting;
  /** Where the toolchain is installed, if that is known. */
  sysroot(): string | undefined;
  /** The packages whose build folders are served. */
  packages: Package[];
  buildFolders: string[];
  groups(): FileGroup[];
  /** Undefined for a name that no target may have, since it is unsafe or is another target's. */
  named(owner: Package, name: string): FileTarget | undefined;
  at(path: string): FileTarget | undefined;
  /** The file targets and modules whose outputs these are. */
  targetsAt(paths: string[]): Target[];
  /** By Lake's spelling, `[@][package/]name[:exe]`. Like Lake, it prefers an executable to a module of that name. */
  executableCalled(spelled: string): FileTarget | undefined;
  /** Those that the build needs, and the root's test and lint drivers. */
  neededExecutables(): FileTarget[];
  /** False for the object, shared library or executable of a module that the build does not need. */
  isNeeded(target: FileTarget): boolean;
  /** Each that has a trace on disk. */
  listOnDisk(): FileTarget[];
  /** For a path where Lake puts a module's output. `module` is absent if it is not among the project's. */
  moduleOutputAt(path: string): { module: ModuleTarget | undefined; kind: OutputKind } | undefined;
  /** `@package/path`, which means the same in every checkout. Undefined outside the packages. */
  portableName(path: string): string | undefined;
  pathOf(portableName: string): string | undefined;
  /** False where Lake's own arguments leave nothing to read but the traced inputs and the toolchain. */
  mayReadMore(target: FileTarget): boolean;
  /** See `reads.ts`. No compiler is asked about a build that was not made here. */
  findReads(target: FileTarget, trace: FileTrace, read: ReadPaths, isCompiledHere: boolean): string[] | undefined;
  hashReads(target: FileTarget, names: string[]): ReturnType<Reads["hash"]>;
  findMadeRead(target: FileTarget, names: string[]): string | undefined;
  /** The files and folders outside its build folder that a fresh clone lacks. */
  listLeftBehind(target: FileTarget): string[];
  /** Names all that could add an input to its trace, or change one that is not a file. */
  settingsOf(target: FileTarget, read: ReadPaths): { digest: string; modifiedMs: number; isComplete: boolean };
}

interface Sources {
  read: ReadWorkspace;
  indexes: ModuleIndex[];
  modules: ModuleTarget[];
  needed(): Set<Module>;
  inputs: Inputs;
  /** False for a command that only looks. */
  mayRunCompilers: boolean;
  setting: NativeSetting;
}

const MODULE_OBJECT = /\.(?:c\.o(?:\.(?:no)?export)?|bc\.o)$/;
const LAKES_OWN = /^(?:packages|config|cache|lakefile\.olean.*|package-overrides\.json)$/;
const SHARED_LIBRARY = /\.(?:so|dylib|dll)$/;
const LIBRARY = /^(.+)\.(so|dylib|dll|a)(\.export)?$/;

/** Nothing is read, and no program is run, until a target or a group is asked for. */
export function createFileTargets({
  read,
  indexes,
  modules,
  needed,
  inputs,
  mayRunCompilers,
  setting,
}: Sources): FileTargets {
  const { workspace } = read;
  const host = once(() => findHost(workspace.toolchain, inputs.env));
  const owners = new Map(
    (setting === "none" ? [] : read.packages).filter(isServed).map((owner) => [owner.package, owner]),
  );
  const byStem = once(() => new Map(modules.flatMap((it) => Object.values(outputStems(it)).map((stem) => [stem, it]))));
  const byMangledName = once(() => new Map(modules.map((it) => [mangledName(it.package.declaredName, it.name), it])));
  const neededModules = once(needed);
  const lakefileOf = memoise(readNativeLakefile);
  const reads = createReads(inputs, () => host().sysroot);
  const ownerOf = (target: FileTarget) => owners.get(target.package) as ReadPackage;
  const hasOwnLinks = once(() => read.packages.some((it) => lakefileOf(it).hasOwnLinks));
  const targets = new Map<string, FileTarget | undefined>();

  /** Of two names that differ only in case, one would land on the other on some file systems. */
  const folded = new Set<string>();

  function makeGroup(owner: ReadPackage, compiler: string, untraced: string, modifiedMs: number): FileGroup {
    const toolchain = read.toolchainIdentity;
    const parts = [FILE_KEY_FORMAT, toolchain, PLATFORM, compiler, owner.package.declaredName, untraced];
    const inputs = { ...shortInputs(toolchain, lakefileOf(owner).digest), pins: {}, source: "", platform: PLATFORM };
    return { package: owner.package, key: sha256(JSON.stringify(parts)), inputs, modifiedMs };
  }

  const builtInGroupOf = memoise((owner: ReadPackage) => {
    const { hasWeakArguments, digest, modifiedMs } = lakefileOf(owner);
    return makeGroup(owner, host().lakeCompiler(), hasWeakArguments ? digest : "", hasWeakArguments ? modifiedMs : 0);
  });

  // Its code may read anything, so all that is known to be fixed goes into the key.
  const customGroupOf = memoise((owner: ReadPackage) => {
    const { digest, modifiedMs, hasCustomTargets, variables } = lakefileOf(owner);
    const rule = owner.projectFile.inputRules.find(({ modules }) => modules === undefined);
    const extra =
      rule && hasCustomTargets
        ? attempt(() => inputs.hashDeclared(rule, owner.package.dir))
        : { digest: "", modifiedMs: 0 };
    if (!hasCustomTargets || extra === undefined || "code" in extra) return undefined;
    const environment = variables.length > 0 ? [hashVariables(variables, inputs.env).digest] : [];
    const untraced = JSON.stringify([
      digest,
      pinnedRevisions(owner),
      owner.package.git?.rev,
      extra.digest,
      ...environment,
    ]);
    const compilers = `${host().lakeCompiler()}\n${host().systemCompiler()}`;
    const readsVariables = variables.length + (rule?.variables.length ?? 0) > 0;
    return { ...makeGroup(owner, compilers, untraced, Math.max(modifiedMs, extra.modifiedMs)), readsVariables };
  });

  const rootModuleOf = (owner: ReadPackage, executable: TargetConfig) =>
    modules.find((module) => module.package === owner.package && module.name === executable.globs[0]?.name);

  function classify(owner: ReadPackage, path: string): Pick<FileTarget, "type" | "module" | "lakeName"> {
    const { package: pkg, lakefile, buildDir } = owner;
    const suffix = isInside(path, pkg.irDir) ? MODULE_OBJECT.exec(path)?.[0] : undefined;
    if (suffix !== undefined) {
      const module = byStem().get(path.slice(0, -suffix.length));
      // A facet may compile an object of its own beside a module's.
      if (module === undefined && basename(path, suffix).includes(".")) return { type: "custom" };
      return { type: "object", module, lakeName: module && `@${pkg.name}/+${module.name}:${suffix.slice(1)}` };
    }
    const executable = lakefile.executables.find((it) => executablePath(owner, it) === path);
    if (executable !== undefined) {
      return {
        type: "executable",
        module: rootModuleOf(owner, executable),
        lakeName: `@${pkg.name}/${executable.name}`,
      };
    }
    const [, stem, extension, exported = ""] =
      (dirname(path) === join(buildDir, "lib") && LIBRARY.exec(basename(path))) || [];
    // Beside custom targets, a library with escapes in its name counts as one of them: caches hold it under that key.
    const readsEscapes = !lakefileOf(owner).hasCustomTargets;
    const library = lakefile.libraries.find(({ name }) => libraryStems(pkg, name, readsEscapes).includes(stem ?? ""));
    if (library !== undefined) {
      return {
        type: "library",
        lakeName: `@${pkg.name}/${library.name}:${extension === "a" ? "static" : "shared"}${exported}`,
      };
    }
    if (!isInside(path, pkg.libDir) || !SHARED_LIBRARY.test(path)) return { type: "custom" };
    const module = byMangledName().get(basename(path).replace(SHARED_LIBRARY, ""));
    return { type: "library", module, lakeName: module && `@${pkg.name}/+${module.name}:dynlib` };
  }

  function makeTarget(owner: ReadPackage, name: string, path: string): FileTarget | undefined {
    if (!isInside(dirname(path), owner.buildDir) || isTaken(owner.package, path)) return undefined;
    const found = classify(owner, path);
    if (found.type === "custom" && isInLakesWay(owner, path)) return undefined;
    if (found.type !== "object") {
      if (folded.has(path.toLowerCase())) return undefined;
      folded.add(path.toLowerCase());
    }
    if (found.type === "executable" && setting === "no-executables") return undefined;
    const group = found.type === "custom" ? customGroupOf(owner) : builtInGroupOf(owner);
    const { package: pkg, buildDir } = owner;
    return (
      group && {
        ...found,
        kind: FILE,
        package: pkg,
        name,
        path,
        buildDir,
        group,
        ownKey: ownKeyFrom([group.key, name]),
      }
    );
  }

  function named(pkg: Package, name: string): FileTarget | undefined {
    const owner = owners.get(pkg);
    if (owner === undefined || !isSafePath(name)) return undefined;
    const path = join(pkg.dir, name);
    if (packageAt(workspace, path) !== pkg) return undefined;
    if (!targets.has(path)) targets.set(path, makeTarget(owner, name, path));
    return targets.get(path);
  }

  function at(path: string): FileTarget | undefined {
    const pkg = packageAt(workspace, path);
    return pkg && named(pkg, nameIn(pkg, path));
  }

  function executableCalled(spelled: string, among = [...owners.values()]): FileTarget | undefined {
    const [, packageName, name = ""] = /^(?:@?([^/]*)\/)?(.*?)(?::exe)?$/s.exec(spelled) ?? [];
    for (const owner of packageName
      ? [...owners.values()].filter((it) => it.package.name === bareName(packageName))
      : among) {
      const executable = owner.lakefile.executables.find((it) => it.name === parseLooseName(name));
      if (executable !== undefined) return at(executablePath(owner, executable));
    }
    return undefined;
  }

  function moduleOutputAt(path: string) {
    const pkg = packageAt(workspace, path);
    const kind = OUTPUT_KINDS.find((it) => path.endsWith(`.${it}`));
    if (!pkg || !kind || !(isInside(path, pkg.irDir) || isInside(path, pkg.libDir))) return undefined;
    return { module: byStem().get(path.slice(0, -kind.length - 1)), kind };
  }

  const moduleNamesOf = memoise((owner: ReadPackage) => {
    const places = indexes.find((index) => index.owner === owner)?.list() ?? [];
    return sha256(JSON.stringify(places.map(({ name }) => name).sort()));
  });

  function mayReadMore(target: FileTarget): boolean {
    if (target.type === "object") return lakefileOf(ownerOf(target)).hasOwnHeaders;
    return target.type === "custom" || hasOwnLinks();
  }

  return {
    workspace,
    setting,
    sysroot: () => host().sysroot,
    packages: [...owners.keys()],
    buildFolders: Array.from(owners.values(), ({ buildDir }) => buildDir),
    groups: () => [...owners.values()].flatMap((owner) => [builtInGroupOf(owner), customGroupOf(owner) ?? []].flat()),
    named,
    at,
    moduleOutputAt,
    targetsAt: (paths) => paths.flatMap((path) => moduleOutputAt(path)?.module ?? at(path) ?? []),
    executableCalled,
    neededExecutables() {
      const [root] = read.packages;
      const drivers = Object.values(root?.lakefile.drivers ?? {}).map(
        (it) => it && executableCalled(it, root && [root]),
      );
      return [...owners.values()].flatMap((owner) =>
        owner.lakefile.executables.flatMap((executable) => {
          const module = rootModuleOf(owner, executable);
          const mayBeNeeded =
            module && (drivers.some((it) => it && it.module === module) || neededModules().has(module));
          return (mayBeNeeded && at(executablePath(owner, executable))) || [];
        }),
      );
    },
    isNeeded: ({ module }) => module === undefined || neededModules().has(module),
    listOnDisk: () =>
      [...owners.values()].flatMap(({ buildDir }) => {
        const paths = new Set(Array.from(listFiles(buildDir), ({ path }) => path));
        return [...paths].flatMap((path) => (paths.has(`${path}.trace`) && at(path)) || []);
      }),
    portableName: (path) => portableName(workspace, path),
    pathOf: (name) => pathOf(workspace, name),
    mayReadMore,
    findReads(target, trace, { files: traced }, isCompiledHere) {
      const made = { path: target.path, trace, traced, isCustom: target.type === "custom" };
      return mayReadMore(target) ? reads.find(made, isCompiledHere && mayRunCompilers) : [];
    },
    hashReads: (target, names) => reads.hash(names, ownerOf(target), target.name),
    findMadeRead: (target, names) => reads.findMade(names, ownerOf(target)),
    listLeftBehind({ package: pkg, buildDir }) {
      const inLakesFolder = namesIn(join(pkg.dir, ".lake")).filter((name) => !LAKES_OWN.test(name));
      const paths = [
        ...inputs.repositories.listIgnored(pkg),
        ...inLakesFolder.map((name) => join(pkg.dir, ".lake", name)),
      ];
      return paths.filter((path) => !isInside(buildDir, path) && !isInside(path, buildDir));
    },
    settingsOf({ package: pkg, type, module, lakeName }, { folders }) {
      const owner = owners.get(pkg) as ReadPackage;
      const { digest, modifiedMs, readsEnvironment } = lakefileOf(owner);
      // A dependency may add a library to link, and a new module may join its library's file.
      const pins = type === "object" ? [] : pinnedRevisions(owner);
      const members = type === "library" && lakeName !== undefined && !module ? moduleNamesOf(owner) : "";
      const contents = folders.map((folder) => Array.from(listFiles(folder), ({ path }) => nameIn(pkg, path)).sort());
      return {
        digest: sha256(JSON.stringify([digest, pins, members, contents])),
        modifiedMs: Math.max(modifiedMs, pins.length > 0 ? modifiedAt(join(workspace.root, "lake-manifest.json")) : 0),
        isComplete: !(type === "custom" ? readsEnvironment : owner.lakefile.readsEnvironment),
      };
    },
  };
}

/** A release is unpacked by Lake, and a build folder that holds the sources is no place to write by name. */
function isServed({ package: pkg, buildDir }: ReadPackage): boolean {
  return pkg.prebuilt?.source !== "release" && buildDir !== pkg.dir && isInside(buildDir, pkg.dir);
}

function readNativeLakefile({ lakefile, givenOptions }: ReadPackage) {
  const text = readText(lakefile.path) ?? "";
  const options = givenOptions.filter(([name]) => text.includes(name));
  return {
    digest: sha256(JSON.stringify([lakefile.digest, options])),
    modifiedMs: modifiedAt(lakefile.path),
    hasWeakArguments: /weakL(?:eanc|ink)Args/.test(text),
    hasCustomTargets: /\b(?:target|extern_lib|\w+_facet|libName|binDir|\w+LibDir)\b/.test(text),
    hasOwnLinks: /Link(?:Args|Libs|Objs)|extern_lib|nativeFacets/.test(text),
    hasOwnHeaders: /LeancArgs/.test(text) && (lakefile.path.endsWith(".lean") || /"-(?:I|i)/.test(text)),
    variables: Array.from(text.matchAll(/\bgetEnv\s+"(\w+)"/g), ([, name = ""]) => name),
    readsEnvironment: lakefile.readsEnvironment || /\bgetEnv\b/.test(text),
  };
}

const modifiedAt = (path: string) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const nameIn = ({ dir }: Package, path: string) => portableRelative(dir, path);

function executablePath({ buildDir }: ReadPackage, { name, exeName }: TargetConfig): string {
  const stem = exeName ?? bareName(name).replaceAll(".", "-");
  return join(buildDir, "bin", stem + (process.platform === "win32" ? ".exe" : ""));
}

/** With and without `lib`, and with and without the package's name, which later versions of Lake add and escape. */
function libraryStems({ declaredName }: Package, library: string, withEscapes: boolean): string[] {
  const name = bareName(library);
  const escaped = withEscapes ? [mangledName(declaredName, library)] : [];
  return [name, `${declaredName}_${name}`, ...escaped].flatMap((stem) => [stem, `lib${stem}`]);
}

/** What Lake and this client keep beside an output. */
export const SIDE_FILE = /\.(?:trace|hash|rsp|nobuild|ltar|setup\.json)$|[\\/]\.lake-cache-[^\\/]*$/i;

/** Whether it is, or its trace would be, a file of a module or of another target. Letter case may not count. */
function isTaken({ libDir, irDir }: Package, given: string): boolean {
  const path = given.toLowerCase();
  if (SIDE_FILE.test(path) || /\.(?:trace|hash|rsp)[\\/]/.test(relative(libDir, given).toLowerCase())) return true;
  if (isInside(path, libDir.toLowerCase())) return !LIBRARY.test(basename(path));
  return isInside(path, irDir.toLowerCase()) && !/\.o(?:\.\w+)?$/.test(path);
}

/** Whether it would be an executable in other letters, or a file where one needs a folder, or the other way round. */
function isInLakesWay(owner: ReadPackage, given: string): boolean {
  const path = given.toLowerCase();
  const { libDir, irDir } = owner.package;
  const executables = owner.lakefile.executables.map((it) => executablePath(owner, it).toLowerCase());
  const below = [...executables, libDir.toLowerCase(), irDir.toLowerCase()];
  return below.some((other) => isInside(other, path)) || executables.some((other) => isInside(path, other));
}
