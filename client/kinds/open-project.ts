import type { RecordsPlace } from "../checkout/records-1.js";
import { parseLakeArgs } from "../lake/arguments.js";
import { findInstalledLake, findLake, findLakeBesideBuild } from "../lake/lake.js";
import type { Lake } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import { cacheId, type Settings } from "../settings/settings.js";
import { makePrivateHome } from "../store/home.js";
import { attempt } from "../support/attempt.js";
import { loadProject, type Project } from "./project.js";

export interface OpenProject extends Project {
  memoPlace: RecordsPlace;
  lake: Lake | undefined;
}

/** Reads the project that the options name, and passes its warnings on. */
export function openProject(settings: Settings, options: RunOptions, readOnly = false): Promise<OpenProject> {
  return open(
    settings.runsProjectCode ? findLake(settings, options.signal, options.onNote) : undefined,
    settings,
    options,
    readOnly,
  );
}

/** Changes nothing, and does not let elan install a toolchain. */
export function inspectProject(settings: Settings): Promise<OpenProject> {
  return open(findInstalledLake(settings), settings, {}, true);
}

/** Reads the project without running Lake, and with no `lake` for others to run. */
export async function openProjectBesideBuild(settings: Settings, options: RunOptions): Promise<OpenProject> {
  return { ...(await open(findLakeBesideBuild(settings, options.signal), settings, options, false)), lake: undefined };
}

async function open(lake: Lake | undefined, settings: Settings, options: RunOptions, readOnly: boolean) {
  const { cwd, home, env, native, runsProjectCode } = settings;
  if (!readOnly) attempt(() => makePrivateHome(settings));
  const { targets = [], packages = [] } = options;
  const build = {
    lakeTargets: parseLakeArgs(settings.lakeArgs ?? []).targets,
    drivers: options.drivers,
    onlyNeeded: options.needed,
  };
  const project = await loadProject({
    cwd,
    targets,
    packages,
    ...build,
    lake,
    home,
    readOnly,
    env,
    native,
    runsProjectCode,
  });
  for (const warning of project.warnings) options.onWarning?.(warning);
  return {
    ...project,
    lake,
    memoPlace: { home, root: project.workspace.root, readOnly, cache: settings.server && cacheId(settings.server) },
  };
}
