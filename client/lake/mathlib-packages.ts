import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Package, Workspace } from "./workspace.js";

export function findMathlib({ packages }: Workspace): Package | undefined {
  return packages.find(
    ({ declaredName, dir }) => declaredName === "mathlib" && existsSync(join(dir, "Cache", "Main.lean")),
  );
}

/** Mathlib and all that it requires; none without Mathlib. */
export function mathlibPackages(workspace: Workspace): Set<Package> {
  const mathlib = findMathlib(workspace);
  return withRequirements(workspace, mathlib === undefined ? [] : [mathlib]);
}

export function withRequirements({ packages }: Workspace, start: Package[]): Set<Package> {
  const found = new Set(start);
  for (const { requires } of found) for (const other of packages) if (requires.includes(other.name)) found.add(other);
  return found;
}
