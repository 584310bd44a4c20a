// From a lakefile as a table, in its TOML form, to its configuration.
import { isStringList, isTable, type Table } from "../../support/toml.js";
import { bareName, type Glob, globMatches, parseGlob, parseLooseName, parseName, printPart } from "../names.js";
import {
  COMPUTED,
  type Configuration,
  type InputTarget,
  type Requirement,
  type TargetConfig,
  UnclearLakefile,
} from "./configuration.js";
import { plainValue } from "./evaluate.js";

/** From a table in the form of `lakefile.toml`. Like Lake, it passes over fields that it does not know. */
export function decodeConfiguration(table: Table): Configuration {
  const field = fieldReader(table, "the package");
  const packageSrcDir = field("srcDir", "a path", asText) ?? ".";

  function targets(kind: string, modulesOf: (name: string, field: FieldReader) => Modules): TargetConfig[] {
    return tablesOf(kind).map((target) => {
      const name = nameOf(target, `a ${kind}`);
      const field = fieldReader(target, `${kind} ${name}`);
      const srcDir = field("srcDir", "a path", asText) ?? ".";
      return {
        name,
        srcDir: srcDir.startsWith("/") ? srcDir : `${packageSrcDir || "."}/${srcDir}`,
        ...modulesOf(name, field),
        exeName: asText(target.exeName),
        ...decodeSettings(table, target),
      };
    });
  }

  function tablesOf(kind: string): Table[] {
    return field(kind, `a list of [[${kind}]] tables`, (value) => asList(value, asTable)) ?? [];
  }

  return {
    name: bareName(nameOf(table, "the package")),
    buildDir: field("buildDir", "a path", asText),
    leanLibDir: field("leanLibDir", "a path", asText),
    irDir: field("irDir", "a path", asText),
    prefersRelease: (table.preferReleaseBuild ?? false) !== false,
    hasCacheService: table.downloadCacheService !== undefined,
    libraries: targets("lean_lib", libraryModules),
    executables: targets("lean_exe", executableModules),
    fileTargets: ["input_file", "input_dir", "extern_lib"]
      .flatMap((kind) => asList(table[kind], asTable) ?? [])
      .map((target) => parseLooseName(String(target.name))),
    defaultTargets: asList(table.defaultTargets, asText) ?? [],
    requires: decodeRequires(table),
    drivers: { test: driverTarget(table.testDriver ?? table.testRunner), lint: driverTarget(table.lintDriver) },
  };
}

/** A driver is `name` or `package/name`. */
function driverTarget(value: unknown): string | undefined {
  const driver = typeof value === "string" ? value : "";
  return driver === "" ? undefined : driver.includes("/") ? `@${driver}` : `/${driver}`;
}

export function decodeRequires(table: Table): Requirement[] {
  return (asList(table.require, asTable) ?? []).flatMap((required) => {
    if (typeof required.name !== "string") return [];
    const source = asTable(required.source);
    const path = asText(required.path ?? (source?.type === "path" ? source.dir : undefined));
    const stated = asTable(required.options ?? {});
    const options = stated && Object.entries(stated).map(([name, value]): Option => [name, String(value)]);
    return [{ name: bareName(required.name), path, isConditional: required.isConditional === true, options }];
  });
}

type Modules = Pick<TargetConfig, "globs" | "builds">;

function executableModules(name: string, field: FieldReader): Modules {
  const globs = [only(field("root", "a module name", asName) ?? name)];
  return { globs, builds: globs };
}

/** A library owns what a glob matches, and all below a root that a glob matches. */
function libraryModules(name: string, field: FieldReader): Modules {
  const roots = field("roots", "a list of module names", (value) => asList(value, asName)) ?? [name];
  const globs = field("globs", "a list of globs", (value) => asList(Array.isArray(value) ? value : [value], asGlob));
  const matched = roots.filter((root) => globs?.some((glob) => globMatches(glob, root)) ?? true);
  return {
    globs: [...(globs ?? []), ...matched.map((root) => ({ name: root, itself: true, below: true }))],
    builds: globs ?? roots.map(only),
  };
}

type Decoder<T> = (value: unknown) => T | undefined;
type FieldReader = <T>(name: string, expected: string, decode: Decoder<T>) => T | undefined;

function fieldReader(table: Table, owner: string): FieldReader {
  return (name, expected, decode) => {
    const value = table[name];
    const decoded = value === undefined ? undefined : decode(value);
    if (value === undefined || decoded !== undefined) return decoded;
    const isComputed = [value].flat().includes(COMPUTED);
    throw new UnclearLakefile(`\`${name}\` of ${owner} is ${isComputed ? "computed" : `not ${expected}`}`);
  };
}

function nameOf(table: Table, owner: string): string {
  const name = fieldReader(table, owner)("name", "a name", asText);
  if (!name) throw new UnclearLakefile(`${owner} has no \`name\``);
  return parseLooseName(name);
}

function only(name: string): Glob {
  return { name, itself: true, below: false };
}

function asText(value: unknown): string | undefined {
  const text = plainValue(value);
  return typeof text === "string" && !text.includes("\0") ? text : undefined;
}

function asName(value: unknown): string | undefined {
  return parseName(asText(value) ?? "");
}

function asGlob(value: unknown): Glob | undefined {
  return parseGlob(asText(value) ?? "");
}

function asTable(value: unknown): Table | undefined {
  return isTable(value) ? value : undefined;
}

function asList<T>(value: unknown, decode: Decoder<T>): T[] | undefined {
  const items = Array.isArray(value) ? value.map(decode) : undefined;
  return items?.every((item) => item !== undefined) ? (items as T[]) : undefined;
}

type Option = [name: string, value: string];

const NATIVE_FIELDS = ["precompileModules", "precompileImports", "precompileLibrary", "dynlibs", "plugins"];

/** How a target's modules are compiled, from its own fields and its package's. What is unclear counts as set. */
function decodeSettings(pkg: Table, target: Table): Omit<TargetConfig, "name" | "exeName" | "srcDir" | keyof Modules> {
  const both = (field: string) => [pkg, target].map((table) => ("toLeanConfig" in table ? COMPUTED : table[field]));
  const needs = [pkg.extraDepTargets, target.extraDepTargets, pkg.needs, target.needs].flatMap((list) => list ?? []);
  const isNative = isSet(pkg.extern_lib) || NATIVE_FIELDS.flatMap(both).some(isSet);
  const independence = both("platformIndependent").findLast((value) => value !== undefined);
  const dependsOnPlatform = independence === undefined ? isNative : independence !== true;
  // Whether a debug build adds an option depends on Lake's version.
  const addsNoOption = both("buildType").every(
    (type) => type === undefined || (typeof type === "string" && type !== "debug"),
  );
  const args = (field: string) => concat(both(field).map((value = []) => (isStringList(value) ? value : undefined)));
  const inputs = neededInputs(pkg, needs.map(plainValue));
  return {
    settings: {
      leanOptions: addsNoOption ? concat(both("leanOptions").map((value) => decodeOptions(value ?? []))) : undefined,
      leanArgs: args("moreLeanArgs"),
      hasOtherInputs: needs.length > 0 || isNative || dependsOnPlatform,
    },
    needs: needs.flatMap((need) => asText(need) ?? []),
    inputs,
    dependsOnPlatform,
    weakLeanArgs: args("weakLeanArgs"),
    hasNativeCode: isNative,
    needsBuiltTargets: !isStringList(needs.map(plainValue)) || inputs.length < needs.length,
  };
}

function isSet(value: unknown): boolean {
  return Array.isArray(value) ? value.length > 0 : value !== undefined && value !== false;
}

function concat<T>(lists: (T[] | undefined)[]): T[] | undefined {
  return lists.includes(undefined) ? undefined : lists.flatMap((list) => list ?? []);
}

/** A table whose nested keys spell the names, or a list of pairs. */
function decodeOptions(value: unknown, prefix = ""): Option[] | undefined {
  if (Array.isArray(value)) return concat(value.map(decodePair));
  if (!isTable(value)) return undefined;
  return concat(
    Object.entries(value).map(([key, item]) => {
      const name = prefix + printPart(key);
      return isTable(item) ? decodeOptions(item, `${name}.`) : option(name, item);
    }),
  );
}

function decodePair(pair: unknown): Option[] | undefined {
  const [spelled, value] = isTable(pair) ? [plainValue(pair.name), pair.value] : Array.isArray(pair) ? pair : [];
  const name = typeof spelled === "string" ? parseName(spelled) : undefined;
  return name === undefined ? undefined : option(name, value);
}

function option(name: string, value: unknown): Option[] | undefined {
  if (typeof value === "string") return [[name, `"${value}"`]];
  return ["boolean", "number", "bigint"].includes(typeof value) ? [[name, String(value)]] : undefined;
}

/** Where a need cannot be read, it may be any of the package's inputs. */
function neededInputs(pkg: Table, needs: unknown[]): InputTarget[] {
  const names = isStringList(needs) ? new Set(needs.map(targetOfKey)) : undefined;
  return [pkg.input_file, pkg.input_dir].flat().flatMap((input) => {
    if (!isTable(input) || typeof input.name !== "string") return [];
    const name = bareName(input.name);
    const path = input.path ?? name;
    if (names?.has(name) === false || typeof path !== "string") return [];
    return [{ path, isText: input.text === true, filter: input.filter }];
  });
}

/** `@package/target:facet` */
function targetOfKey(key: string): string {
  return bareName(parseLooseName(key.replace(/^[^/]*\//, "").replace(/:.*/, "")));
}
