import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import type { FoundScope } from "../../protocol/scope-api.js";
import { lockFolder } from "../checkout/lock.js";
import { openRecords } from "../checkout/records.js";
import { startPlanners } from "../kinds/checkout.js";
import { isModule, MODULE } from "../kinds/module/target.js";
import { openProject } from "../kinds/open-project.js";
import type { Project } from "../kinds/project.js";
import { findRoot, findRoots } from "../lake/config/find-root.js";
import { materialise } from "../lake/config/materialise.js";
import { pendingFetch } from "../lake/config/pins.js";
import { PROJECT_FILE } from "../lake/config/project-file.js";
import { findLake } from "../lake/lake.js";
import { describeUnknownLean } from "../lake/unknown-lean.js";
import type { Package, Reason } from "../lake/workspace.js";
import type { Target } from "../model/target.js";
import type { Trust } from "../model/trust.js";
import { sendReport } from "../remote/cache-api.js";
import type { Connection } from "../remote/connection.js";
import { isRefusal } from "../remote/failures.js";
import { findScopesHaving, warnOfEmptyScope } from "../remote/scopes.js";
import { onlyLogin } from "../settings/logins.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, resolveSettings, type Settings } from "../settings/settings.js";
import { waitForJobs } from "../share/leases.js";
import { openLocalStore } from "../store/local-store.js";
import { describeError, LakeCacheError } from "../support/errors.js";
import { isTemporaryName, listFiles, removeFile } from "../support/files.js";
import { fetchingAlone, yieldingToLake } from "../sync/beside-lake.js";
import { openCodecs } from "../sync/codec.js";
import { evictDistrusted, forgetUnpromotable } from "../sync/evict.js";
import { connectFinder, type Finder, offlineFinder } from "../sync/find.js";
import { keepBuilds } from "../sync/keep.js";
import { lastKnownTrust } from "../sync/learn-trust.js";
import type { Finding } from "../sync/report.js";
import { isHit } from "../sync/report.js";
import { carryOutPlans } from "../sync/restore.js";
import type { Run } from "../sync/run.js";
import { restoreAroundGenerators } from "./build-first.js";
import { type GetOutcome, type GetResult, reportOf, summarise, withEarlierPass } from "./get-result.js";
import { keepMathlibClient, restoreWithMathlibClient } from "./mathlib-client.js";

/** Restores every cached module that fits this checkout, so that `lake build` compiles only the rest. */
export async function get(options: GetOptions = {}): Promise<GetResult> {
  const outcomes: GetOutcome[] = [];
  for (const dir of packagesFor(options)) outcomes.push(await restorePackage({ ...options, dir }));
  return summarise(outcomes);
}

/** Targets and Lake's arguments belong to one package. */
export function packagesFor({
  cwd = ".",
  dir = ".",
  targets = [],
  packages = [],
  lakeArgs = [],
}: GetOptions): string[] {
  const roots = targets.length + packages.length + lakeArgs.length > 0 ? [] : findRoots(resolve(cwd, dir));
  return roots.length > 0 ? roots : [dir];
}

/** The settings of a command that only reads. Nothing is ever uploaded or reported to a server that was guessed. */
export function settingsForReading(options: GetOptions): Settings & { isGuessed?: true } {
  const named = resolveSettings({ ...options, fallback: undefined });
  const url = named.server === undefined ? (options.fallback?.url ?? onlyLogin(named.env)) : undefined;
  if (url === undefined) return named;
  if (!options.fallback)
    options.onNote?.(`No ${PROJECT_FILE} names a server here. Using ${url}, the one that you are logged in to.`);
  return { ...resolveSettings({ fallback: { url }, ...options }), isGuessed: true };
}

export async function restorePackage(options: GetOptions, settings = settingsForReading(options)): Promise<GetOutcome> {
  if (!options.offline) requireServer(settings);
  const root = findRoot(settings.cwd);
  const lake =
    options.offline || !settings.runsProjectCode ? undefined : findLake(settings, options.signal, options.onNote);

  async function restore(): Promise<GetOutcome> {
    const lock = await lockFolder(root, options);
    try {
      // Lake deletes a dependency's folder that it did not make, and our files with it, so it goes first.
      for (const warning of await materialise(root, lake && fetchingAlone(lake), options.onNote))
        options.onWarning?.(warning);
      return await restoreAroundGenerators(root, lake, { ...options, signal: lock.signal }, (passOptions) =>
        restoreWithMathlibClient({ ...options, ...passOptions }, (how) =>
          runGet(settings, how, { dryRun: false, sweep: lock.inherited }),
        ),
      );
    } finally {
      lock.release();
    }
  }
  let outcome = await yieldingToLake(options, restore);
  if (options.wait && (await waitForMisses(outcome, options)))
    outcome = withEarlierPass(await yieldingToLake(options, restore), outcome);
  await keepMathlibClient(outcome, settings, options);
  const unknownLean = describeUnknownLean(outcome.modules.workspace, outcome.modules.targets);
  if (unknownLean !== undefined) options.onWarning?.(unknownLean);
  if (outcome.connection && !outcome.failure && !settings.isGuessed)
    await sendReport(outcome.connection, reportOf(outcome));
  return outcome;
}

/** Returns whether a job has built any of them meanwhile. */
async function waitForMisses({ connection, failure, findings }: GetOutcome, options: RunOptions): Promise<boolean> {
  const keys = [...findings].flatMap(
    ([it, found]) => (found.isNeeded && !isHit(found) && isModule(it) && it.keys?.key) || [],
  );
  return connection !== undefined && !failure && waitForJobs(connection, keys, connection.server.waitMs, options);
}

/** The names of the git dependencies that Lake has yet to fetch, or to download a build of. */
export function findUnfetched({ workspace, setAside }: Run): string[] {
  const absent = workspace.leftPackages.filter(
    ({ kind, reason }) => kind === "git" && reason.code !== "unreadable-package",
  );
  return [...absent, ...setAside.keys()].map(({ name }) => name);
}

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

const FRESH_CLONE_TASKS = 64;

/** The steps that `get`, `status` and `why` share. */
export async function runGet(settings: Settings, options: GetOptions, mode: GetMode): Promise<GetOutcome> {
  const server = options.offline ? undefined : requireServer(settings);
  const startedAt = Date.now();
  const codecs = openCodecs();
  // In a fresh clone the workers start on the idle cores, while this thread reads the sources.
  if (!mode.dryRun && !existsSync(join(findRoot(settings.cwd), ".lake", "build")))
    codecs.prepare(MODULE, FRESH_CLONE_TASKS);
  const project = await openProject(settings, options, mode.dryRun);
  if (mode.sweep) sweepTemporaryFiles(project);
  const { workspace, memoPlace } = project;
  const [records, store] = [openRecords(memoPlace), openLocalStore(settings)];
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
    if (options.strict || !(error instanceof LakeCacheError) || error.blame !== "server") throw error;
    for (const planner of planners) planner.dropOffers();
    trust ??= lastKnownTrust(settings);
    await evictDistrusted(run, planners, trust);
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
