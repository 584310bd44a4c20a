// Explains why a key has no entry, by comparing with the entries that the server has for the same module.

import { relative } from "node:path";
import type { EntryBody, KeyInputs } from "../../../protocol/entry.js";
import { groupBy } from "../../support/group-by.js";
import type { Finder } from "../../sync/find.js";
import type { Miss } from "../../sync/report.js";
import type { Project } from "../project.js";
import type { ModuleTarget } from "./target.js";

interface Diagnosis extends Miss {
  /** What differs from the nearest entry: nothing that one shows, something of the module's own, or of its whole package. */
  scope: "none" | "module" | "package";
}

type Nearest = NonNullable<Finder["nearest"]>;

/** How hard to look. An explanation must not cost a routine `get` more than its downloads do. */
const ROUTINE = { entriesPerModule: 3, importLevels: 3 };
const THOROUGH = { entriesPerModule: 16, importLevels: 200 };

/** `absent` lists imports first. */
export async function explainAbsences(
  project: Project,
  absent: ModuleTarget[],
  nearest: Nearest,
  thorough: boolean,
): Promise<Map<ModuleTarget, Diagnosis>> {
  const effort = thorough ? THOROUGH : ROUTINE;
  const misses = new Map<ModuleTarget, Diagnosis>();
  const keyedImports = (module: ModuleTarget) =>
    module.imports.flatMap((it) => (it.module && !module.takesOnPin(it.module) ? it.module : []));

  async function history(modules: ModuleTarget[]): Promise<(module: ModuleTarget) => EntryBody[]> {
    const named = [...new Set(modules)].map((module) => ({
      package: module.package.declaredName,
      module: module.name,
    }));
    const entries = await nearest({ modules: named, limit: effort.entriesPerModule });
    const bodies = groupBy(entries, ({ body }) => `${body.package}/${body.module}`);
    return (module) => bodies.get(`${module.package.declaredName}/${module.name}`)?.map(({ body }) => body) ?? [];
  }

  /** When only an import differs, goes on to the entry which that import had then, and so down to the edit. */
  async function diagnose(cases: [ModuleTarget, Comparison | undefined][], levelsLeft: number): Promise<Diagnosis[]> {
    const deeper = new Map<number, Comparison["changedImports"][number]>();
    for (const [index, [, comparison]] of cases.entries()) {
      const changed = comparison?.differences.length === 0 ? comparison.changedImports[0] : undefined;
      if (changed !== undefined) deeper.set(index, changed);
    }
    const below = await diagnoseImports([...deeper.values()], levelsLeft);
    const belowOf = new Map([...deeper.keys()].map((index, position) => [index, below[position]]));
    return cases.map(([module, comparison], index) => {
      const passedOn = belowOf.get(index);
      return passedOn === undefined ? ownMiss(module, comparison) : inheritedMiss(module, passedOn);
    });
  }

  async function diagnoseImports(changed: Comparison["changedImports"], levelsLeft: number): Promise<Diagnosis[]> {
    if (changed.length === 0) return [];
    const entriesOf = levelsLeft > 0 ? await history(changed.map(({ module }) => module)) : () => [];
    const cases = changed.map(({ module, oldKey }): [ModuleTarget, Comparison | undefined] => {
      const old = entriesOf(module).find((entry) => entry.key.startsWith(oldKey));
      return [module, old && compareInputs(project, module, old)];
    });
    const found = await diagnose(cases, levelsLeft - 1);
    return found.map((miss) => (miss.scope === "none" ? untracedChange(miss.name) : miss));
  }

  async function explainByHistory(modules: ModuleTarget[]): Promise<void> {
    if (modules.length === 0) return;
    const entriesOf = await history(modules);
    const cases = modules.map((it): [ModuleTarget, Comparison | undefined] => [
      it,
      nearestComparison(project, it, entriesOf(it)),
    ]);
    const found = await diagnose(cases, effort.importLevels);
    for (const [index, [module, nearest]] of cases.entries()) {
      misses.set(module, { ...(found[index] ?? ownMiss(module, undefined)), buildMs: nearest?.entry.buildMs });
    }
  }

  // A change is passed on to every importer, so only the lowest modules need asking about, as a rule.
  const isAbsent = new Set(absent);
  await explainByHistory(absent.filter((module) => !keyedImports(module).some((it) => isAbsent.has(it))));
  for (const module of absent) {
    const changed = keyedImports(module)
      .map((imported) => misses.get(imported))
      .find((miss) => miss !== undefined && miss.scope !== "none");
    if (changed !== undefined && !misses.has(module)) misses.set(module, inheritedMiss(module, changed));
  }
  await explainByHistory(absent.filter((module) => !misses.has(module)));
  return misses;
}

function ownMiss(module: ModuleTarget, comparison: Comparison | undefined): Diagnosis {
  const first = comparison?.differences[0];
  if (comparison !== undefined && first !== undefined) {
    return { name: module.name, ...first, message: comparison.differences.map(({ cause }) => cause).join("; ") };
  }
  if (module.keys?.readsVariables) {
    const cause = `${module.name} reads variables, so only \`lake-cache build\` uploads it, and the cache has no build`;
    return { name: module.name, scope: "none", code: "never-uploaded", message: cause, cause };
  }
  const cause = `they were never uploaded, or were evicted (package ${module.package.name})`;
  return {
    name: module.name,
    scope: "none",
    code: "never-uploaded",
    message: "it was never uploaded, or was evicted",
    cause,
  };
}

function inheritedMiss(module: ModuleTarget, below: Diagnosis): Diagnosis {
  const { scope, code, cause } = below;
  if (scope === "package") return { name: module.name, scope, code, message: cause, cause };
  return {
    name: module.name,
    scope: "module",
    code: "import-changed",
    message: `it imports ${below.name}, and ${cause}`,
    cause,
    below,
  };
}

function untracedChange(module: string): Diagnosis {
  const cause = `${module} or something that it imports changed`;
  return { name: module, scope: "module", code: "import-changed", message: cause, cause };
}

interface Comparison {
  entry: EntryBody;
  /** The most far-reaching first. */
  differences: Pick<Diagnosis, "scope" | "code" | "cause">[];
  /** Imports whose key is not the one that the entry was made with, and the start of that one. */
  changedImports: { module: ModuleTarget; oldKey: string }[];
}

/** How the module as it is here differs from the one that `entry` was built from. */
function compareInputs(project: Project, module: ModuleTarget, entry: EntryBody): Comparison {
  const here = module.keys?.inputs();
  const there = entry.inputs;
  const differences: Comparison["differences"] = [];
  const compare = (field: Exclude<keyof KeyInputs, "pins">, code: string, cause: () => string) => {
    if (here?.[field] !== there[field])
      differences.push({ scope: field === "source" || field === "extra" ? "module" : "package", code, cause: cause() });
  };
  const file = () => relative(project.workspace.root, module.sourcePath).replaceAll("\\", "/");

  compare(
    "toolchain",
    "toolchain-changed",
    () => `the toolchain changed from ${there.toolchain} to ${here?.toolchain}`,
  );
  const pins = changedPins(there.pins, here?.pins ?? {});
  if (pins.length > 0)
    differences.push({
      scope: "package",
      code: "pin-changed",
      cause: `lake-manifest.json changed: ${pins.join(", ")}`,
    });
  compare("lakefile", "lakefile-changed", () => `the lakefile of ${module.package.name} changed`);
  compare("platform", "platform-changed", () => `the cached build is for ${there.platform}, not ${here?.platform}`);
  compare("source", "source-changed", () => `${file()} changed`);
  compare("extra", "extra-input-changed", () => describeExtraChange(module, file()));

  const oldKeys = new Map(entry.imports.map((imported) => [imported.module, imported.key]));
  const changedImports = module.imports.flatMap(({ name, module: imported }) => {
    const oldKey = oldKeys.get(name);
    return imported && oldKey && !imported.keys?.key.startsWith(oldKey) ? { module: imported, oldKey } : [];
  });
  return { entry, differences, changedImports };
}

function describeExtraChange({ keys }: ModuleTarget, file: string): string {
  if (keys?.reads === undefined) return `an extra input of ${file} changed`;
  const changed = keys.reads.isWide ? "something in the repository" : "a file or variable that it names";
  return `${file} reads files or variables while it compiles (through ${keys.reads.through}), and ${changed} changed`;
}

/** The comparison with the entry that differs least; among equals, the first. */
function nearestComparison(project: Project, module: ModuleTarget, entries: EntryBody[]): Comparison | undefined {
  const distance = ({ differences, changedImports }: Comparison) =>
    differences.length + Math.sign(changedImports.length);
  return entries.map((entry) => compareInputs(project, module, entry)).sort((a, b) => distance(a) - distance(b))[0];
}

export function changedPins(before: Record<string, string>, after: Record<string, string>): string[] {
  const [old, now] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  return [...new Set([...old.keys(), ...now.keys()])].sort().flatMap((name) => {
    if (old.get(name) === now.get(name)) return [];
    if (!old.has(name)) return `${name} was added`;
    return now.has(name) ? `${name} moved from ${old.get(name)} to ${now.get(name)}` : `${name} was removed`;
  });
}
