// Keeps the file targets that were built in a checkout. Their traces list their inputs by hash, so one that is out of
// date here is still right for the sources that it was made from. A download is kept already, as its archive.

import { describeFile, type FileUpload, portabilityCheck } from "../kinds/file/describe.js";
import { newListings } from "../kinds/file/listings.js";
import { fileResultOnDisk } from "../kinds/file/plan-files.js";
import { surveyFiles } from "../kinds/file/survey.js";
import type { FileTargets } from "../kinds/file/target.js";
import type { Watch } from "../kinds/module/disk/compilation.js";
import { isMathlibClient } from "../kinds/module/mathlib-cache.js";
import type { Settings } from "../settings/settings.js";
import type { KeptFiles } from "../store/kept-files.js";
import { type Checkout, originOfFiles } from "./origins.js";

/** Returns whether the store has grown. */
export async function keepFiles(
  graph: FileTargets,
  checkout: Checkout,
  kept: KeptFiles,
  settings: Settings,
  watch?: Watch,
) {
  const targets = graph.listOnDisk().filter((target) => !isMathlibClient(target));
  const builds = surveyFiles(graph, targets, checkout.records, { watch });
  const origin = builds.size > 0 ? originOfFiles(checkout, settings) : undefined;
  if (origin === undefined) return false;
  const whyNotPortable = portabilityCheck(graph);
  const inStore: FileUpload[] = [];
  let isGrown = false;

  for (const [target, build] of builds) {
    const { record } = build;
    const { file, fault } = fileResultOnDisk(target, build);
    if ((record.origin && !record.origin.builtHere) || fault || whyNotPortable(target, build)) continue;
    const described = describeFile(graph, target, build, []);
    const { body } = described;
    const before = kept.under(target.ownKey).find((it) => it.body.key === body.key && it.body.build === body.build);
    if (before === undefined || (record.archive && !before.archive)) {
      if (!kept.takeIn(file, target.path, record.stamps.file)) continue;
      kept.add({ body, origin: before?.origin ?? origin, archive: record.archive });
      isGrown = true;
    }
    inStore.push(described);
  }
  // Names are only hints, so they rest on nobody's word.
  const listings = await newListings(inStore, async (keys) => keys.flatMap(kept.under));
  for (const { body } of listings) kept.add({ body, origin: { builtHere: true } });
  return isGrown;
}
