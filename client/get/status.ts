import { resolveSettings } from "../settings/resolve-settings.js";
import { findStoredArchives } from "../store/archives.js";
import { pendingSteps } from "./pending-steps.js";
import { type GetResult, summarise } from "./result.js";
import { type GetOptions, runGet } from "./run-get.js";

/** What `get` would do, changing nothing. `bytes` is the size of the archives that it would download. */
export async function status(options: GetOptions): Promise<GetResult> {
  const settings = resolveSettings(options);
  const outcome = await runGet(settings, options, { dryRun: true });
  const archives = pendingSteps(outcome.plan).flatMap(({ entry, outputsInPlace }) =>
    outputsInPlace ? [] : entry.body.archive,
  );
  const sizes = new Map(archives.map(({ digest, size }) => [digest, size]));
  for (const digest of findStoredArchives(settings.home, [...sizes.keys()]).keys()) sizes.delete(digest);
  return { ...summarise(outcome), bytes: [...sizes.values()].reduce((sum, size) => sum + size, 0) };
}
