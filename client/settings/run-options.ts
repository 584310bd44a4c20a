import type { SettingsOptions } from "./settings.js";

export interface Progress {
  phase: "checking" | "restoring" | "uploading";
  /** Targets. */
  done: number;
  total: number;
  bytes: number;
}

/** What every command on a project takes. */
export interface RunOptions extends SettingsOptions {
  /** Modules, files or folders, each with its imports. Default: every module of every package that is present. */
  targets?: string[];
  packages?: string[];
  /** Without `targets` or `packages`, work only on what the build needs: the targets in `lakeArgs`, or the default ones. */
  needed?: boolean;
  /** The command that follows may give Lake other variables than this process has. */
  mayChangeVariables?: boolean;
  /** The root's drivers that are run next. Their targets count as needed. */
  drivers?: ("test" | "lint")[];
  /** `lake build` is run next, so what it would download may be downloaded now, even with `offline`. */
  buildFollows?: boolean;
  /** For the passes of one `get`: to end the run where Mathlib's client is wanted, or to do without it. */
  mathlibClient?: "defer" | "skip";
  /** Stops between modules, leaving each whole. */
  signal?: AbortSignal;
  onProgress?(progress: Progress): void;
}
