import { removeOld } from "../checkout/install.js";
import { withRecords } from "../checkout/records.js";
import { surveyBuilds } from "../checkout/survey.js";
import type { Target } from "../graph/target.js";
import { findRoot } from "../lake/config/find-root.js";
import { findLake } from "../lake/lake.js";
import { outputPath, outputStems } from "../lake/outputs.js";
import { isRefusal } from "../remote/failures.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, resolveSettings } from "../settings/settings.js";
import { errorMessage, LakeCacheError, usageError } from "../support/errors.js";
import { readStamp } from "../support/stamp.js";
import type { Restoration } from "../sync/restoration.js";
import { type GetOutcome, type GetResult, getWithOutcome } from "./get.js";
import { type PutResult, put } from "./put.js";

interface BuildOptions extends RunOptions {
  put: boolean;
  onGet(result: GetResult): void;
  /** Modules that counted as hits, and that Lake compiled all the same. */
  onRebuilt(modules: string[]): void;
  onPut(result: PutResult): void;
}

/** `get`, `lake build`, `put`. Returns Lake's exit status, whatever happens to the cache. */
export async function build(lakeArgs: string[], given: BuildOptions): Promise<number> {
  const options = { ...given, lakeArgs: [...(given.lakeArgs ?? []), ...lakeArgs] };
  const settings = resolveSettings(options);
  const server = requireServer(settings);
  const root = findRoot(settings.cwd);
  const lake = findLake(settings, options.signal);
  if (lake === undefined) {
    throw usageError("no-lake", "`lake` is not on PATH.", "Install Lean through elan, or run `lake-cache get` alone.");
  }

  function warnOf(step: string, error: unknown): undefined {
    options.signal?.throwIfAborted();
    const hint = error instanceof LakeCacheError ? (error.hint ?? "") : "";
    options.onWarning?.(`${step} failed: ${errorMessage(error)} ${hint}`.trimEnd());
  }

  const got = await getWithOutcome(options).catch((error) => warnOf("`get`", error));
  if (got !== undefined) options.onGet(got.result);
  const findRebuilt = watchHits(got?.outcome);
  const run = got?.outcome.run;
  if (run) await removeStaleBuilds(run, options).catch((error) => warnOf("Removing stale outputs", error));

  const status = await lake.build(root);
  options.signal?.throwIfAborted();
  const rebuilt = findRebuilt();
  if (rebuilt.length > 0) options.onRebuilt(rebuilt);

  if (run) await recordUntracedInputs(run, options).catch((error) => warnOf("Recording the build", error));

  // Even after a failed build: what did compile is as good as ever.
  if (options.put && !isRefusal(got?.outcome.failure)) {
    // Having no right to upload is usual. Having a token that was not sent, or not accepted, is not.
    const isUsual = (error: unknown) =>
      isRefusal(error) && !server.tokenWithheld && (error.code === "read-only" || server.token === undefined);
    await put(options).then(options.onPut, (error) => (isUsual(error) ? undefined : warnOf("`put`", error)));
  }
  return status;
}

/** Lake would call these up to date. */
const HIDDEN_FROM_LAKE = new Set(["untraced-input-changed", "output-changed", "bad-olean", "trace-inconsistent"]);

/** Deletes the builds that are known to be wrong, so that Lake makes them again. */
async function removeStaleBuilds({ onDisk, plan, project }: Restoration, options: RunOptions): Promise<void> {
  const isStale = (target: Target) =>
    HIDDEN_FROM_LAKE.has(onDisk.get(target)?.fault?.reason.code ?? "") && !plan.choices.get(target)?.result;
  const stale = [...onDisk.keys()].filter(isStale);
  if (stale.length === 0) return;
  await withRecords(project.memoPlace, options, (records) => {
    for (const target of stale) {
      const record = records.find(target);
      removeOld(outputStems(target));
      if (record !== undefined) records.set(target, { ...record, isRemoved: true });
    }
  });
}

/** Only now is it known which variables Lake ran with. */
async function recordUntracedInputs({ targets, project }: Restoration, options: RunOptions): Promise<void> {
  const readers = targets.filter((target) => target.keys?.untraced);
  if (readers.length > 0) await withRecords(project.memoPlace, options, (records) => surveyBuilds(readers, records));
}

/** Returns a function that names the hits whose trace has been written since, which Lake does only when it builds. */
function watchHits(outcome: GetOutcome | undefined): () => string[] {
  const hits = [...(outcome?.run.plan.choices ?? [])].flatMap(([module, { confirmed }]) => {
    const trace = outputPath(outputStems(module), "trace");
    return confirmed ? { name: module.name, trace, writtenAt: readStamp(trace)?.[1] } : [];
  });
  return () => hits.filter(({ trace, writtenAt }) => readStamp(trace)?.[1] !== writtenAt).map(({ name }) => name);
}
