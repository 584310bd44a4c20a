import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { joinName, parseSource, splitName } from "./header.js";
import { readLakefile } from "./lakefile.js";
import { readManifest } from "./manifest.js";
import { findToolchain } from "./toolchain.js";

/** Reads the root package and those of its dependencies that are on disk. */
export function loadWorkspace(root, toolchain = findToolchain(root)) {
  const present = readManifest(root).filter(({ dir }) => existsSync(dir));
  const packages = [root, ...present.map(({ dir }) => dir)].map((dir) => loadPackage(dir, toolchain));
  const libraries = packages.flatMap((pkg) => pkg.libraries.toReversed());
  const modules = new Map();

  function moduleIn(target, name) {
    if (!modules.has(name)) modules.set(name, loadModule(target, name));
    return modules.get(name);
  }

  /** Goes by the configuration, not by which files exist. Undefined: left to Lean's own search path. */
  function findModule(name) {
    const library = libraries.find((candidate) => owns(candidate, name));
    return library && moduleIn(library, name);
  }

  function modulesOfTarget(spec) {
    const [, sign, name] = spec.match(/^(?:@?[^/+]*\/)?([+@]?)(.*)$/);
    const targets = sign === "+" ? [] : packages.flatMap((pkg) => [...pkg.libraries, ...pkg.executables]);
    const target = targets.find((candidate) => candidate.name === name);
    if (target) return target.globs.flatMap((glob) => expand(target, glob)).map((found) => moduleIn(target, found));
    const pkg = packages.find((candidate) => candidate.name === name && sign !== "+");
    if (pkg) return pkg.defaultTargets.flatMap(modulesOfTarget);
    const executable = packages.flatMap((each) => each.executables).find(({ globs }) => globs[0] === name);
    const module = findModule(name) ?? (executable && moduleIn(executable, name));
    if (!module) throw new Error(`unknown target '${spec}'`);
    return [module];
  }

  return {
    toolchain,
    packages,
    findModule,
    /** A target is a library, an executable, a package or `+Module`, after any `@package/`. None: the defaults. */
    modulesOf: (targets) => (targets.length > 0 ? targets : packages[0].defaultTargets).flatMap(modulesOfTarget),
  };
}

function loadPackage(dir, toolchain) {
  const config = readLakefile(dir);
  const buildDir = join(dir, config.buildDir ?? toolchain.buildDir);
  const pkg = {
    name: config.name,
    dir,
    libDir: join(buildDir, config.leanLibDir ?? toolchain.leanLibDir),
    irDir: join(buildDir, config.irDir ?? "ir"),
    requires: (config.require ?? []).map(({ name }) => name),
    defaultTargets: config.defaultTargets ?? [],
  };
  const loadTarget = (target, roots) => ({
    pkg,
    name: target.name,
    roots,
    globs: [target.globs ?? roots].flat(),
    srcDir: join(dir, config.srcDir ?? "", target.srcDir ?? ""),
    options: { ...flatten(config.leanOptions), ...flatten(target.leanOptions) },
    args: [...(config.moreLeanArgs ?? []), ...(target.moreLeanArgs ?? [])],
    weakArgs: [...(config.weakLeanArgs ?? []), ...(target.weakLeanArgs ?? [])],
  });
  pkg.libraries = (config.lean_lib ?? []).map((library) => loadTarget(library, library.roots ?? [library.name]));
  pkg.executables = (config.lean_exe ?? []).map((exe) => loadTarget(exe, [exe.root ?? exe.name]));
  return pkg;
}

/** TOML reads `pp.unicode.fun = true` as nested tables. */
function flatten(table = {}, prefix = "") {
  const flat = Object.entries(table).map(([name, value]) =>
    typeof value === "object" ? flatten(value, `${prefix}${name}.`) : { [prefix + name]: value },
  );
  return Object.assign({}, ...flat);
}

function loadModule(target, name) {
  const parts = splitName(name);
  const source = `${join(target.srcDir, ...parts)}.lean`;
  const text = existsSync(source) ? readFileSync(source, "utf8") : undefined;
  const path = (suffix) =>
    `${join(/^(c|setup\.json)$/.test(suffix) ? target.pkg.irDir : target.pkg.libDir, ...parts)}.${suffix}`;
  return { name, parts, target, pkg: target.pkg, source, text, path, ...parseSource(text ?? "") };
}

function owns({ roots, globs }, name) {
  const matched = (candidate) => globs.some((glob) => matches(glob, candidate));
  return matched(name) || roots.some((root) => name.startsWith(`${root}.`) && matched(root));
}

function matches(glob, name) {
  const [base, wildcard] = splitGlob(glob);
  return (name === base && wildcard !== "+") || (name.startsWith(`${base}.`) && wildcard !== undefined);
}

function expand({ srcDir }, glob) {
  const [base, wildcard] = splitGlob(glob);
  if (wildcard === undefined) return [base];
  const below = readdirSync(join(srcDir, ...splitName(base)), { recursive: true })
    .filter((path) => path.endsWith(".lean"))
    .map((path) => `${base}.${joinName(path.slice(0, -".lean".length).split(/[\\/]/))}`)
    .sort();
  return wildcard === "*" ? [base, ...below] : below;
}

const splitGlob = (glob) => glob.match(/^(.*?)(?:\.([*+]))?$/).slice(1);
