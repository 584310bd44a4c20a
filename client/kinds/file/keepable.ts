// A file target's trace lists its inputs by hash, so a build that is out of date here is still right for the sources
// that it was made from.

import type { Watch } from "../../checkout/evidence.js";
import type { Records } from "../../checkout/records.js";
import type { LocalStore } from "../../store/local-store.js";
import { attempt } from "../../support/attempt.js";
import type { Keepable } from "../../sync/kinds.js";
import { describeFile } from "./describe.js";
import { keepListings } from "./listings.js";
import { candidateOnDisk } from "./plan-files.js";
import { portabilityCheck } from "./portability.js";
import { surveyFiles } from "./survey.js";
import type { FileTargets } from "./target.js";

/** It searches the build folders, and keeps the names of what it finds. */
export function keepableFiles(graph: FileTargets, records: Records, store: LocalStore, watch?: Watch): Keepable[] {
  const builds = surveyFiles(graph, graph.listOnDisk(), records, watch);
  const whyNotPortable = portabilityCheck(graph);
  const sound = [...builds].filter(
    ([target, build]) => !candidateOnDisk(target, build).fault && !whyNotPortable(target, build),
  );
  attempt(() =>
    keepListings(
      sound.map(([target]) => target),
      store.kept,
    ),
  );
  return sound.map(([target, build]) => ({
    target,
    record: build.record,
    async describe(findKept) {
      const { version, package: _, module, inputs, ...kept } = describeFile(graph, target, build, []);
      const before = findKept(kept.key);
      return before?.build === kept.build ? before : { ...kept, id: kept.key };
    },
  }));
}
