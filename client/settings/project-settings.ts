// The settings in `lake-cache.toml` that are about a cache, and not about one package's modules. A file higher up in the
// repository serves all the packages below it.

import { existsSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { findRepository, findRoot, hasLakefile } from "../lake/config/find-root.js";
import { PROJECT_FILE, type ProjectFile, readProjectFile } from "../lake/config/project-file.js";
import { attempt } from "../support/attempt.js";
import { usageError } from "../support/errors.js";
import { ancestors, isInside } from "../support/files.js";

const SHARED = ["url", "name", "scope", "trustedKeys", "native", "mathlib"] as const;

export type ProjectSettings = Pick<ProjectFile, (typeof SHARED)[number]>;

/** The nearest file wins, field by field. Commands that manage a server also run outside any project. */
export function readProjectSettings(cwd: string): ProjectSettings {
  if (!existsSync(cwd)) return {};
  const start = attempt(() => findRoot(cwd)) ?? realpathSync.native(cwd);
  const top = findRepository(start) ?? start;
  const settings: ProjectSettings = {};
  for (const folder of ancestors(start)
    .filter((it) => isInside(it, top))
    .reverse()) {
    const file = readProjectFile(folder);
    if (!hasLakefile(folder)) refusePackageFields(file, folder);
    Object.assign(
      settings,
      Object.fromEntries(SHARED.flatMap((field) => (field in file ? [[field, file[field]]] : []))),
    );
  }
  return settings;
}

/** Passing over a declared input would leave its module with too weak a key. */
function refusePackageFields(
  { inputRules, targetRules, excluded, buildFirst = [], layouts }: ProjectFile,
  folder: string,
) {
  if (inputRules.length + targetRules.length + excluded.length + buildFirst.length + layouts.size === 0) return;
  throw usageError(
    "bad-project-file",
    `${join(folder, PROJECT_FILE)} speaks of modules, targets or inputs, and there is no lakefile beside it.`,
    `Move those lines to a ${PROJECT_FILE} in the package's own folder.`,
  );
}
