import { existsSync } from "node:fs";
import { join, posix, resolve } from "node:path";
import { errorMessage, usageError } from "../../support/errors.js";
import { isInside, readText } from "../../support/files.js";
import { isTable } from "../../support/toml.js";
import { bareName, isFileName } from "../names.js";

interface EntryBase {
  /** Without «». */
  name: string;
  configFile: string | undefined;
  manifestFile: string | undefined;
}

export interface GitEntry extends EntryBase {
  type: "git";
  rev: string;
  /** Its owner on Reservoir, if it was required from there. */
  scope?: string;
  /** `.` for none. */
  subDir: string;
}

interface PathEntry extends EntryBase {
  type: "path";
  dir: string;
  isCopied: boolean;
}

type ManifestEntry = GitEntry | PathEntry;

interface Manifest {
  packagesDir: string | undefined;
  packages: ManifestEntry[];
}

/** Reads `lake-manifest.json` or `package-overrides.json`. Undefined when there is no such file. */
export function readManifest(path: string): Manifest | undefined {
  const text = readText(path);
  return text === undefined ? undefined : parseManifest(text, path);
}

export function parseManifest(text: string, path: string): Manifest {
  function refuse(cause: string, hint = "Restore it from version control, or run `lake update`."): never {
    throw usageError("bad-manifest", `${path} ${cause}.`, hint);
  }

  function optionalPath(value: unknown, field: string): string | undefined {
    if (value === undefined || value === null) return undefined;
    if (typeof value !== "string" || value.includes("\0")) refuse(`has a \`${field}\` that is not a path`);
    // Lake on Windows writes backslashes.
    return posix.normalize(value.replaceAll("\\", "/")).replace(/(?<=.)\/$/, "");
  }

  function entryOf(listed: unknown): ManifestEntry {
    if (!isTable(listed)) refuse("lists a package that is not an object");
    // Before version 7 the type is the one key of a wrapper.
    const type = listed.type ?? Object.keys(listed)[0];
    const entry = listed.type === undefined ? listed[String(type)] : listed;
    if (!isTable(entry) || typeof entry.name !== "string") refuse("lists a package without a `name` and a `type`");
    const name = bareName(entry.name);
    if (!isFileName(name)) refuse(`lists a package named ${JSON.stringify(name)}, which no folder can be`);
    const base = {
      name,
      configFile: optionalPath(entry.configFile, "configFile"),
      manifestFile: optionalPath(entry.manifestFile, "manifestFile"),
    };
    if (type === "path") {
      const dir = optionalPath(entry.dir, "dir") ?? refuse(`gives no \`dir\` for ${name}`);
      return { ...base, type, dir, isCopied: entry.copy === true };
    }
    if (type !== "git") refuse(`gives ${name} a \`type\` that is neither "git" nor "path"`);
    if (typeof entry.rev !== "string" || !/^\S+$/.test(entry.rev)) refuse(`gives no \`rev\` for ${name}`);
    const subDir = optionalPath(entry.subDir ?? entry["subDir?"], "subDir") ?? ".";
    if (/^(\.\.(\/|$)|\/|\w:)/.test(subDir)) refuse(`puts the \`subDir\` of ${name} outside its repository`);
    const scope = typeof entry.scope === "string" && entry.scope !== "" && { scope: entry.scope };
    return { ...base, type, rev: entry.rev, subDir, ...scope };
  }

  let manifest: unknown;
  try {
    manifest = JSON.parse(text);
  } catch (error) {
    refuse(`is not valid JSON (${errorMessage(error).replace(/\s+/g, " ")})`);
  }
  if (!isTable(manifest)) refuse("is not a JSON object");
  const version = manifest.version ?? manifest.schemaVersion;
  if (typeof version !== "string" && typeof version !== "number") refuse("has no `version`");
  if (typeof version === "string" && !/^[01]\.\d+\.\d+/.test(version)) {
    refuse(`has version ${JSON.stringify(version)}, which this lake-cache does not know`, "Upgrade lake-cache.");
  }
  const listed = manifest.packages ?? [];
  if (!Array.isArray(listed)) refuse("has `packages` that are not a list");
  // Of two entries with one name, Lake keeps the later.
  const packages = new Map(listed.map(entryOf).map((entry) => [entry.name, entry]));
  return { packagesDir: optionalPath(manifest.packagesDir, "packagesDir"), packages: [...packages.values()] };
}

export interface Dependency {
  entry: ManifestEntry;
  dir: string;
  /** The git checkout that it lies in: its own, or for a path dependency of a git package, that package's. */
  checkout: { entry: GitEntry; dir: string } | undefined;
}

/** The root's manifest with its overrides, by name. Undefined when there is no manifest. */
export function readDependencies(root: string): Map<string, Dependency> | undefined {
  const manifest = readManifest(join(root, "lake-manifest.json"));
  if (manifest === undefined) return undefined;
  const overrides = readManifest(join(root, ".lake", "package-overrides.json"))?.packages ?? [];
  const entries = [...new Map([...manifest.packages, ...overrides].map((entry) => [entry.name, entry])).values()];
  const usualDir = existsSync(join(root, "lake-packages")) ? "lake-packages" : ".lake/packages";
  const packagesDir = resolve(root, manifest.packagesDir ?? usualDir);
  const checkouts = entries.flatMap((entry) =>
    entry.type === "git" ? [{ entry, dir: join(packagesDir, entry.name) }] : [],
  );
  return new Map(
    entries.map((entry) => {
      const own = join(packagesDir, entry.name);
      const dir = entry.type === "git" ? resolve(own, entry.subDir) : entry.isCopied ? own : resolve(root, entry.dir);
      return [entry.name, { entry, dir, checkout: checkouts.find((checkout) => isInside(dir, checkout.dir)) }];
    }),
  );
}
