import { existsSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import { closest } from "../../../../protocol/support/closest.js";
import type { ModulePlace } from "../../../lake/config/packages.js";
import { bareName, globMatches, parseGlob } from "../../../lake/names.js";
import type { LeftPackage } from "../../../lake/workspace.js";
import { usageError } from "../../../support/errors.js";
import { isInside } from "../../../support/files.js";
import type { ModuleIndex } from "./module-index.js";
import { modulesOfTarget } from "./needed.js";

export interface Selection {
  cwd: string;
  /** Module names, globs (`A.*`), files, folders, and else Lake's own targets. */
  targets: string[];
  packages: string[];
}

/** All that the arguments name together. */
export function selectModules(indexes: ModuleIndex[], left: LeftPackage[], selection: Selection): ModulePlace[] {
  const { cwd, targets, packages } = selection;
  return [
    ...packages.flatMap((name) => packageNamed(bareName(name), indexes, left).list()),
    ...targets.flatMap((target) => {
      if (target === "")
        throw usageError("no-such-target", "An argument is empty.", "Leave it out to work on all modules.");
      const named = modulesNamed(target, indexes);
      const found = named.length > 0 ? named : modulesAt(resolve(cwd, target), indexes);
      const places = found.length > 0 ? found : modulesOfTarget(target, indexes);
      if (!places?.length) throw noSuchTarget(target, cwd, indexes, left);
      return places;
    }),
  ];
}

export function listAll(indexes: ModuleIndex[]): ModulePlace[] {
  return indexes.flatMap((index) => index.list());
}

function packageNamed(name: string, indexes: ModuleIndex[], left: LeftPackage[]): ModuleIndex {
  const index = indexes.find(({ owner }) => owner.package.name === name);
  if (index !== undefined) return index;
  const reason = left.find((pkg) => pkg.name === name)?.reason;
  if (reason !== undefined) {
    throw usageError(
      "left-package",
      `Package ${name} ${reason.message}.`,
      "`lake resolve-deps` fetches absent packages.",
    );
  }
  const names = [...indexes.map(({ owner }) => owner.package.name), ...left.map((pkg) => pkg.name)];
  const near = closest(name, names);
  const hint = near === undefined ? `Its packages are ${names.join(", ")}.` : `Did you mean ${near}?`;
  throw usageError("no-such-package", `The workspace has no package ${name}.`, hint);
}

/** From the first package that has any, as an import would. Lake's `+A` is accepted for `A`. */
function modulesNamed(target: string, indexes: ModuleIndex[]): ModulePlace[] {
  const glob = parseGlob(target.replace(/^\+/, ""));
  if (glob === undefined) return [];
  for (const index of indexes) {
    const place = glob.below ? undefined : index.importable(glob.name);
    if (place !== undefined && existsSync(place.sourcePath)) return [place];
    const found = index.list().filter(({ name }) => globMatches(glob, name));
    if (found.length > 0) return found;
  }
  return [];
}

function modulesAt(path: string, indexes: ModuleIndex[]): ModulePlace[] {
  if (!existsSync(path)) return [];
  const spellings = [...new Set([path, realpathSync.native(path)])];
  const found = listAll(indexes).filter(({ sourcePath }) => spellings.some((folder) => isInside(sourcePath, folder)));
  // `.` means the project's own files, not the checkouts that Lake keeps inside it.
  const own = found.filter(({ owner }) => owner.package.kind !== "git");
  return own.length > 0 ? own : found;
}

function noSuchTarget(target: string, cwd: string, indexes: ModuleIndex[], left: LeftPackage[]): Error {
  if (existsSync(resolve(cwd, target))) {
    const message = `${target} holds no module of a library or executable in this workspace.`;
    return usageError("no-such-target", message, "Check `roots`, `globs` and `srcDir` in the lakefile.");
  }
  const typed = target.replace(/\.lean$|\.[*+]$|[/\\]$/, "").replace(/[/\\]/g, ".");
  const names = listAll(indexes).map(({ name }) => name);
  const near = names.find((name) => name.endsWith(`.${typed}`)) ?? closest(typed, names);
  const leftOut = left.length > 0 ? ` These packages were left out: ${left.map(({ name }) => name).join(", ")}.` : "";
  const hint =
    near === undefined ? `Name a module (A.B), a glob (A.*), a file or a folder.${leftOut}` : `Did you mean ${near}?`;
  return usageError("no-such-target", `There is no module, file or folder ${target}.`, hint);
}
