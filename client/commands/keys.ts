import { openProject } from "../kinds/open-project.js";
import type { RunOptions } from "../settings/run-options.js";
import { resolveSettings } from "../settings/settings.js";

export interface KeysResult {
  /** Imports come before their importers. */
  modules: { package: string; module: string; key: string }[];
  /** The modules that can have no key. */
  skipped: { package: string; module: string; code: string; reason: string }[];
}

/** Each module's cache key. Needs no server and no build. */
export async function computeKeys(options: RunOptions = {}): Promise<KeysResult> {
  const project = await openProject(resolveSettings(options), options);
  const result: KeysResult = { modules: [], skipped: [] };
  for (const module of project.modules) {
    const { name, problem } = module;
    const key = module.keys?.key;
    if (key !== undefined) result.modules.push({ package: module.package.name, module: name, key });
    if (problem === undefined) continue;
    result.skipped.push({ package: module.package.name, module: name, code: problem.code, reason: problem.message });
  }
  return result;
}
