// The options that a `lakefile.lean` is run with: `-K` for the root, and those of its `require` for a dependency.
// Lake runs the file once and keeps the result, with those options, until `lake -R`.

import { existsSync, readFileSync, rmdirSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { namesIn, readText, removeFile } from "../../support/files.js";
import { readStamp } from "../../support/stamp.js";
import { isTable } from "../../support/toml.js";
import type { LakeOption } from "../arguments.js";
import { bareName } from "../names.js";

/** Whether `-K` options can make a difference to this workspace. */
export function readsOptions(root: string): boolean {
  return /get_config\?|__config__|optsExt/.test(readText(join(root, "lakefile.lean")) ?? "");
}

/** The options that Lake has kept for a package, which has no `name` if it is the root. Undefined: none are kept. */
export function keptOptions(
  root: string,
  dir: string,
  lakefile: string,
  name = "[anonymous]",
): LakeOption[] | undefined {
  const file = `${basename(lakefile, ".lean")}.olean.trace`;
  // Lake has moved this file twice and deletes no old one, so the newest is the one in force.
  const named = [...new Set([dir, root])].flatMap((folder) => pathsIn(join(folder, ".lake", "config")));
  const traces = [join(dir, ".lake"), ...named].flatMap((folder) => readTrace(join(folder, file)) ?? []);
  const [newest] = traces.filter((trace) => (trace.name ?? name) === name).sort((a, b) => b.time - a.time);
  return newest && Object.entries(newest.options).map(([option, value]) => [option, String(value)]);
}

/** When Lake last ran a lakefile in these folders, perhaps with other options than before. With none kept, it is yet to. */
export function lastConfiguredAt(...dirs: string[]): number {
  const traces = [...new Set(dirs)].flatMap(configurationPaths).filter((path) => path.endsWith(".trace"));
  return traces.length === 0 ? Infinity : Math.max(...traces.map((path) => readStamp(path)?.[1] ?? Infinity));
}

/** Lake configures afresh when it cannot read one. */
function readTrace(path: string) {
  try {
    const trace: unknown = JSON.parse(readFileSync(path, "utf8"));
    if (!isTable(trace) || !isTable(trace.options)) return undefined;
    const name = typeof trace.name === "string" ? bareName(trace.name) : undefined;
    return { name, options: trace.options, time: statSync(path).mtimeMs };
  } catch {
    return undefined;
  }
}

/** Returns a function that removes the configurations that Lake has since written in these packages' folders. */
export function watchConfigurations(packageDirs: () => string[]): () => void {
  const before = new Set(packageDirs().flatMap(configurationPaths));
  return () => {
    for (const path of packageDirs().flatMap(configurationPaths)) {
      if (before.has(path)) continue;
      try {
        if (CONFIGURATION_FILE.test(path)) removeFile(path);
        else rmdirSync(path);
      } catch {
        // The folder holds more, such as the dependencies; or another Lake has the file open, and so has adopted it.
      }
    }
  };
}

const CONFIGURATION_FILE = /\.olean(\.trace|\.lock)?$/;

/** The files, and after them the folders that they lie in. */
function configurationPaths(dir: string): string[] {
  const config = join(dir, ".lake", "config");
  const folders = [...pathsIn(config), config, join(dir, ".lake")].filter((path) => existsSync(path));
  return [...[...folders, dir].flatMap(pathsIn).filter((path) => CONFIGURATION_FILE.test(path)), ...folders];
}

function pathsIn(dir: string): string[] {
  return namesIn(dir).map((name) => join(dir, name));
}
