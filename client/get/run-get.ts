import { errorMessage, LakeCacheError } from "../errors.js";
import { explainMisses } from "../explain/explain-misses.js";
import type { Miss } from "../explain/model.js";
import { listFiles } from "../files/list-files.js";
import { removeFile } from "../files/remove-file.js";
import { isTemporaryName } from "../files/replace-file.js";
import type { Module, Workspace } from "../lake/model.js";
import { findRoot } from "../lake/workspace/find-root.js";
import { openProject } from "../open-project.js";
import type { RunOptions } from "../run-options.js";
import { requireServer, type Settings } from "../settings/resolve-settings.js";
import { trimStore } from "../store/trim-store.js";
import { createPool } from "../workers/pool.js";
import type { EntrySource } from "./entry-source.js";
import { addCachedBuilds, dropUnrestored, type Plan, planFromDisk, unsettledModules } from "./plan.js";
import { openReceipts, type Receipts } from "./receipts/receipts.js";
import type { RestorePool } from "./restore-modules.js";

export interface GetOptions extends RunOptions {
  /** Throw when the server or the network fails, instead of warning. */
  strict?: boolean;
  /** Use the local store alone. */
  offline?: boolean;
}

export interface GetMode {
  /** Change nothing, here or in the server's statistics. */
  dryRun: boolean;
  /** Spend more requests on explaining misses. */
  thorough?: boolean;
  /** An earlier run was killed here. */
  sweep?: boolean;
}

export interface GetOutcome {
  plan: Plan;
  misses: Map<Module, Miss>;
  /** Absent when nobody had to be asked, or nobody answered. */
  source: EntrySource | undefined;
  /** The server's or the network's. */
  failure: LakeCacheError | undefined;
}

/** The steps that `get`, `status` and `why` share. The network code loads only if something is missing. */
export async function runGet(settings: Settings, options: GetOptions, mode: GetMode): Promise<GetOutcome> {
  const server = requireServer(settings);
  const startedAt = Date.now();
  const receipts = openReceipts({ home: settings.home, root: findRoot(settings.cwd), readOnly: mode.dryRun });
  const plan = await planWithoutServer(settings, options, mode, receipts).finally(receipts.stopChecking);

  const pool: RestorePool = createPool(new URL("./restore-worker.cjs", import.meta.url));
  let source: EntrySource | undefined;
  let failure: LakeCacheError | undefined;
  try {
    const unsettled = unsettledModules(plan).length;
    if (unsettled > 0) {
      // The workers start while the server is asked.
      if (!mode.dryRun) pool.prepare(unsettled);
      const { connectSource, offlineSource } = await import("./entry-source.js");
      source = options.offline ? offlineSource(settings, server) : await connectSource(settings, server, options);
      await addCachedBuilds(plan, source, mode.dryRun ? "inspect" : "get");
      const means = { settings, receipts, pool, options };
      if (!mode.dryRun) await (await import("./carry-out.js")).carryOut(plan, source, means);
    }
  } catch (error) {
    options.signal?.throwIfAborted();
    if (options.strict || !(error instanceof LakeCacheError) || error.blame !== "server") throw error;
    failure = error;
    options.onWarning?.([error.message, error.hint].filter(Boolean).join(" "));
    dropUnrestored(plan);
  } finally {
    // Nothing is being written by now, so nobody need wait for the threads to end.
    void pool.close();
    if (pool.hasLostWorker()) sweepTemporaryFiles(plan.project.workspace);
    if (!mode.dryRun) adoptBuildsOnDisk(plan, receipts, startedAt);
    receipts.save();
    if (plan.written.size > 0) trimQuietly(settings, options);
  }
  const misses = await explainMisses(plan, failure ?? source?.nearest ?? "offline", mode.thorough ?? false);
  return { plan, misses, source, failure };
}

async function planWithoutServer(settings: Settings, options: GetOptions, mode: GetMode, receipts: Receipts) {
  const project = await openProject(settings, options, mode.dryRun);
  if (mode.sweep) sweepTemporaryFiles(project.workspace);
  return planFromDisk(project, receipts, options);
}

/** For builds that were there already: clears the `.hash` files that would mislead Lake, and writes receipts. */
function adoptBuildsOnDisk({ project, onDisk, choices }: Plan, receipts: Receipts, inspectedAfter: number): void {
  for (const [module, { outputs }] of onDisk) {
    const candidate = choices.get(module)?.candidate;
    const key = project.keys.get(module)?.key;
    if (!candidate?.inPlace || outputs === undefined) continue;
    for (const path of outputs.wrongHashFiles) removeFile(path);
    if (key !== undefined) receipts.record(module, key, candidate, outputs.stamps, inspectedAfter);
  }
}

function sweepTemporaryFiles({ packages }: Workspace): void {
  for (const folder of packages.flatMap(({ libDir, irDir }) => [libDir, irDir])) {
    for (const { path, name } of listFiles(folder)) if (isTemporaryName(name)) removeFile(path);
  }
}

function trimQuietly({ home, maxStoreBytes }: Settings, { onWarning }: RunOptions): void {
  try {
    trimStore(home, maxStoreBytes);
  } catch (error) {
    onWarning?.(`Cannot trim the local store: ${errorMessage(error)}`);
  }
}
