import type { FoundScope } from "../../protocol/scope-api.js";
import { openRecords } from "../checkout/records.js";
import { startPlanners } from "../kinds/checkout.js";
import { isModule } from "../kinds/module/target.js";
import { openProject } from "../kinds/open-project.js";
import type { Project } from "../kinds/project.js";
import { pendingFetch } from "../lake/config/pins.js";
import type { Package, Reason } from "../lake/workspace.js";
import type { Target } from "../model/target.js";
import type { Trust } from "../model/trust.js";
import type { Connection } from "../remote/connection.js";
import { isRefusal } from "../remote/failures.js";
import { findScopesHaving, warnOfEmptyScope } from "../remote/scopes.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, type Settings } from "../settings/settings.js";
import { openLocalStore } from "../store/local-store.js";
import { describeError, LakeCacheError } from "../support/errors.js";
import { isTemporaryName, listFiles, removeFile } from "../support/files.js";
import { openCodecs } from "../sync/codec.js";
import { evictDistrusted, forgetUnpromotable } from "../sync/evict.js";
import { connectFinder, type Finder, offlineFinder } from "../sync/find.js";
import { keepBuilds } from "../sync/keep.js";
import { lastKnownTrust } from "../sync/learn-trust.js";
import type { Finding } from "../sync/report.js";
import { carryOutPlans } from "../sync/restore.js";
import type { Run } from "../sync/run.js";
import type { GetOutcome } from "./get-result.js";

export interface GetOptions extends RunOptions {
  /** Throw when the server or the network fails, instead of warning. */
  strict?: boolean;
  /** Wait, for a bounded time, for what the jobs of a shared build are compiling now. */
  wait?: boolean;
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

export async function runGet(settings: Settings, options: GetOptions, mode: GetMode): Promise<GetOutcome> {
  const server = options.offline ? undefined : requireServer(settings);
  const startedAt = Date.now();
  const project = await openProject(settings, options, mode.dryRun);
  if (mode.sweep) sweepTemporaryFiles(project);
  const { workspace, memoPlace } = project;
  const [records, store, codecs] = [openRecords(memoPlace), openLocalStore(settings), openCodecs()];
  const setAside = new Map<Package, Reason>();
  for (const owner of workspace.packages) {
    const reason = pendingFetch(owner);
    if (reason !== undefined) setAside.set(owner, reason);
  }
  const run: Run = {
    settings,
    options,
    isDryRun: mode.dryRun,
    startedAt,
    workspace,
    records,
    store,
    setAside,
    written: new Set(),
    faults: new Map(),
  };
  const { modules, files, planners } = await startPlanners(project, run);
  const isOpen = () => planners.some((planner) => planner.countOpen() > 0);
  let asked: Finder | undefined;
  let trust: Trust | undefined;
  let failure: LakeCacheError | undefined;
  let isComplete = false;

  async function restoreFrom(finder: Finder): Promise<void> {
    asked ??= finder;
    for (const scope of [server?.scope, ...(server?.reads ?? [])])
      if (finder.connection) await warnOfEmptyScope(finder.connection, scope, options.onWarning);
    for (const planner of planners) await planner.find(finder, mode.dryRun ? "inspect" : "get");
    if (!mode.dryRun)
      await carryOutPlans(planners, { ...run, codecs, connection: finder.connection, trust: finder.trust });
  }

  try {
    for (const planner of mode.dryRun ? [] : planners) {
      await planner.confirm();
      await keepBuilds(planner.listKeepable(), run);
      // The workers start while the server is asked.
      codecs.prepare(planner.kind, planner.countOpen());
    }
    // With nothing to restore, the server is asked only whether anything was purged.
    const patience = options.strict ? "full" : isOpen() ? "some" : "none";
    const finder = server ? await connectFinder(run, server, patience) : offlineFinder(run, lastKnownTrust(settings));
    trust = finder.trust;
    await evictDistrusted(run, planners, trust);
    if (server?.promotes !== undefined) forgetUnpromotable(run, planners, finder.trust);
    if (isOpen()) await restoreFrom(finder);
    isComplete = server !== undefined;
  } catch (error) {
    options.signal?.throwIfAborted();
    if (!(error instanceof LakeCacheError)) throw error;
    for (const planner of planners) planner.dropOffers();
    trust ??= lastKnownTrust(settings);
    // A build may follow, whatever this run comes to.
    await evictDistrusted(run, planners, trust);
    if (options.strict || error.blame !== "server") throw error;
    if (asked !== undefined || isOpen()) {
      failure = error;
      options.onWarning?.(describeError(error));
      // A server that refuses this caller has answered, so nothing that once came from it stands in for it.
      await restoreFrom(offlineFinder(run, isRefusal(error) ? { ...trust, cache: undefined } : trust));
    }
  } finally {
    // Nothing is being written by now, so nobody need wait for the threads to end.
    void codecs.close();
    if (codecs.hasLostWorker()) sweepTemporaryFiles(project);
    for (const planner of mode.dryRun ? [] : planners) planner.adopt(isComplete);
    records.save();
    if (!mode.dryRun) store.close(options);
  }
  const history = failure ?? asked?.nearest ?? "offline";
  const reports = await Promise.all(planners.map((planner) => planner.report(history, mode.thorough ?? false)));
  const findings = new Map(reports.flatMap((report) => [...report]));
  return {
    modules,
    files,
    planners,
    findings,
    trust: trust ?? lastKnownTrust(settings),
    elsewhere: asked?.connection && !failure ? await findElsewhere(asked.connection, findings) : [],
    connection: asked?.connection,
    failure,
    mathlib: planners[0].mathlib,
  };
}

/** The scopes that this run does not read, and that have some of the modules that missed. */
async function findElsewhere(connection: Connection, findings: Map<Target, Finding>): Promise<FoundScope[]> {
  const keys = [...findings].flatMap(([target, { miss }]) => (miss && isModule(target) && target.keys?.key) || []);
  return keys.length === 0 ? [] : findScopesHaving(connection, keys);
}

function sweepTemporaryFiles({ workspace, files }: Project): void {
  for (const folder of [...workspace.packages.flatMap(({ libDir, irDir }) => [libDir, irDir]), ...files.buildFolders]) {
    for (const { path, name } of listFiles(folder)) if (isTemporaryName(name)) removeFile(path);
  }
}
