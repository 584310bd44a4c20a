import { findRoot } from "../lake/config/find-root.js";
import { type ModulePlace, type ReadWorkspace, readWorkspace } from "../lake/config/packages.js";
import { type NativeSetting, PROJECT_FILE } from "../lake/config/project-file.js";
import { globMatches } from "../lake/names.js";
import { openSourceReader, type SourceReader } from "../lake/sources/source-reader.js";
import type { Lake, Module, Workspace } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import { createFileTargets, type FileTargets } from "./file/target.js";
import { openInputs } from "./inputs/inputs.js";
import { findBehaviours } from "./module/graph/behaviours.js";
import { createExtraInputs } from "./module/graph/extra-inputs.js";
import { assignKeys } from "./module/graph/keys.js";
import { importsFirst, type LoadedModule, loadModules } from "./module/graph/load-modules.js";
import { indexModules, type ModuleIndex } from "./module/graph/module-index.js";
import { explainMiscased, markClashes } from "./module/graph/name-clashes.js";
import { buildRoots, namedRoots, neededFrom } from "./module/graph/needed.js";
import { listAll, type Selection, selectModules } from "./module/graph/select-modules.js";
import type { ModuleTarget } from "./module/target.js";

/** A workspace, narrowed to what a command was asked to work on. */
export interface Project {
  workspace: Workspace;
  /** The modules asked for and all that they import, imports first. */
  modules: ModuleTarget[];
  files: FileTargets;
  /** Those of `modules` that the build needs: all, if any were asked for by name. */
  needed: Set<ModuleTarget>;
  /** Those without the modules that were only guessed to be behind a custom target. */
  surelyNeeded(): Set<Module>;
  /** For the user: what was left out or assumed, each a whole sentence. */
  warnings: string[];
}

interface ProjectRequest extends Selection {
  lake: Lake | undefined;
  /** The local store's folder, for memos. */
  home: string;
  readOnly: boolean;
  env?: NodeJS.ProcessEnv;
  native?: NativeSetting;
  runsProjectCode?: boolean;
  /** The targets of the `lake build` that follows. */
  lakeTargets?: string[];
  drivers?: RunOptions["drivers"];
  /** Read no more than that build needs. */
  onlyNeeded?: boolean;
}

/** From a folder on disk to modules and their keys. */
export async function loadProject(given: ProjectRequest): Promise<Project> {
  const { lake, home, readOnly, env = process.env } = given;
  const root = findRoot(given.cwd);
  const warnings: string[] = [];
  const read = await readWorkspace(root, lake, env, warnings);
  const drivers = (given.drivers ?? []).flatMap((it) => read.packages[0]?.lakefile.drivers[it] ?? []);
  const request = { ...given, lakeTargets: [...(given.lakeTargets ?? []), ...drivers] };
  const indexes = read.packages.map(indexModules);
  const sources = openSourceReader({ home, root, readOnly });
  const { loaded, needed: neededModules } = readModules(read, indexes, request, sources);
  sources.save();
  for (const index of indexes) {
    const own = loaded.filter(({ place }) => place.owner === index.owner);
    markClashes(index, own);
    explainMiscased(index, own);
    warnings.push(...idlePatterns(index));
  }

  const place = { home, root, readOnly };
  const inputs = openInputs(read.workspace, place, env);
  const modules = assignKeys(read, loaded, createExtraInputs(inputs, findBehaviours(read.workspace, loaded, place)));
  inputs.hasher.save();
  const needed = new Set(modules.filter((target) => neededModules.has(target)));
  // A guess costs little for a module, but an executable may be larger than all of them together.
  function surelyNeeded(): Set<Module> {
    const roots = selectsModules(request) ? undefined : namedRoots(indexes, request.lakeTargets ?? []);
    return roots ? modulesIn(neededFrom(roots, loaded, indexes), loaded) : needed;
  }
  const setting = request.native ?? "needed";
  const files = createFileTargets({
    read,
    indexes,
    modules,
    needed: surelyNeeded,
    inputs,
    mayRunCompilers: !readOnly && request.runsProjectCode !== false,
    setting,
  });
  return { workspace: read.workspace, modules, needed, surelyNeeded, files, warnings };
}

function readModules(read: ReadWorkspace, indexes: ModuleIndex[], request: ProjectRequest, sources: SourceReader) {
  const load = (places: ModulePlace[]) => importsFirst(loadModules(read, indexes, places, sources));
  if (selectsModules(request)) {
    const loaded = load(selectModules(indexes, read.workspace.leftPackages, request));
    return { loaded, needed: new Set(loaded.map(({ module }) => module)) };
  }
  const roots = buildRoots(indexes, request.lakeTargets ?? []);
  let loaded = load(request.onlyNeeded ? roots : [...listAll(indexes), ...roots]);
  let places = neededFrom(roots, loaded, indexes);
  // A library's `needs` may lead beyond what was read.
  while (places.size > loaded.length) {
    loaded = load([...places]);
    places = neededFrom(roots, loaded, indexes);
  }
  return { loaded, needed: modulesIn(places, loaded) };
}

function selectsModules({ targets, packages }: Selection): boolean {
  return targets.length + packages.length > 0;
}

function modulesIn(places: Set<ModulePlace>, loaded: LoadedModule[]): Set<Module> {
  return new Set(loaded.flatMap(({ place, module }) => (places.has(place) ? module : [])));
}

/** A misspelt pattern would leave the module that it was meant for with too weak a key. */
function idlePatterns({ owner, list }: ModuleIndex): string[] {
  const { excluded, inputRules } = owner.projectFile;
  if (owner.package.kind === "git") return [];
  return [...excluded, ...inputRules.flatMap(({ modules }) => modules ?? [])]
    .filter((glob) => !list().some(({ name }) => globMatches(glob, name)))
    .map((glob) => `The pattern for ${glob.name} in the ${PROJECT_FILE} of ${owner.package.name} matches no module.`);
}
