// What a lakefile says, in either language.
import type { LakeOption } from "../arguments.js";
import type { Glob } from "../names.js";
import type { TargetSettings } from "../workspace.js";

/** Stands in a table for a value that only running `lakefile.lean` would give. */
export const COMPUTED = Symbol("computed");

/** The lakefile does not say where modules or outputs are. The message is a clause that says why. */
export class UnclearLakefile extends Error {}

/** An `input_file` or `input_dir`. */
export interface InputTarget {
  /** Relative to the package. */
  path: string;
  isText: boolean;
  /** Lake's pattern for the files of a folder, in its TOML form. */
  filter: unknown;
}

/** A library or an executable. */
export interface TargetConfig {
  name: string;
  /** Relative to the package, its own `srcDir` included. */
  srcDir: string;
  /** The modules that it owns. */
  globs: Glob[];
  /** The modules that building it starts from. */
  builds: Glob[];
  /** The targets that Lake builds before its modules, in Lake's syntax, as far as they can be read. */
  needs: string[];
  settings: TargetSettings;
  /** The name of an executable's file, where the lakefile states one. */
  exeName: string | undefined;
  inputs: InputTarget[];
  dependsOnPlatform: boolean;
  /** Arguments that Lake does not trace. Undefined when they are computed. */
  weakLeanArgs: string[] | undefined;
  /** Whether Lake loads native libraries while it compiles these modules. */
  hasNativeCode: boolean;
  /** Whether it needs targets other than `inputs`. */
  needsBuiltTargets: boolean;
}

export interface Requirement {
  name: string;
  /** For a path dependency, relative to the package that requires it. */
  path: string | undefined;
  /** Under `meta if`. */
  isConditional: boolean;
  /** What the dependency's lakefile is run with. Undefined when they are computed. */
  options: LakeOption[] | undefined;
}

export interface Configuration {
  name: string;
  buildDir: string | undefined;
  leanLibDir: string | undefined;
  irDir: string | undefined;
  prefersRelease: boolean;
  /** Whether it sets `downloadCacheService`. */
  hasCacheService: boolean;
  /** In the order declared. */
  libraries: TargetConfig[];
  executables: TargetConfig[];
  /** The names of the input files and folders and the external libraries, which stand for no module. */
  fileTargets: string[];
  /** Empty also when they cannot be read. */
  defaultTargets: string[];
  requires: Requirement[];
  /** As `lake build` would call them. */
  drivers: { test?: string; lint?: string };
}

export interface Lakefile extends Configuration {
  path: string;
  /** Of all in it that can affect outputs. */
  digest: string;
  /** Whether running it may give different results for one text and one set of options. */
  readsEnvironment: boolean;
  /** The `-K` options that can affect outputs. */
  usesOption(name: string): boolean;
}
