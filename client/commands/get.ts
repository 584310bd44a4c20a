import { lockFolder } from "../checkout/lock.js";
import { openRecords } from "../checkout/records.js";
import { openFileStore } from "../checkout/sharing.js";
import { adoptFiles, fileSteps, hasOpenFiles } from "../kinds/file/planner.js";
import { explainMisses } from "../kinds/module/explain.js";
import { fetchFromMathlib, type MathlibOutcome, planMathlib } from "../kinds/module/mathlib-cache.js";
import { adoptPlan } from "../kinds/module/on-disk.js";
import {
  applyOutcomes,
  checkUnconfirmed,
  dropOffers,
  type Restoration,
  startRestoration,
  unsettledTargets,
} from "../kinds/module/planner.js";
import { openProject } from "../kinds/open-project.js";
import type { Project } from "../kinds/project.js";
import { findRoot } from "../lake/config/find-root.js";
import { materialise } from "../lake/config/materialise.js";
import { findLake } from "../lake/lake.js";
import { describeUnknownLean } from "../lake/unknown-lean.js";
import { isRefusal } from "../remote/failures.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, resolveSettings, type Settings } from "../settings/settings.js";
import { findStoredArchives } from "../store/packs.js";
import { LakeCacheError } from "../support/errors.js";
import { isTemporaryName, listFiles, removeFile } from "../support/files.js";
import { createPool } from "../support/pool.js";
import type { EntrySource } from "../sync/entry-source.js";
import { fetchFiles, findKept } from "../sync/fetch-files.js";
import { type LocalStore, openLocalStore } from "../sync/local-store.js";
import { type RestoreContext, type RestorePool, restore } from "../sync/restore.js";
import { fileKeys } from "../sync/summarise-files.js";
import { restoreAroundGenerators } from "./build-first.js";
import { type GetOutcome, type GetResult, reportOf, summarise } from "./get-result.js";

/** Restores every cached module that fits this checkout, so that `lake build` compiles only the rest. */
export async function get(options: GetOptions = {}): Promise<GetResult> {
  return (await getWithOutcome(options)).result;
}

export async function getWithOutcome(options: GetOptions): Promise<{ result: GetResult; outcome: GetOutcome }> {
  const settings = resolveSettings(options);
  if (!options.offline) requireServer(settings);
  const root = findRoot(settings.cwd);
  const lock = await lockFolder(root, options);
  try {
    // Lake deletes a dependency's folder that it did not make, and our files with it, so it goes first.
    const lake = options.offline ? undefined : findLake(settings, options.signal);
    for (const warning of await materialise(root, lake)) options.onWarning?.(warning);
    const outcome = await restoreAroundGenerators(root, lake, { ...options, signal: lock.signal }, (passOptions) =>
      runGet(settings, { ...options, ...passOptions }, { dryRun: false, sweep: lock.inherited }),
    );
    const unknownLean = describeUnknownLean(outcome.run.project.workspace, outcome.run.project.modules);
    if (unknownLean !== undefined) options.onWarning?.(unknownLean);
    const result = summarise(outcome);
    if (outcome.failure === undefined) await outcome.source?.report(reportOf(result, outcome));
    return { result, outcome };
  } finally {
    lock.release();
  }
}

/** What `get` would do, changing nothing. `bytes` is the size of the archives that it would download. */
export async function status(options: GetOptions): Promise<GetResult> {
  const settings = resolveSettings(options);
  const outcome = await runGet(settings, options, { dryRun: true });
  const store = openFileStore(settings, outcome.run.project.workspace);
  const archives = outcome.run.plan.steps.flatMap(({ entry, outputsInPlace }) =>
    outputsInPlace || store.verified.hasAll(entry.body.files) ? [] : entry.body.archive,
  );
  archives.push(...fileSteps(outcome.run).flatMap((step) => (findKept(step, store) ? [] : step.entry.body.archive)));
  const sizes = new Map(archives.map(({ digest, size }) => [digest, size]));
  for (const digest of findStoredArchives(settings.home, [...sizes.keys()]).keys()) sizes.delete(digest);
  return { ...summarise(outcome), bytes: [...sizes.values()].reduce((sum, size) => sum + size, 0) };
}

/** For a pin. Only the cache can say which file targets there are, and under which keys. */
export async function findFileKeys(options: RunOptions): Promise<ReturnType<typeof fileKeys>> {
  const quiet = { ...options, strict: true, onWarning: undefined };
  return fileKeys((await runGet(resolveSettings(options), quiet, { dryRun: true })).run);
}

export interface GetOptions extends RunOptions {
  /** Throw when the server or the network fails, instead of warning. */
  strict?: boolean;
  /** Use the local store alone. */
  offline?: boolean;
}

interface GetMode {
  /** Change nothing, here or in the server's statistics. */
  dryRun: boolean;
  /** Spend more requests on explaining misses. */
  thorough?: boolean;
  /** An earlier run was killed here. */
  sweep?: boolean;
}

/** The steps that `get`, `status` and `why` share. The network code loads only if something is missing. */
export async function runGet(settings: Settings, options: GetOptions, mode: GetMode): Promise<GetOutcome> {
  const server = options.offline ? undefined : requireServer(settings);
  const project = await openProject(settings, options, mode.dryRun);
  if (mode.sweep) sweepTemporaryFiles(project);
  const records = openRecords(project.memoPlace);
  const run = await startRestoration(project, records, options);

  const pool: RestorePool = createPool(new URL("../sync/restore-worker.cjs", import.meta.url));
  const store = openLocalStore(run, settings, options);
  let source: EntrySource | undefined;
  let failure: LakeCacheError | undefined;
  let mathlib: MathlibOutcome | undefined;
  const useMathlib = () =>
    mode.dryRun ? planMathlib(run, settings, options) : fetchFromMathlib(run, source, settings, options);

  async function restoreFrom(entries: EntrySource): Promise<void> {
    const { findExactResults, findOtherResults } = await import("../kinds/module/look-up.js");
    const purpose = mode.dryRun ? "inspect" : "get";
    await findExactResults(run, entries, purpose);
    // Before our own files: that client overwrites what it finds, and what it brings decides which builds fit.
    mathlib ??= await useMathlib();
    await findOtherResults(run, entries, purpose, settings.env);
    if (!mode.dryRun) await carryOutPlan(run, { source: entries, pool, store, settings, options });
  }

  try {
    if (!mode.dryRun) await checkUnconfirmed(run, options);
    if (!mode.dryRun) await store.keepUnaccepted();
    const unsettled = unsettledTargets(run).length;
    if (unsettled > 0 || hasOpenFiles(run)) {
      // The workers start while the server is asked.
      if (!mode.dryRun) pool.prepare(unsettled);
      const { connectSource } = await import("../sync/entry-source.js");
      source = server
        ? store.beside(await connectSource(settings, server, options), false)
        : await offlineEntries(settings, store);
      await restoreFrom(source);
    }
  } catch (error) {
    options.signal?.throwIfAborted();
    if (options.strict || !(error instanceof LakeCacheError) || error.blame !== "server") throw error;
    failure = error;
    options.onWarning?.([error.message, error.hint].filter(Boolean).join(" "));
    dropOffers(run);
    // A server that refuses this caller has answered, so nothing that once came from it stands in for it.
    await restoreFrom(await offlineEntries(isRefusal(error) ? { ...settings, server: undefined } : settings, store));
  } finally {
    // Nothing is being written by now, so nobody need wait for the threads to end.
    void pool.close();
    if (pool.hasLostWorker()) sweepTemporaryFiles(project);
    if (!mode.dryRun) adoptPlan(run.onDisk, run.plan, records);
    if (!mode.dryRun) adoptFiles(run, settings);
    records.save();
    store.close(run.written.size + run.files.written.size > 0);
  }
  const misses = await explainMisses(run, failure ?? source?.nearest ?? "offline", mode.thorough ?? false);
  return { run, misses, source, failure, mathlib };
}

async function offlineEntries(settings: Settings, store: LocalStore): Promise<EntrySource> {
  const { offlineSource } = await import("../sync/entry-source.js");
  return store.beside(offlineSource(settings, store.verified), settings.server !== undefined);
}

type PlanContext = Omit<RestoreContext, "records" | "isRepeat"> & { store: LocalStore };

/** An archive may turn out to be unusable, or Lake may refuse a build. The plan then has other steps. */
async function carryOutPlan(run: Restoration, context: PlanContext): Promise<void> {
  await context.store.keepReplaced();
  let warning: string | undefined;
  // Lake can confirm a module only beside the libraries that it loads.
  async function finish(): Promise<void> {
    await fetchFiles(run, context);
    await checkUnconfirmed(run, context.options);
  }
  if (run.plan.steps.length === 0 && fileSteps(run).length > 0) await finish();
  for (let isRepeat = run.written.size + run.faults.size > 0; run.plan.steps.length > 0; isRepeat = true) {
    const { outcomes, failure } = await restore(run.plan.steps, { ...context, records: run.records, isRepeat });
    applyOutcomes(run, outcomes);
    if (failure !== undefined) throw failure;
    warning ??= outcomes.flatMap((outcome) => ("detail" in outcome && outcome.detail) || [])[0];
    if (run.plan.steps.length === 0) await finish();
  }
  if (warning !== undefined) {
    context.options.onWarning?.(`${warning}. Check the permissions, and close any program that has the file open.`);
  }
}

function sweepTemporaryFiles({ workspace, files }: Project): void {
  for (const folder of [...workspace.packages.flatMap(({ libDir, irDir }) => [libDir, irDir]), ...files.buildFolders]) {
    for (const { path, name } of listFiles(folder)) if (isTemporaryName(name)) removeFile(path);
  }
}
