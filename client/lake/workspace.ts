// What the rest of the client knows of a Lake workspace.
import type { LakeArgs, LakeOption } from "./arguments.js";

/** Why a module was skipped or missed. `code` is stable; `message` reads well after "Module.Name: ". */
export interface Reason {
  code: string;
  message: string;
  /** The module whose own fault this one inherits through its imports. */
  rootCause?: string;
  /** The build does not need the module, so nobody need be told. */
  isUnneeded?: true;
}

export interface Toolchain {
  /** Normalised as elan does: `leanprover/lean4:v4.24.0`. */
  name: string;
  /** `4.24.0` or `4.29.0-rc2`, where the name tells. */
  version?: string;
  /** Known when the name floats, and Lean was asked. */
  githash?: string;
  /** `LEAN_GITHASH`, where it replaces the githash in traces. `.olean` headers keep the true one. */
  tracedGithash?: string;
}

/** `release` is for `preferReleaseBuild`, and `service` for `downloadCacheService`, from Lean 4.37. */
export type PrebuiltSource = "release" | "service" | "reservoir";

export interface Package {
  /** As the manifest lists it, without «». */
  name: string;
  /** The name it gives itself, which Lake hashes, without «». */
  declaredName: string;
  kind: "root" | "git" | "path";
  /** Absolute, with any `subDir`. */
  dir: string;
  /** For a git package: its checkout and the revision that the root's manifest pins. */
  git?: { dir: string; rev: string };
  /** Absolute. The first holds `.olean` files and traces, the second `.c` files. */
  libDir: string;
  irDir: string;
  /** Where Lake looks for a whole build of it before compiling, which it does only while `buildDir` is absent. */
  prebuilt?: { source: PrebuiltSource; buildDir: string };
  /** Names of the packages that it requires directly. */
  requires: string[];
}

/** A package in the manifest that could not be served: absent, or with a lakefile that cannot be read. */
export interface LeftPackage {
  name: string;
  kind: "git" | "path";
  reason: Reason;
}

/** What Lake hashes into the trace of each module of one library or executable. Undefined: cannot be read statically. */
export interface TargetSettings {
  /** Name, and value as spelled in `-Dname=value`: the build type's, the package's, then the target's. */
  leanOptions: [name: string, value: string][] | undefined;
  leanArgs: string[] | undefined;
  /** Whether `needs`, `extraDepTargets`, native libraries or the platform may enter the trace as well. */
  hasOtherInputs: boolean;
}

export interface Import<Imported = Module> {
  name: string;
  isPublic: boolean;
  isMeta: boolean;
  isAll: boolean;
  /** Absent when no package that was read owns the name. */
  module?: Imported;
  /** Without `module`: whether Lean ships it, or it presumably lies in a git package that was left. */
  origin: "workspace" | "toolchain" | "left-package";
}

export interface Module {
  package: Package;
  /** As Lean prints it, with «» where needed. */
  name: string;
  /** The parts of the name, without «». */
  parts: string[];
  sourcePath: string;
  /** SHA-256 of the source with CRLF as LF; empty when `problem` says that it could not be read. */
  sourceDigest: string;
  /** Whether the header starts with `module`. */
  isModuleFile: boolean;
  /** In header order, repeats kept, without the implied `Init`. */
  imports: Import<this>[];
  settings: TargetSettings;
  /** Why it cannot have a key: a cycle, an unreadable source, an exclusion, or such an import. */
  problem?: Reason;
}

export interface Workspace {
  /** The root package's folder, absolute. */
  root: string;
  toolchain: Toolchain;
  /** The root first. */
  packages: Package[];
  leftPackages: LeftPackage[];
}

export interface ProgramResult {
  status: number;
  stdout: string;
  stderr: string;
}

export interface RunExtras {
  /** Variables to add. */
  env?: NodeJS.ProcessEnv;
  /** Gets the output as it comes. */
  onOutput?(text: string): void;
}

/** The `lake` program, where it is installed. */
export interface Lake {
  /** Runs it in `cwd` with output captured. A status other than 0 is a result, not an error. */
  run(args: string[], cwd: string, extras?: RunExtras): Promise<ProgramResult>;
  /** The same for the `lean` beside it. */
  runLean?(args: string[], cwd: string): Promise<ProgramResult>;
  /** Has it write a `lakefile.lean`, run with these options, as TOML to the file `output`. */
  translate(
    lakefile: { dir: string; path: string; options: LakeOption[] },
    output: string,
    root: string,
  ): Promise<ProgramResult>;
  /** Runs the user's `lake build` on this terminal, with these variables added, and gives its status. */
  build(root: string, variables?: NodeJS.ProcessEnv): Promise<number>;
  /** That build's arguments, where they are known. */
  args?: LakeArgs;
}
