import { resolve } from "node:path";
import { usageError } from "../../errors.js";
import { type ProjectFile, readProjectFile } from "../../settings/project-file.js";
import type { Lake, Package } from "../model.js";
import type { Layout } from "./default-layout.js";
import type { Dependency } from "./dependencies.js";
import { isInside } from "./folders.js";
import type { Lakefile } from "./lakefile/model.js";
import { readLakefile } from "./lakefile/read-lakefile.js";
import { type GitEntry, readManifest } from "./manifest.js";
import type { ReadPackage } from "./model.js";
import { persistedOptions } from "./persisted-options.js";

/** What the root decides for every package. */
export interface RootContext {
  root: string;
  lake: Lake | undefined;
  layout: Layout;
  projectFile: ProjectFile;
  dependencies: Map<string, Dependency>;
}

/** Without a `dependency`, reads the root. */
export async function readPackage(
  context: RootContext,
  lakefilePath: string,
  dependency?: Dependency,
): Promise<ReadPackage> {
  const { root, lake, layout } = context;
  const dir = dependency?.dir ?? root;
  const checkout = dependency?.checkout;
  const projectFile = dependency ? readProjectFile(dir) : context.projectFile;
  const statedLayout = (name: string) =>
    context.projectFile.layouts.get(dependency?.entry.name ?? name) ?? projectFile.layouts.get(name);
  const lakefile = await readLakefile(dir, lakefilePath, { root, lake, statedLayout });

  function folderWithin(parent: string, field: string, path: string, limit = parent): string {
    const folder = resolve(parent, path);
    if (isInside(folder, limit)) return folder;
    const message = `\`${field}\` in ${lakefilePath} leads to ${folder}, and lake-cache writes only inside ${limit}.`;
    throw usageError("build-folder-outside", message, "Keep the folder inside, or make it a link to the other place.");
  }

  const buildDir = folderWithin(dir, "buildDir", lakefile.buildDir ?? layout.buildDir, checkout?.dir);
  const pkg: Package = {
    name: dependency?.entry.name ?? lakefile.name,
    declaredName: lakefile.name,
    kind: checkout ? "git" : dependency ? "path" : "root",
    dir,
    ...(checkout && { git: { dir: checkout.dir, rev: checkout.entry.rev } }),
    libDir: folderWithin(buildDir, "leanLibDir", lakefile.leanLibDir ?? layout.leanLibDir),
    irDir: folderWithin(buildDir, "irDir", lakefile.irDir ?? "ir"),
    ...(checkout && lakefile.prefersRelease && { releaseFolder: buildDir }),
    requires: lakefile.requires.filter((required) => isInUse(required, context)).map(({ name }) => name),
  };
  const options = lakefilePath.endsWith(".toml") ? [] : persistedOptions(pkg, lakefilePath, root);
  return {
    package: pkg,
    lakefile,
    projectFile,
    buildDir,
    pins: pinsOf(lakefile, dependency, context),
    pinnedAs: checkout?.entry.name,
    options: options.filter(([name]) => lakefile.usesOption(name)),
  };
}

function isInUse({ name, isConditional }: Lakefile["requires"][number], context: RootContext): boolean {
  return !isConditional || context.dependencies.has(name);
}

/** The git packages of its own manifest, as the root resolves them. */
function pinsOf(lakefile: Lakefile, dependency: Dependency | undefined, context: RootContext): GitEntry[] {
  const resolved = [...context.dependencies.values()].map(({ entry }) => entry);
  let entries = resolved;
  if (dependency !== undefined) {
    const manifest = readManifest(resolve(dependency.dir, dependency.entry.manifestFile ?? "lake-manifest.json"));
    const own = manifest?.packages ?? [];
    const isComplete = lakefile.requires.every(
      (required) =>
        required.isConditional || required.path !== undefined || own.some(({ name }) => name === required.name),
    );
    // A package whose manifest lags behind its lakefile may import from any other.
    entries = isComplete
      ? own.map((entry) => context.dependencies.get(entry.name)?.entry ?? entry)
      : resolved.filter((entry) => entry !== dependency.checkout?.entry);
  }
  return entries.filter((entry) => entry.type === "git").sort((a, b) => (a.name < b.name ? -1 : 1));
}
