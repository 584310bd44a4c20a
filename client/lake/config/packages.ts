import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { LakeCacheError, usageError } from "../../support/errors.js";
import { isInside } from "../../support/files.js";
import type { LakeOption } from "../arguments.js";
import type { Lakefile, Requirement, TargetConfig } from "../lakefile/configuration.js";
import { findLakefile, readLakefile } from "../lakefile/read-lakefile.js";
import { prebuiltSource } from "../prebuilt.js";
import { defaultLayout, type Layout } from "../versions.js";
import type { Lake, LeftPackage, Package, Reason, Workspace } from "../workspace.js";
import { type Dependency, type GitEntry, readDependencies, readManifest } from "./manifest.js";
import { keptOptions } from "./options.js";
import { type ProjectFile, readProjectFile } from "./project-file.js";
import { resolveToolchain } from "./toolchain.js";

/** A package with all that its files say. */
export interface ReadPackage {
  package: Package;
  lakefile: Lakefile;
  projectFile: ProjectFile;
  buildDir: string;
  /** The git packages that it may import from, at the revisions that the root resolves. */
  pins: GitEntry[];
  /** The name of the pin that fixes its own content, if one does. */
  pinnedAs: string | undefined;
  /** The options that Lake runs its lakefile with, where they can affect outputs. Sorted by name. */
  options: LakeOption[];
  /** The same, whether or not they can affect modules. */
  givenOptions: LakeOption[];
}

export interface ReadWorkspace {
  workspace: Workspace;
  /** In the order in which Lake tries them for an import. */
  packages: ReadPackage[];
  /** What stands for the toolchain in keys. */
  toolchainIdentity: string;
  /** The packages that were left and that no pin fixes. */
  unpinned: string[];
}

/** Where a module's source is, by the configuration alone. */
export interface ModulePlace {
  owner: ReadPackage;
  target: TargetConfig;
  name: string;
  parts: string[];
  sourcePath: string;
}

/** A fault in the root's files is an error. One in a dependency's costs that package. */
export async function readWorkspace(
  root: string,
  lake: Lake | undefined,
  env: NodeJS.ProcessEnv,
  warnings: string[],
): Promise<ReadWorkspace> {
  const { toolchain, identity, release } = await resolveToolchain(root, lake, env);
  const listed = readDependencies(root);
  const context: RootContext = {
    root,
    lake,
    layout: defaultLayout(release, root, warnings),
    projectFile: readProjectFile(root),
    dependencies: listed ?? new Map(),
  };
  const rootPackage = await readPackage(
    context,
    findLakefile(root) ?? join(root, "lakefile.toml"),
    lake?.args?.options,
  );
  const packages = [rootPackage];
  const leftPackages: LeftPackage[] = [];
  const unpinned: string[] = [];
  const seen = new Set([rootPackage.package.name]);

  async function add(name: string, dependency: Dependency | undefined, options?: LakeOption[]): Promise<ReadPackage[]> {
    if (seen.has(name)) return [];
    seen.add(name);
    const result = dependency === undefined ? NOT_IN_MANIFEST : await readDependency(context, dependency, options);
    if ("package" in result) {
      packages.push(result);
      return [result];
    }
    leftPackages.push({ name, kind: dependency && !dependency.checkout ? "path" : "git", reason: result });
    if (dependency?.checkout === undefined) unpinned.push(name);
    return [];
  }

  /** Lake's order: a package's requirements from last to first, then theirs. */
  async function addRequirements({ package: pkg, lakefile }: ReadPackage): Promise<void> {
    const added: ReadPackage[] = [];
    for (const required of lakefile.requires.filter(({ name }) => pkg.requires.includes(name)).reverse()) {
      const dependency = context.dependencies.get(required.name) ?? unlistedPath(required, pkg.dir);
      added.push(...(await add(required.name, dependency, required.options)));
    }
    for (const next of added) await addRequirements(next);
  }

  await addRequirements(rootPackage);
  // What only a package that was left requires.
  for (const [name, dependency] of context.dependencies) await add(name, dependency);

  warnings.push(...leftWarnings(leftPackages));
  const workspace = { root, toolchain, packages: packages.map((read) => read.package), leftPackages };
  return { workspace, packages, toolchainIdentity: identity, unpinned };
}

const NOT_IN_MANIFEST: Reason = {
  code: "not-in-manifest",
  message: "is required, but lake-manifest.json does not pin it; run `lake update`",
};

/** A path needs no pin, so it serves before Lake has written a manifest. */
function unlistedPath({ name, path }: Requirement, requiredFrom: string): Dependency | undefined {
  if (path === undefined) return undefined;
  const dir = resolve(requiredFrom, path);
  const entry = { type: "path", name, dir, isCopied: false, configFile: undefined, manifestFile: undefined } as const;
  return { entry, dir, checkout: undefined };
}

async function readDependency(
  context: RootContext,
  dependency: Dependency,
  options?: LakeOption[],
): Promise<ReadPackage | Reason> {
  const { dir, entry } = dependency;
  if (!existsSync(dir)) return { code: "absent-package", message: `is not at ${dir}` };
  const lakefile = findLakefile(dir, entry.configFile);
  if (lakefile === undefined)
    return { code: "unreadable-package", message: `has no ${entry.configFile ?? "lakefile"} in ${dir}` };
  try {
    return await readPackage(context, lakefile, options, dependency);
  } catch (error) {
    if (!(error instanceof LakeCacheError)) throw error;
    const message = `cannot be read: ${error.message} ${error.hint ?? ""}`.replace(/[.\s]+$/, "");
    return { code: "unreadable-package", message };
  }
}

function leftWarnings(left: LeftPackage[]): string[] {
  const absent = left.filter(({ kind, reason }) => kind === "git" && reason.code === "absent-package");
  const others = left.filter((pkg) => !absent.includes(pkg));
  const warnings = others.map(({ name, reason }) => `Left out package ${name}, which ${reason.message}.`);
  if (absent.length === 0) return warnings;
  const names = absent.map(({ name }) => name).join(", ");
  return [`Left out the packages that Lake has not fetched: ${names}.`, ...warnings];
}

/** What the root decides for every package. */
interface RootContext {
  root: string;
  lake: Lake | undefined;
  layout: Layout;
  projectFile: ProjectFile;
  dependencies: Map<string, Dependency>;
}

/** Without a `dependency`, reads the root. `given` are the options that Lake would configure it with afresh. */
async function readPackage(
  context: RootContext,
  lakefilePath: string,
  given: LakeOption[] | undefined,
  dependency?: Dependency,
): Promise<ReadPackage> {
  const { root, lake, layout } = context;
  const dir = dependency?.dir ?? root;
  const checkout = dependency?.checkout;
  const projectFile = dependency ? readProjectFile(dir) : context.projectFile;
  const statedLayout = (name: string) =>
    context.projectFile.layouts.get(dependency?.entry.name ?? name) ?? projectFile.layouts.get(name);
  const kept = lakefilePath.endsWith(".toml") ? [] : keptOptions(root, dir, lakefilePath, dependency?.entry.name);
  const options = (lake?.args?.reconfigures ? (given ?? kept) : (kept ?? given)) ?? [];
  const lakefile = await readLakefile(dir, lakefilePath, { root, lake, options, statedLayout });

  function folderWithin(parent: string, field: string, path: string, limit = parent): string {
    const folder = resolve(parent, path);
    if (isInside(folder, limit)) return folder;
    const message = `\`${field}\` in ${lakefilePath} leads to ${folder}, and lake-cache writes only inside ${limit}.`;
    throw usageError("build-folder-outside", message, "Keep the folder inside, or make it a link to the other place.");
  }

  const buildDir = folderWithin(dir, "buildDir", lakefile.buildDir ?? layout.buildDir, checkout?.dir);
  const source = checkout && prebuiltSource(lakefile, dependency.entry);
  const pkg: Package = {
    name: dependency?.entry.name ?? lakefile.name,
    declaredName: lakefile.name,
    kind: checkout ? "git" : dependency ? "path" : "root",
    dir,
    ...(checkout && { git: { dir: checkout.dir, rev: checkout.entry.rev } }),
    libDir: folderWithin(buildDir, "leanLibDir", lakefile.leanLibDir ?? layout.leanLibDir),
    irDir: folderWithin(buildDir, "irDir", lakefile.irDir ?? "ir"),
    ...(source && { prebuilt: { source, buildDir } }),
    requires: lakefile.requires.filter((required) => isInUse(required, context)).map(({ name }) => name),
  };
  const givenOptions = options.toSorted(([a], [b]) => (a < b ? -1 : 1));
  return {
    package: pkg,
    lakefile,
    projectFile,
    buildDir,
    pins: pinsOf(lakefile, dependency, context),
    pinnedAs: checkout?.entry.name,
    options: givenOptions.filter(([name]) => lakefile.usesOption(name)),
    givenOptions,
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
