import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";

/** The full path of a program on PATH, if it is there. */
export function findProgram(name) {
  const suffixes = process.platform === "win32" ? [".exe", ".cmd"] : [""];
  const candidates = (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap((dir) => suffixes.map((s) => join(dir, name + s)));
  return candidates.find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

/**
 * Options for a test or suite that needs programs, given as `{ program: "Debian package" }`.
 * Without one it is skipped with the way to get it; in CI, it fails.
 */
export const needs = (programs) => demand(programs, "apt-get install --no-install-recommends", process.env.CI);

/** The same for programs that Debian lacks. It fails only where `.ci/run` could install them. */
export const needsFromConda = (programs) =>
  demand(programs, "micromamba install --channel conda-forge", process.env.LAKE_CACHE_TEST_CONDA);

function demand(programs, install, isRequired) {
  const missing = Object.entries(programs).filter(([program]) => !findProgram(program));
  if (missing.length === 0) return {};
  const packages = [...new Set(missing.map(([, name]) => name))].join(" ");
  const why = `needs ${missing.map(([program]) => program).join(", ")}: ${install} ${packages}`;
  if (isRequired) throw new Error(why);
  return { skip: why };
}
