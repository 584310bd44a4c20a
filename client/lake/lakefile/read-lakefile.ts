import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { sha256 } from "../../../protocol/digest.js";
import { usageError } from "../../support/errors.js";
import { readText } from "../../support/files.js";
import { isTable, parseToml, type Table } from "../../support/toml.js";
import type { LakeOption } from "../arguments.js";
import { bareName } from "../names.js";
import { failureOf } from "../program.js";
import type { Lake } from "../workspace.js";
import { type Configuration, type Lakefile, UnclearLakefile } from "./configuration.js";
import { decodeConfiguration } from "./decode.js";
import { readLeanLakefile } from "./lean-lakefile.js";

/** What can say more than a `lakefile.lean` does. */
interface LakefileSources {
  /** The workspace's root, whose toolchain Lake must run on. */
  root: string;
  lake: Lake | undefined;
  options: LakeOption[];
  /** What `lake-cache.toml` states for a package of this name. */
  statedLayout(name: string): Table | undefined;
}

/** A `configFile` without an extension stands for both kinds, the Lean one first. */
export function findLakefile(dir: string, configFile = "lakefile"): string | undefined {
  const names = extname(configFile) === "" ? [`${configFile}.lean`, `${configFile}.toml`] : [configFile];
  return names.map((name) => join(dir, name)).find((path) => existsSync(path));
}

export async function readLakefile(dir: string, path: string, sources: LakefileSources): Promise<Lakefile> {
  const text = readText(path) ?? "";
  if (path.endsWith(".toml")) {
    const table = parseToml(text, path);
    return {
      ...decodeToml(table, path),
      path,
      digest: tomlDigest(table),
      readsEnvironment: false,
      usesOption: () => false,
    };
  }
  let name = "NAME";
  let configuration: Configuration;
  let isLiteral = false;
  try {
    const { table, doubt } = readLeanLakefile(text);
    if (typeof table.name === "string") name = bareName(table.name);
    const layout = sources.statedLayout(name);
    if ((layout === undefined || table.name === undefined) && doubt !== undefined) throw new UnclearLakefile(doubt);
    configuration = decodeConfiguration(layout === undefined ? table : withLayout(table, layout));
    isLiteral = layout === undefined && hasLiteralSettings(configuration);
  } catch (error) {
    if (!(error instanceof UnclearLakefile)) throw error;
    const answer = await translate(dir, path, sources);
    if (typeof answer === "string") {
      throw usageError(
        "unclear-lakefile",
        `${path} cannot be read without running it: ${error.message}; and ${answer}.`,
        `Make \`lake translate-config\` work for it, or state its layout under [layout.${name}] in lake-cache.toml.`,
      );
    }
    configuration = answer;
  }
  const usesOption = (option: string) => !isLiteral && text.includes(option);
  return { ...configuration, path, digest: sha256(text), readsEnvironment: IMPURE_WORDS.test(text), usesOption };
}

/** The ways in which a `lakefile.lean` can look at anything outside itself while it is being configured. */
const IMPURE_WORDS = /\b(?:run_(?:io|cmd|elab|meta)|by_elab|elab|elab_rules|unsafe\w*|include_str|Platform|__dir__)\b/;

function decodeToml(table: Table, path: string): Configuration {
  try {
    return decodeConfiguration(table);
  } catch (error) {
    if (!(error instanceof UnclearLakefile)) throw error;
    throw usageError("bad-lakefile", `In ${path}, ${error.message}.`, "Correct the file.");
  }
}

function hasLiteralSettings({ libraries, executables }: Configuration): boolean {
  return [...libraries, ...executables].every(
    ({ settings, dependsOnPlatform }) => settings.leanOptions && settings.leanArgs && !dependsOnPlatform,
  );
}

/** Stated fields replace the lakefile's. A target that only the layout names has settings that nobody stated. */
function withLayout(table: Table, layout: Table): Table {
  const merged = { ...table, ...layout };
  for (const kind of ["lean_lib", "lean_exe"]) {
    const targets = new Map<string, Table>();
    for (const source of [table, layout]) {
      for (const target of [source[kind]].flat().filter(isTable)) {
        const name = bareName(String(target.name));
        const unstated = source === layout ? { toLeanConfig: true } : {};
        targets.set(name, { ...(targets.get(name) ?? unstated), ...target });
      }
    }
    merged[kind] = [...targets.values()];
  }
  return merged;
}

/** The configuration as Lake evaluates it, or why there is none. */
async function translate(
  dir: string,
  path: string,
  { root, lake, options }: LakefileSources,
): Promise<Configuration | string> {
  if (lake === undefined) return "Lake is not installed";
  const folder = mkdtempSync(join(tmpdir(), "lake-cache-"));
  try {
    // Without a file to write to, this command would rename the lakefile.
    const output = join(folder, "lakefile.toml");
    const result = await lake.translate({ dir, path, options }, output, root);
    const text = result.status === 0 ? readText(output) : undefined;
    if (text === undefined) return `\`lake translate-config\` failed (${failureOf(result)})`;
    return decodeToml(parseToml(text, `Lake's translation of ${path}`), `Lake's translation of ${path}`);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Fields known not to affect a module's outputs. A change to this list changes keys. */
const INERT_FIELDS = new Set(
  `version versionTags description keywords homepage license licenseFiles readmeFile reservoir
  require packagesDir defaultTargets defaultFacets testDriver testDriverArgs testRunner lintDriver lintDriverArgs
  releaseRepo buildArchive preferReleaseBuild enableArtifactCache restoreAllArtifacts
  moreServerArgs moreServerOptions moreGlobalServerArgs`.split(/\s+/),
);

/** Of the parsed value, so that comments, spacing and the order of keys do not count. */
export function tomlDigest(lakefile: Table): string {
  const table = withoutInertFields(lakefile);
  for (const kind of ["lean_lib", "lean_exe"]) {
    const targets = table[kind];
    if (Array.isArray(targets)) table[kind] = targets.filter(isTable).map(withoutInertFields);
  }
  return sha256(canonical(table));
}

function withoutInertFields(table: Table): Table {
  return Object.fromEntries(Object.entries(table).filter(([field]) => !INERT_FIELDS.has(field)));
}

function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  if (!isTable(value))
    return typeof value === "object" || typeof value === "string" ? JSON.stringify(value) : `${value}`;
  const keys = Object.keys(value).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonical(value[key])}`).join()}}`;
}
