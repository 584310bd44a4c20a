// What a pin must hold for a fresh checkout to get all that this one would.

import { fileKeys } from "../kinds/file/planner.js";
import { openProject } from "../kinds/open-project.js";
import { findRoot } from "../lake/config/find-root.js";
import { materialise } from "../lake/config/materialise.js";
import { pendingFetch } from "../lake/config/pins.js";
import { findLake } from "../lake/lake.js";
import type { RunOptions } from "../settings/run-options.js";
import { resolveSettings } from "../settings/settings.js";
import { LakeCacheError } from "../support/errors.js";
import { listSome } from "../support/list-some.js";
import { fetchingAlone, yieldingToLake } from "../sync/beside-lake.js";
import { runGet } from "./get-pass.js";

/** A pin would otherwise leave out in silence each dependency that is not here. */
export async function fetchDependencies(options: RunOptions): Promise<void> {
  const settings = resolveSettings(options);
  const [root, lake] = [findRoot(settings.cwd), findLake(settings, options.signal, options.onNote)];
  const warnings = await yieldingToLake(options, () => materialise(root, lake && fetchingAlone(lake), options.onNote));
  const { leftPackages, packages } = (await openProject(settings, { ...options, onWarning: undefined })).workspace;
  const absent = [
    ...leftPackages.filter(({ reason }) => reason.code !== "unreadable-package"),
    ...packages.filter(pendingFetch),
  ];
  if (absent.length === 0) return;
  throw new LakeCacheError(
    "left-package",
    `The pin would leave out ${listSome(absent.map(({ name }) => name))}. ${warnings.join(" ")}`.trim(),
    {
      hint: "Run `lake resolve-deps`, and then pin again.",
    },
  );
}

/** Only the cache can say which file targets there are, and under which keys. */
export async function findFileKeys(options: RunOptions): Promise<ReturnType<typeof fileKeys>> {
  const quiet = { ...options, strict: true, onWarning: undefined };
  return fileKeys((await runGet(resolveSettings(options), quiet, { dryRun: true })).files);
}
