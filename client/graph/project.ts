import { findRoot } from "../lake/config/find-root.js";
import { type ReadWorkspace, readWorkspace } from "../lake/config/packages.js";
import { type NativeSetting, PROJECT_FILE } from "../lake/config/project-file.js";
import { globMatches } from "../lake/names.js";
import { openSourceReader, type SourceReader } from "../lake/sources/source-reader.js";
import type { Lake, Workspace } from "../lake/workspace.js";
import { createExtraInputs, openInputHasher } from "./extra-inputs.js";
import { createFileTargets, type FileTargets } from "./file-targets.js";
import { assignKeys } from "./keys.js";
import { importsFirst, loadModules } from "./load-modules.js";
import { indexModules, type ModuleIndex } from "./module-index.js";
import { explainMiscased, markClashes } from "./name-clashes.js";
import { type Selection, selectModules } from "./select-modules.js";
import type { Target } from "./target.js";

/** A workspace, narrowed to what a command was asked to work on. */
export interface Project {
  workspace: Workspace;
  /** The modules asked for and all that they import, imports first. */
  modules: Target[];
  files: FileTargets;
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
}

/** From a folder on disk to modules and their keys. */
export async function loadProject(request: ProjectRequest): Promise<Project> {
  const { lake, home, readOnly, env = process.env } = request;
  const root = findRoot(request.cwd);
  const warnings: string[] = [];
  const read = await readWorkspace(root, lake, env, warnings);
  const { indexes, loaded } = readModules(read, request, openSourceReader({ home, root, readOnly }));
  for (const index of indexes) {
    const own = loaded.filter(({ place }) => place.owner === index.owner);
    markClashes(index, own);
    explainMiscased(index, own);
    warnings.push(...idlePatterns(index));
  }

  const hasher = openInputHasher({ home, root, readOnly });
  const extraInputs = createExtraInputs(hasher, env);
  const modules = assignKeys(read, loaded, extraInputs.ofModule);
  hasher.save();
  const needed = new Set(modules);
  const setting = request.native ?? "needed";
  const files = createFileTargets({
    read,
    indexes,
    modules,
    needed,
    packageInputs: extraInputs.ofPackage,
    setting,
    env,
  });
  return { workspace: read.workspace, modules, files, warnings };
}

function readModules(read: ReadWorkspace, selection: Selection, sources: SourceReader) {
  try {
    const indexes = read.packages.map((owner) => indexModules(owner, sources.expectOne));
    const selected = selectModules(indexes, read.workspace.leftPackages, selection);
    return { indexes, loaded: importsFirst(loadModules(read, indexes, selected, sources)) };
  } finally {
    sources.close();
  }
}

/** A misspelt pattern would leave the module that it was meant for with too weak a key. */
function idlePatterns({ owner, list }: ModuleIndex): string[] {
  const { excluded, inputRules } = owner.projectFile;
  if (owner.package.kind === "git") return [];
  return [...excluded, ...inputRules.flatMap(({ modules }) => modules ?? [])]
    .filter((glob) => !list().some(({ name }) => globMatches(glob, name)))
    .map((glob) => `The pattern for ${glob.name} in the ${PROJECT_FILE} of ${owner.package.name} matches no module.`);
}
