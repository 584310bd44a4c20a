import { statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { ModulePlace } from "../../../lake/config/packages.js";
import type { Reason } from "../../../lake/workspace.js";
import type { LoadedModule } from "./load-modules.js";
import type { ModuleIndex } from "./module-index.js";

/** Gives a `problem` to each of a package's `loaded` modules that would write to the same files as another. */
export function markClashes(index: ModuleIndex, loaded: LoadedModule[]): void {
  const { lakefile, package: pkg } = index.owner;
  const foldsCase = [lakefile.path, pkg.libDir].some(ignoresCase);
  const programs = new Set(lakefile.executables.flatMap(({ globs }) => globs.map(({ name }) => name)));
  // Where names are exact, only an executable's root can share its name with another source.
  const mayClash = ({ name }: ModulePlace) => foldsCase || programs.has(name);
  const candidates = loaded.filter(({ place, module }) => mayClash(place) && module.sourceDigest !== "");
  if (candidates.length === 0) return;

  const first = new Map<string, ModulePlace>();
  const rivals = new Map<ModulePlace, ModulePlace>();
  // The other of a pair counts even when nobody asked for it: its outputs would be overwritten.
  for (const place of new Set([...candidates.map((candidate) => candidate.place), ...index.list().filter(mayClash)])) {
    const stem = foldsCase ? folded(place.name) : place.name;
    const other = first.get(stem);
    if (other === undefined) first.set(stem, place);
    else rivals.set(place, other).set(other, place);
  }
  for (const { place, module } of candidates) {
    const rival = rivals.get(place);
    if (rival !== undefined) module.problem = clashWith(rival, place);
  }
}

/** An import in the wrong letter case builds on macOS and Windows, and is a puzzle elsewhere. */
export function explainMiscased(index: ModuleIndex, loaded: LoadedModule[]): void {
  const sourceless = loaded.filter(({ module }) => module.problem?.code === "no-source");
  if (sourceless.length === 0) return;
  const spellings = new Map(index.list().map(({ name }) => [folded(name), name]));
  for (const { module } of sourceless) {
    const spelling = spellings.get(folded(module.name));
    if (spelling === undefined || spelling === module.name) continue;
    module.problem = { code: "no-source", message: `has no source file; in another letter case there is ${spelling}` };
  }
}

function folded(name: string): string {
  return name.normalize().toLowerCase();
}

function clashWith(other: ModulePlace, place: ModulePlace): Reason {
  if (other.name === place.name) {
    return { code: "name-clash", message: `shares its name, and so its output files, with ${other.sourcePath}` };
  }
  const message = `differs from ${other.name} only in letter case, which this file system ignores`;
  return { code: "case-clash", message };
}

function ignoresCase(path: string): boolean {
  const name = basename(path);
  const otherCase = name === name.toUpperCase() ? name.toLowerCase() : name.toUpperCase();
  try {
    const [one, other] = [name, otherCase].map((spelling) => statSync(join(dirname(path), spelling), { bigint: true }));
    return name !== otherCase && one?.ino === other?.ino;
  } catch {
    return false;
  }
}
