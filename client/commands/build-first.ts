// Generated sources have no keys until they exist, so `build-first` in lake-cache.toml names the targets that make
// them. A generator may import much, so `get` restores what it can, has Lake build those targets, and starts again.

import { PROJECT_FILE, readProjectFile } from "../lake/config/project-file.js";
import { failureOf } from "../lake/program.js";
import type { Lake } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import { LakeCacheError } from "../support/errors.js";
import { besideNoLake } from "../sync/beside-lake.js";
import { lakeVariablesFor } from "../sync/learn-trust.js";
import { type GetOutcome, withEarlierPass } from "./get-result.js";

/** Returns the last pass, with what the first has restored counted in. A generator that fails costs only misses. */
export async function restoreAroundGenerators(
  root: string,
  lake: Lake | undefined,
  options: RunOptions,
  restore: (options: RunOptions) => Promise<GetOutcome>,
): Promise<GetOutcome> {
  const { buildFirst = [] } = readProjectFile(root);
  if (buildFirst.length === 0) return restore(options);
  const named = `\`build-first\` in ${PROJECT_FILE}`;
  if (lake === undefined) {
    options.onWarning?.(
      `The targets of ${named} were not built: that needs Lake, which a hook and --offline do not run.`,
    );
    return restore(options);
  }

  // What it would warn of may be mended by then, and a module that was asked for may not exist yet.
  const first = await restore({ ...options, onWarning: undefined }).catch((error) => {
    if (!(error instanceof LakeCacheError && error.code === "no-such-target")) throw error;
    return undefined;
  });
  const result = await besideNoLake(lake, "may be building the same targets").run(["build", ...buildFirst], root, {
    env: first && lakeVariablesFor(first.trust),
  });
  options.signal?.throwIfAborted();
  if (result.status !== 0) options.onWarning?.(`Lake could not build the targets of ${named}: ${failureOf(result)}`);

  return withEarlierPass(await restore(options), first);
}
