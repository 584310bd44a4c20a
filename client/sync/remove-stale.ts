import { removeOld } from "../checkout/install.js";
import { removeBuild } from "../checkout/install-file.js";
import { withRecords } from "../checkout/records.js";
import { planWantedFiles } from "../kinds/file/planner.js";
import type { Restoration } from "../kinds/module/planner.js";
import { outputPath, outputStems } from "../lake/outputs.js";
import type { Reason } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import { removeFile } from "../support/files.js";

/** Lake would call these up to date. */
const HIDDEN_FROM_LAKE = new Set([
  "untraced-input-changed",
  "edited-while-built",
  "output-changed",
  "bad-olean",
  "trace-inconsistent",
  "other-folder",
]);

/** Deletes the builds that are known to be wrong, so that Lake makes them again. */
export async function removeStaleBuilds(run: Restoration, options: RunOptions): Promise<void> {
  const { onDisk, plan, files, project } = run;
  const { choiceOf } = planWantedFiles(run);
  const isHidden = (reason: Reason | undefined) => HIDDEN_FROM_LAKE.has(reason?.code ?? "");
  const all = [
    ...[...onDisk.keys()].filter((it) => !plan.choices.get(it)?.result && isHidden(onDisk.get(it)?.fault?.reason)),
    ...[...files.onDisk.keys()].filter((it) => !choiceOf(it).result && isHidden(choiceOf(it).reason)),
  ];
  if (all.length === 0) return;
  await withRecords(project.memoPlace, options, (records) => {
    for (const target of all) {
      const record = records.find(target);
      // Lake must not accept this build even if an editor keeps the rest of it in place.
      removeFile("path" in target ? `${target.path}.trace` : outputPath(outputStems(target), "trace"));
      if ("path" in target) removeBuild(target);
      else removeOld(outputStems(target));
      if (record !== undefined) records.set(target, { ...record, isRemoved: true });
    }
  });
}
