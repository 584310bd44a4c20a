import type { EntryFile } from "../../protocol/entry.js";
import type { LookupRequest } from "../../protocol/transfer-api.js";
import type { OpenProject } from "../checkout/open-project.js";
import type { LocalBuild } from "../checkout/read-build.js";
import type { Receipts } from "../checkout/receipts.js";
import { pendingFetch } from "../lake/config/pins.js";
import type { Module, Package, Reason } from "../lake/workspace.js";
import type { OpenedEntry } from "../remote/entries.js";
import type { RunOptions } from "../settings/run-options.js";
import { groupBy } from "../support/group-by.js";
import type { EntrySource } from "./entry-source.js";
import type { RestoreFault } from "./restore-worker.js";
import { type Candidate, type Choice, type Offer, selectBuilds } from "./select.js";

/** What `get` knows of each module, and what it would choose on that knowledge. */
export interface Plan {
  project: OpenProject;
  offers: Map<Module, Offer>;
  choices: Map<Module, Choice>;
  /** What was found on disk, for the modules that had no receipt. */
  onDisk: Map<Module, LocalBuild>;
  /** Every entry under the module's key, refused ones too. Absent until it was looked up. */
  entries: Map<Module, OpenedEntry[]>;
  /** Packages that are left to Lake, and why. */
  setAside: Map<Package, Reason>;
  /** The modules restored so far. */
  written: Set<Module>;
  /** Why a module's chosen archive could not be used. */
  faults: Map<Module, RestoreFault>;
}

/** The plan before anyone was asked: keep what is on disk. */
export async function planFromDisk(project: OpenProject, receipts: Receipts, options: RunOptions): Promise<Plan> {
  const offers = new Map<Module, Offer>();
  const setAside = new Map<Package, Reason>();
  for (const pkg of project.workspace.packages) {
    const reason = pendingFetch(pkg);
    if (reason !== undefined) setAside.set(pkg, reason);
  }
  const unknown: Module[] = [];
  for (const module of project.modules) {
    const key = project.keys.get(module)?.key;
    const candidate = key === undefined || setAside.has(module.package) ? undefined : receipts.find(module, key);
    if (candidate === undefined) unknown.push(module);
    offers.set(module, { candidates: candidate === undefined ? [] : [candidate] });
  }

  const inspected = unknown.length === 0 ? new Map<Module, LocalBuild>() : await inspect(project, unknown, options);
  const onDisk = new Map<Module, LocalBuild>();
  for (const module of unknown) {
    const found = inspected.get(module);
    if (found !== undefined) onDisk.set(module, found);
    if (found?.state !== "fresh" || setAside.has(module.package)) continue;
    const importBuilds = module.imports.map((it) => (it.module && inspected.get(it.module)?.outputs?.build) ?? null);
    offers.get(module)?.candidates.push({ build: found.outputs.build, importBuilds, inPlace: true });
  }
  const choices = selectBuilds(project.modules, offers);
  return { project, offers, choices, onDisk, setAside, entries: new Map(), written: new Set(), faults: new Map() };
}

/** The modules that a cache could help with. */
export function unsettledModules(plan: Plan): Module[] {
  return cacheableModules(plan).filter((module) => !plan.choices.get(module)?.confirmed);
}

function cacheableModules({ project, setAside }: Plan): Module[] {
  return project.modules.filter((module) => project.keys.has(module) && !setAside.has(module.package));
}

export async function addCachedBuilds(plan: Plan, source: EntrySource, purpose: LookupRequest["purpose"]) {
  await addEntries(plan, unsettledModules(plan), source, purpose);
  await addFootings(plan);
  reselect(plan);
  // Entries that do not fit a local build may fit the cache's build of the same source, if it is worth swapping.
  if (!unsettledModules(plan).some((module) => plan.entries.get(module)?.length)) return;
  const rest = cacheableModules(plan).filter((module) => !plan.entries.has(module));
  await addEntries(plan, rest, source, "inspect");
  reselect(plan);
}

export function reselect(plan: Plan): void {
  plan.choices = selectBuilds(plan.project.modules, plan.offers);
}

/** For when the server has failed: forgets every candidate that is not on disk. */
export function dropUnrestored(plan: Plan): void {
  for (const offer of plan.offers.values()) offer.candidates = offer.candidates.filter(({ inPlace }) => inPlace);
  reselect(plan);
}

function hasOutputs({ onDisk }: Plan, module: Module, files: EntryFile[]): boolean {
  const found = onDisk.get(module)?.outputs?.files;
  return (
    found?.length === files.length &&
    files.every(({ kind, sha256 }) => found.some((file) => file.kind === kind && file.sha256 === sha256))
  );
}

async function inspect({ workspace, memoPlace }: OpenProject, modules: Module[], { onProgress }: RunOptions) {
  const { inspectBuilds } = await import("../checkout/verify.js");
  return inspectBuilds(workspace, modules, {
    memoPlace,
    lake: undefined,
    assumeBuilt: false,
    onProgress: (done, total) => onProgress?.({ phase: "checking", done, total, bytes: 0 }),
  });
}

async function addEntries(plan: Plan, modules: Module[], source: EntrySource, purpose: LookupRequest["purpose"]) {
  const keyOf = (module: Module) => plan.project.keys.get(module)?.key ?? "";
  const byKey = groupBy(await source.lookUp({ keys: modules.map(keyOf), purpose }), (entry) => entry.body.key);
  for (const module of modules) {
    const entries = byKey.get(keyOf(module)) ?? [];
    plan.entries.set(module, entries);
    for (const entry of entries) {
      if (entry.refusal !== undefined) continue;
      const { build, imports, files } = entry.body;
      const builtAgainst = new Map(imports.map((imported) => [imported.module, imported.build]));
      plan.offers.get(module)?.candidates.push({
        entry,
        build,
        importBuilds: module.imports.map(({ name }) => builtAgainst.get(name) ?? null),
        inPlace: plan.onDisk.get(module)?.outputs?.build === build && hasOutputs(plan, module, files),
      });
    }
  }
}

/** Git is asked only when some candidate would rest on a footing. */
async function addFootings({ project, offers, onDisk }: Plan): Promise<void> {
  const lacksCandidate = (module: Module) => module.package.kind === "git" && !offers.get(module)?.candidates.length;
  const isNeeded = (importer: Module) =>
    offers.get(importer)?.candidates.length &&
    importer.imports.some(({ module }) => module && module.package !== importer.package && lacksCandidate(module));
  if (!project.modules.some(isNeeded)) return;

  const { checkoutProblem } = await import("../lake/config/pins.js");
  const addForPackage = async ([pkg, modules]: [Package, Module[]]) => {
    if ((await checkoutProblem(pkg)) !== undefined) return;
    for (const module of modules) {
      const found = onDisk.get(module);
      if (found?.state === "missing") offers.set(module, { candidates: [], footing: "pin" });
      if (found?.state === "unproven" && found.outputs.wrongHashFiles.length === 0) {
        offers.set(module, { candidates: [], footing: { build: found.outputs.build } });
      }
    }
  };
  await Promise.all([...groupBy(project.modules.filter(lacksCandidate), (it) => it.package)].map(addForPackage));
}

/** A module whose chosen build is not on disk yet. */
export interface Step {
  module: Module;
  chosen: Candidate;
  entry: OpenedEntry;
  outputsInPlace: boolean;
}

export function pendingSteps(plan: Plan): Step[] {
  return [...plan.choices].flatMap(([module, { candidate: chosen }]) => {
    const entry = chosen?.inPlace ? undefined : chosen?.entry;
    return chosen && entry ? { module, chosen, entry, outputsInPlace: hasOutputs(plan, module, entry.body.files) } : [];
  });
}
