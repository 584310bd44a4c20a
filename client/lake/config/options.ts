import { readdirSync, readFileSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { isTable } from "../../support/toml.js";
import { bareName } from "../names.js";
import type { Package } from "../workspace.js";

/** The `-K` options that Lake last configured a package with, which it keeps until `lake -R`. Sorted by name. */
export function persistedOptions(pkg: Package, lakefilePath: string, root: string): [string, string][] {
  const file = `${basename(lakefilePath, ".lean")}.olean.trace`;
  // Lake has moved this file twice and deletes no old one, so the newest is the one in force.
  const named = [...new Set([pkg.dir, root])].flatMap((dir) => subfolders(join(dir, ".lake", "config")));
  const traces = [join(pkg.dir, ".lake"), ...named].flatMap((dir) => readTrace(join(dir, file)) ?? []);
  const wanted = pkg.kind === "root" ? "[anonymous]" : pkg.name;
  const [newest] = traces.filter(({ name }) => name === undefined || name === wanted).sort((a, b) => b.time - a.time);
  return Object.entries(newest?.options ?? {})
    .map(([name, value]): [string, string] => [name, String(value)])
    .sort(([a], [b]) => (a < b ? -1 : 1));
}

function subfolders(dir: string): string[] {
  try {
    return readdirSync(dir).map((name) => join(dir, name));
  } catch {
    return [];
  }
}

/** Lake configures afresh, without options, when it cannot read one. */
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
