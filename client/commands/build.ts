import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import type { Watch } from "../checkout/evidence.js";
import { withRecords } from "../checkout/records.js";
import { beginWatch, checkoutOf } from "../kinds/checkout.js";
import type { ModuleTarget } from "../kinds/module/target.js";
import { type OpenProject, openProject, openProjectBesideBuild } from "../kinds/open-project.js";
import { needsOfLakeCommand } from "../lake/arguments.js";
import { findRoot } from "../lake/config/find-root.js";
import { findLake } from "../lake/lake.js";
import { findOnPath, runVisibly } from "../lake/program.js";
import { isRefusal } from "../remote/failures.js";
import type { RunOptions } from "../settings/run-options.js";
import { resolveSettings, type Settings } from "../settings/settings.js";
import type { ShareResult, SharingOptions } from "../share/job.js";
import { describeError, usageError } from "../support/errors.js";
import { listSome } from "../support/list-some.js";
import { readStamp } from "../support/stamp.js";
import { requireIdleLake, yieldingToLake } from "../sync/beside-lake.js";
import { removeBuilds } from "../sync/evict.js";
import { keepCheckout } from "../sync/keep.js";
import { lakeVariablesFor, lastKnownTrust } from "../sync/learn-trust.js";
import { watchHits } from "../sync/report.js";
import { uploadBuilds } from "../sync/upload-builds.js";
import type { Watcher } from "../sync/watch.js";
import { restorePackage, settingsForReading } from "./get.js";
import { type GetOutcome, type GetResult, summarise } from "./get-result.js";
import { type PutResult, resultOf, watchProject } from "./put.js";

interface BuildOptions extends SharingOptions {
  put: boolean;
  /** Use the local store alone, and upload nothing. */
  offline?: boolean;
  /** Divide the compiling with the other jobs that do so. */
  share?: boolean;
  onGet(result: GetResult): void;
  onShared(result: ShareResult): void;
  /** Targets that counted as hits, and that Lake compiled all the same. */
  onRebuilt(names: string[]): void;
  onPut(result: PutResult): void;
}

/** `get`, and then `lake build` with uploads beside it. Returns Lake's exit status, whatever happens to the cache. */
export async function build(lakeArgs: string[], given: BuildOptions): Promise<number> {
  const options = { ...given, lakeArgs: [...(given.lakeArgs ?? []), ...lakeArgs] };
  const settings = resolveSettings(options);
  const root = findRoot(settings.cwd);
  const lake = findLake(settings, options.signal);
  if (lake === undefined) {
    throw usageError("no-lake", "`lake` is not on PATH.", "Install Lean through elan, or run `lake-cache get` alone.");
  }
  return runWithCache({ isLake: true, run: (variables) => lake.build(root, variables) }, options);
}

/** The same around any command, which runs in the current folder. */
export async function exec([name = "", ...args]: string[], given: BuildOptions): Promise<number> {
  const [cwd, env] = [resolve(given.cwd ?? "."), given.env ?? process.env];
  const program = /[\\/]/.test(name) ? resolve(cwd, name) : findOnPath(name, env);
  if (program === undefined || !existsSync(program))
    throw usageError(
      "no-command",
      `There is no program ${name}.`,
      "For a shell's syntax, run `lake-cache exec -- sh -c '…'`.",
    );
  const isLake = /^lake(\.exe)?$/i.test(basename(program));
  const needs = isLake ? needsOfLakeCommand(args) : undefined;
  const forLake = needs && { drivers: needs.drivers, lakeArgs: [...(given.lakeArgs ?? []), ...needs.lakeArgs] };
  const options = { ...given, ...forLake, mayChangeVariables: !needs?.buildsItself };
  const run = (variables: NodeJS.ProcessEnv) => runVisibly(program, args, cwd, { ...env, ...variables }, given.signal);
  return runWithCache({ isLake: needs?.buildsItself ?? false, run }, options);
}

interface Job {
  /** Any other command may give Lake variables that this process does not know. */
  isLake: boolean;
  /** With these variables added. Gives its exit status. */
  run(variables: NodeJS.ProcessEnv): Promise<number>;
}

async function runWithCache(job: Job, options: BuildOptions): Promise<number> {
  const settings = resolveSettings(options);
  const server = options.offline ? undefined : settings.server;
  const root = findRoot(settings.cwd);

  function warnOf(step: string, error: unknown): undefined {
    options.signal?.throwIfAborted();
    options.onWarning?.(`${step} failed: ${describeError(error)}`);
  }

  const source = options.offline ? undefined : settingsForReading({ ...options, onNote: undefined }).server;
  if (source === undefined && !options.offline) {
    options.onWarning?.("No cache server is set, so only the local store is used. `lake-cache init URL` sets one.");
  }
  const got = await restorePackage({ ...options, offline: source === undefined, buildFollows: true }).catch((error) =>
    warnOf("`get`", error),
  );
  if (got !== undefined) options.onGet(summarise([got]));
  const findRebuilt = watchHits(got?.findings ?? new Map());
  if (got) await removeStale(got, options).catch((error) => warnOf("Removing stale outputs", error));

  const project = got?.modules.project ?? (await openProjectBesideBuild(settings, options).catch(() => undefined));
  const watch = beginWatch(project?.modules ?? [], job.isLake);
  const uploads = options.put && server !== undefined && !isRefusal(got?.failure);
  const watcher = uploads ? watchProject(root, watch, settings, options) : undefined;
  const lakeEnded = new AbortController();
  let watching: Promise<void> | undefined;

  /** Even after a failed build: what did compile is as good as ever. */
  async function uploadRest({ finish, session }: Watcher): Promise<void> {
    await watching;
    if (options.signal?.aborted) await finish();
    else await uploadBuilds(checkoutOf(await openProject(settings, options)), await session(), { ...options, watch });
  }

  async function share(variables: NodeJS.ProcessEnv): Promise<ShareResult | undefined> {
    const lake = got?.modules.project.lake;
    if (!got || got.failure || !watcher || !lake || settings.lakeArgs?.includes("--no-build")) return undefined;
    const session = await watcher.session().catch((error) => warnOf("Sharing the build", error));
    if (session === undefined) return undefined;
    const { shareBuild } = await import("../share/job.js");
    const shared = await shareBuild({ got, lake, session, watch, variables }, options);
    options.onShared(shared);
    return shared;
  }

  // Having no right to upload is usual. Having a token that was not sent, or not accepted, is not.
  const isUsual = (error: unknown) =>
    isRefusal(error) && !server?.tokenWithheld && (error.code === "read-only" || server?.token === undefined);

  try {
    const variables = lakeVariablesFor(got?.trust ?? lastKnownTrust(settings));
    const shared = options.share ? await share(variables) : undefined;
    // Whatever goes wrong here goes wrong again at the end, when Lake no longer has the terminal.
    watching = watcher?.runUntil(lakeEnded.signal, () => {}).catch(() => {});
    const status = await job.run(variables).finally(() => lakeEnded.abort());
    const rebuilt = findRebuilt();
    if (rebuilt.length > 0) options.onRebuilt(rebuilt);
    if (watcher !== undefined) {
      await watcher
        .inTime(uploadRest(watcher))
        .then(async () => options.onPut(resultOf(await watcher.session())))
        .catch((error) => (isUsual(error) ? undefined : warnOf("`put`", error)));
    }
    options.signal?.throwIfAborted();
    if (project)
      await keepBuilt(project, watch, settings, options).catch((error) => warnOf("Recording the build", error));
    if (status !== 0 || !shared?.hasFatalMessage) return status;
    options.onWarning?.("The build fails all the same, for the messages that Lake logged during its shared part.");
    return 1;
  } finally {
    await watcher?.close();
  }
}

/** Only now is it known which variables Lake ran with, and which sources were edited meanwhile. */
async function keepBuilt(before: OpenProject, watch: Watch, settings: Settings, options: RunOptions) {
  const isAtRisk = (target: ModuleTarget) =>
    target.keys?.untraced || (readStamp(target.sourcePath)?.[2] ?? 0) >= watch.since;
  const project = before.modules.some(isAtRisk) ? await openProjectBesideBuild(settings, options) : before;
  await keepCheckout(checkoutOf(project), settings, { ...options, watch });
}

async function removeStale(
  { planners, modules: { project, workspace, settings } }: GetOutcome,
  options: RunOptions,
): Promise<void> {
  const stale = planners.flatMap((planner) => planner.listStale());
  if (stale.length === 0) return;
  await yieldingToLake(options, async () => requireIdleLake(project.workspace));
  await withRecords(project.memoPlace, options, (records) => removeBuilds(stale, { workspace, settings, records }));
  options.onNote?.(
    `Removed the builds of ${listSome(stale.map(({ name }) => name))}: Lake would keep them, though an input or output has changed unseen.`,
  );
}
