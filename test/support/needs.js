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
 * Options for a test or suite that needs programs, given as `{ program: "package" }`. By default they are Debian's.
 * Without one it is skipped with the way to get it; in CI, it fails.
 */
export function needs(programs, install = "apt-get install --no-install-recommends") {
  const missing = Object.entries(programs).filter(([program]) => !findProgram(program));
  if (missing.length === 0) return {};
  const packages = [...new Set(missing.map(([, name]) => name))].join(" ");
  const why = `needs ${missing.map(([program]) => program).join(", ")}: ${install} ${packages}`;
  if (process.env.CI) throw new Error(why);
  return { skip: why };
}

/** Like `needs`, for programs that Debian lacks. */
export const needsFromConda = (programs) => needs(programs, "micromamba install --channel conda-forge");
