// What the pipeline asks of the kinds of target. Commands hand it these; nothing in sync/ knows a kind by name.

import type { EntryBody } from "../../protocol/entry.js";
import type { LookupRequest } from "../../protocol/transfer-api.js";
import type { Watch } from "../checkout/evidence.js";
import type { Touch } from "../checkout/install.js";
import type { Records } from "../checkout/records.js";
import type { Package, Reason, Workspace } from "../lake/workspace.js";
import type { KeptBuild, Result } from "../model/build.js";
import type { BuildRecord, Provenance } from "../model/record.js";
import type { Kind, Target } from "../model/target.js";
import type { RunOptions } from "../settings/run-options.js";
import type { LocalStore } from "../store/local-store.js";
import type { MemoPlace } from "../support/memo.js";
import type { PackedFile } from "./codec.js";
import type { Finder } from "./find.js";
import type { Finding, History } from "./report.js";

/** One kind's part in a `get`: it holds what is on disk and what is on offer, and chooses among those. */
export interface Planner {
  kind: Kind;
  /** How many targets a look-up could help with. */
  countOpen(): number;
  find(finder: Finder, purpose: LookupRequest["purpose"]): Promise<void>;
  /** The chosen results that are not on disk yet. */
  steps(): Step[];
  /** The targets whose builds on disk fit the sources, so that a running Lake may have accepted them. */
  listAccepted(): Set<Target>;
  /** When the last of the sources and settings changed that these targets are made from. */
  lastEditBelow(targets: Target[]): number;
  /** A step is left to Lake if Lake has written one of these files since the build folder was read. */
  touchOf(target: Target): Touch;
  /** A result is tried once: it is then on disk with this record, or of no use. */
  settle(outcomes: { step: Step; record?: BuildRecord }[]): void;
  /** Checks the builds in place that are still in doubt, where they can be checked by now. */
  confirm(): Promise<void>;
  /** Forgets every result that is not on disk. */
  dropOffers(): void;
  /** Forgets the builds on disk of these targets. */
  forget(targets: Set<Target>): void;
  /** The target that a record is of, unless the record is another kind's. The project may no longer have it. */
  targetOf(owner: Package, name: string, record: BuildRecord): Target | undefined;
  /** The builds worth keeping before these targets are replaced, or without any, before Lake may replace them. */
  listKeepable(replaced?: Target[]): Keepable[];
  /** Records what the plan has confirmed, so that the next run need not judge it. */
  adopt(isComplete: boolean): void;
  /** The builds on disk that are known to be wrong, and that Lake would call up to date. */
  listStale(): Target[];
  report(history: History, isThorough: boolean): Promise<Map<Target, Finding>>;
}

export interface Step {
  target: Target;
  result: Result;
  provenance: Omit<Provenance, "origin">;
  /** The record of its outputs, if they are on disk already under another trace. */
  outputsInPlace?: BuildRecord;
  isExecutable?: boolean;
  /** Its archive is decoded even if the local store has the files. */
  mustUnpack?: true;
  /** Whether it takes the place of a build that Lake might keep. */
  replacesUsable: boolean;
}

export interface Keepable {
  target: Target;
  record: BuildRecord;
  /** Gives the build that `findKept` gave if there is nothing to add to it, and nothing for a build that is of no use. */
  describe(findKept: (id: string) => KeptBuild | undefined): Promise<Omit<KeptBuild, "origin"> | undefined>;
}

/** All kinds' builds in one reading of a project, for `put` and the watcher. */
export interface Checkout {
  workspace: Workspace;
  memoPlace: MemoPlace;
  /** The targets that may have a build on disk, each with a key that changes when its inputs do. */
  listTargets(): Map<Target, string | undefined>;
  /** Inputs come before what is made from them. */
  listShareable(records: Records, options: ShareOptions): Promise<Shareable[]>;
  /** The entries that must go with these uploads, and are no builds. `lookUp` finds those that the cache has. */
  listHints(uploads: Upload[], lookUp: (keys: string[]) => Promise<EntryBody[]>): Promise<Upload[]>;
  listKeepable(records: Records, store: LocalStore, watch: Watch | undefined): Promise<Keepable[]>;
}

export interface ShareOptions extends RunOptions {
  /** Takes every target that has all its files as up to date. */
  assumeBuilt?: boolean;
  /** False uploads the root package alone. */
  deps?: boolean;
  watch?: Watch;
  /** Only these targets, and what went into them, need be looked at. */
  only?: Target[];
}

/** A target's build as its kind judges it, leaving aside who made it. */
export interface Shareable {
  target: Target;
  record: BuildRecord | undefined;
  inputs: Target[];
  /** False for one that is listed only because others are made from it. */
  isWanted: boolean;
  verdict: Upload | Reason;
}

export interface Upload extends Pick<EntryBody, "key" | "build" | "imports" | "builtAt" | "loaded" | "output"> {
  target: Target;
  files: PackedFile[];
  /** An archive that this client has seen decode to these very files. */
  archive?: EntryBody["archive"];
  isHint?: true;
  /** The scope that has its archive, and whose uploader it keeps. */
  promotedFrom?: string;
  /** Undefined if the build has changed since it was checked. */
  describe(): Omit<EntryBody, "archive"> | undefined;
}
