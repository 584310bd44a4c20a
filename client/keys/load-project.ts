import type { Lake } from "../lake/model.js";
import { findRoot } from "../lake/workspace/find-root.js";
import { importsFirst } from "../lake/workspace/imports-first.js";
import { globMatches } from "../lake/workspace/lean-name.js";
import { loadModules } from "../lake/workspace/load-modules.js";
import type { ReadWorkspace } from "../lake/workspace/model.js";
import { indexModules, type ModuleIndex } from "../lake/workspace/module-index.js";
import { explainMiscased, markClashes } from "../lake/workspace/name-clashes.js";
import { readWorkspace } from "../lake/workspace/read-workspace.js";
import { type Selection, selectModules } from "../lake/workspace/select-modules.js";
import { openSourceReader, type SourceReader } from "../lake/workspace/sources/source-reader.js";
import { PROJECT_FILE } from "../settings/project-file.js";
import { assignKeys } from "./assign-keys.js";
import { createExtraInputs } from "./extra-inputs.js";
import { openInputHasher } from "./input-hasher.js";
import type { Project } from "./model.js";

export interface ProjectRequest extends Selection {
  lake: Lake | undefined;
  /** The local store's folder, for memos. */
  home: string;
  readOnly: boolean;
  env?: NodeJS.ProcessEnv;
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
  const keys = assignKeys(read, loaded, createExtraInputs(hasher, env));
  hasher.save();
  return { workspace: read.workspace, modules: loaded.map(({ module }) => module), keys, warnings };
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
