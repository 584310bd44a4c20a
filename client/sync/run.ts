import type { Records } from "../checkout/records.js";
import type { Package, Reason, Workspace } from "../lake/workspace.js";
import type { Refusal } from "../model/build.js";
import type { Target } from "../model/target.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import type { LocalStore } from "../store/local-store.js";
import type { RestoreFault } from "./codec.js";

/** What all kinds share in one `get`. */
export interface Run {
  settings: Settings;
  options: RunOptions & { offline?: boolean };
  /** Nothing is changed, here or in the server's statistics. */
  isDryRun: boolean;
  /** The Lakes that work here are this process's own, and are given no target that it restores. */
  ownsLake?: true;
  /** Before it read the sources. */
  startedAt: number;
  workspace: Workspace;
  records: Records;
  store: LocalStore;
  /** Packages that are left to Lake, and why. */
  setAside: Map<Package, Reason>;
  /** The targets restored so far. */
  written: Set<Target>;
  /** Why a target's result could not be used. */
  faults: Map<Target, MissCode>;
}

export type MissCode =
  | RestoreFault
  | Refusal
  | "file-in-the-way"
  | "other-libraries"
  | "unknown-variables"
  | "lake-refuses"
  | "offline"
  | "server-failed"
  | "not-in-cache";
