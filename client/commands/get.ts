import { resolve } from "node:path";
import { lockFolder } from "../checkout/lock.js";
import { isModule } from "../kinds/module/target.js";
import { findRoot, findRoots } from "../lake/config/find-root.js";
import { materialise } from "../lake/config/materialise.js";
import { PROJECT_FILE } from "../lake/config/project-file.js";
import { findLake } from "../lake/lake.js";
import { describeUnknownLean } from "../lake/unknown-lean.js";
import { sendReport } from "../remote/cache-api.js";
import { onlyLogin } from "../settings/logins.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, resolveSettings, type Settings } from "../settings/settings.js";
import { waitForJobs } from "../share/leases.js";
import { fetchingAlone, yieldingToLake } from "../sync/beside-lake.js";
import { isHit } from "../sync/report.js";
import type { Run } from "../sync/run.js";
import { restoreAroundGenerators } from "./build-first.js";
import { type GetOptions, runGet } from "./get-pass.js";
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
