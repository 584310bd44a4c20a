import { join, posix, win32 } from "node:path";
import { closest } from "../../../protocol/support/closest.js";
import { usageError } from "../../support/errors.js";
import { readText } from "../../support/files.js";
import { isStringList, isTable, parseToml, type Table } from "../../support/toml.js";
import { bareName, type Glob, parseGlob } from "../names.js";

export const PROJECT_FILE = "lake-cache.toml";

export interface Declaration {
  /** Files and folders, relative to the package. */
  paths: string[];
  variables: string[];
}

/** What some modules read while they compile. */
export interface InputRule extends Declaration {
  /** Undefined: every module and custom target of the package. */
  modules: Glob[] | undefined;
}

/** What some custom targets read, by their paths from the package's folder. */
interface TargetRule extends Declaration {
  targets: string[];
}

/** Which file targets are cached: with `needed`, `get` leaves the executables that the build does not need. */
const NATIVE_SETTINGS = ["needed", "all", "no-executables", "none"] as const;
export type NativeSetting = (typeof NATIVE_SETTINGS)[number];
export const NATIVE_RULE = "needed, all, no-executables or none";
export const parseNativeSetting = (text: string) => NATIVE_SETTINGS.find((name) => name === text.toLowerCase());

export interface ProjectFile {
  url?: string;
  name?: string;
  scope?: string;
  trustedKeys?: string[];
  /** Lake's targets that generate sources. */
  buildFirst?: string[];
  native?: NativeSetting;
  mathlib?: boolean;
  inputRules: InputRule[];
  targetRules: TargetRule[];
  excluded: Glob[];
  /** By package name, in the form of `lakefile.toml`. */
  layouts: Map<string, Table>;
}

const SERVER_FIELDS = ["url", "name", "scope"] as const;
const INPUT_FIELDS = ["extra-inputs", "extra-env"];
const FIELDS = [
  ...SERVER_FIELDS,
  "trusted-keys",
  "native",
  "mathlib",
  ...INPUT_FIELDS,
  "exclude",
  "build-first",
  "modules",
  "targets",
  "layout",
];
const LAYOUT_PATHS = ["srcDir", "buildDir", "leanLibDir", "irDir"];
const LAYOUT_TARGETS = { lean_lib: ["name", "srcDir", "roots", "globs"], lean_exe: ["name", "srcDir", "root"] };

/** The `lake-cache.toml` in a package's folder. Without one, nothing is set. */
export function readProjectFile(root: string): ProjectFile {
  const path = join(root, PROJECT_FILE);
  const text = readText(path);
  const top = section(text === undefined ? {} : parseToml(text, path), FIELDS, path);
  const rules = top.sections("modules", ["match", ...INPUT_FIELDS]);
  const file: ProjectFile = {
    inputRules: [
      inputRule(top, undefined),
      ...rules.map((rule) => inputRule(rule, rule.globs("match") ?? rule.missing("match"))),
    ].filter((rule) => rule.modules !== undefined || rule.paths.length + rule.variables.length > 0),
    targetRules: top
      .sections("targets", ["match", ...INPUT_FIELDS])
      .map((rule) => ({ ...inputRule(rule, undefined), targets: rule.list("match") ?? rule.missing("match") })),
    excluded: top.globs("exclude") ?? [],
    layouts: layoutsOf(top, path),
  };
  for (const field of SERVER_FIELDS) {
    const value = top.text(field);
    if (value !== undefined) file[field] = value;
  }
  for (const target of top.list("build-first") ?? []) {
    if (/^-|^$|\0/.test(target))
      top.refuse("build-first", `has ${JSON.stringify(target)}`, "Name targets of `lake build`.");
    file.buildFirst = [...(file.buildFirst ?? []), target];
  }
  const native = top.text("native");
  if (native !== undefined) {
    file.native = parseNativeSetting(native) ?? top.refuse("native", `is "${native}"`, `Give ${NATIVE_RULE}.`);
  }
  const { mathlib } = top.table;
  if (typeof mathlib === "boolean") file.mathlib = mathlib;
  else if (mathlib !== undefined)
    top.refuse("mathlib", "is neither true nor false", "Write mathlib = false, without quotes.");
  const trustedKeys = top.list("trusted-keys");
  return trustedKeys === undefined ? file : { ...file, trustedKeys };
}

function inputRule(from: Section, modules: Glob[] | undefined): InputRule {
  const paths = (from.list("extra-inputs") ?? []).map((path) => {
    if (path === "" || path.includes("\0") || win32.isAbsolute(path)) {
      from.refuse("extra-inputs", `has ${JSON.stringify(path)}`, "Give paths relative to the package's folder.");
    }
    return posix.normalize(path.replaceAll("\\", "/")).replace(/\/$/, "");
  });
  return { modules, paths, variables: from.list("extra-env") ?? [] };
}

function layoutsOf(top: Section, path: string): Map<string, Table> {
  const byPackage = top.table.layout ?? {};
  const layouts = new Map<string, Table>();
  for (const [name, table] of isTable(byPackage) ? Object.entries(byPackage) : [["", byPackage] as const]) {
    if (!isTable(table)) return top.refuse("layout", "names no package", "Write [layout.NAME], with a package's name.");
    const layout = section(table, [...LAYOUT_PATHS, ...Object.keys(LAYOUT_TARGETS)], `[layout.${name}] of ${path}`);
    for (const field of LAYOUT_PATHS) layout.text(field);
    for (const [kind, fields] of Object.entries(LAYOUT_TARGETS)) {
      for (const target of layout.sections(kind, fields)) {
        if (target.text("name") === undefined) target.missing("name");
        target.text("srcDir");
        for (const field of ["roots", "globs", "root"]) target.globs(field);
      }
    }
    layouts.set(bareName(name), table);
  }
  return layouts;
}

interface Section {
  table: Table;
  text(field: string): string | undefined;
  /** One string stands for a list of one. */
  list(field: string): string[] | undefined;
  globs(field: string): Glob[] | undefined;
  sections(field: string, fields: string[]): Section[];
  missing(field: string): never;
  refuse(field: string, fault: string, hint: string): never;
}

/** A table that may have only `fields`, whose readers refuse a value of the wrong type. */
function section(table: Table, fields: string[], where: string): Section {
  function refuse(field: string, fault: string, hint: string): never {
    throw usageError("bad-project-file", `\`${field}\` in ${where} ${fault}.`, hint);
  }

  function list(field: string): string[] | undefined {
    const value = typeof table[field] === "string" ? [table[field]] : table[field];
    if (value === undefined || isStringList(value)) return value;
    return refuse(field, "is not a list of strings", `Write ${field} = ["…"].`);
  }

  for (const field of Object.keys(table).filter((key) => !fields.includes(key))) {
    if (/token|signing.?key/i.test(field)) {
      const hint = "Remove it, and use `lake-cache login`, LAKE_CACHE_TOKEN or LAKE_CACHE_SIGNING_KEY.";
      refuse(field, "would give a secret to all who can read the project", hint);
    }
    const near = closest(field, fields) ?? fields.find((known) => known.endsWith(`-${field}`));
    const isMisplaced = fields !== FIELDS && FIELDS.includes(field);
    const hint = near === undefined ? `The fields are ${fields.join(", ")}.` : `Did you mean \`${near}\`?`;
    refuse(field, "is not a field", isMisplaced ? "Move it above the first [table] of the file." : hint);
  }
  return {
    table,
    list,
    refuse,
    missing: (field) => refuse(field, "is missing", `Add ${field} = "…".`),
    text(field) {
      const value = table[field];
      if (value === undefined || typeof value === "string") return value;
      return refuse(field, "is not a string", `Write ${field} = "…".`);
    },
    globs: (field) =>
      list(field)?.map(
        (text) =>
          parseGlob(text) ??
          refuse(field, `has ${JSON.stringify(text)}`, "Name a module (A.B), those below it (A.+), or both (A.*)."),
      ),
    sections(field, allowed) {
      const tables = table[field] ?? [];
      if (!Array.isArray(tables) || !tables.every(isTable))
        refuse(field, "is not a list of tables", `Write [[${field}]].`);
      return tables.map((item) => section(item, allowed, `[[${field}]] of ${where}`));
    },
  };
}
