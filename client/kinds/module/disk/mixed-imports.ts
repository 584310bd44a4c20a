// Lake hashes an import once, and Lean reads it later. If it is replaced in between, the importer's trace names one build
// and its outputs come from another, and bringing the first back makes them look right. `get` keeps clear of each Lake
// that it can see. This finds the work of the others.

import type { Records } from "../../../checkout/records.js";
import { FAULTS } from "../../../lake/traces/faults.js";
import { importsOf, type ModuleTarget, withImporters, withImports } from "../target.js";
import { createImportClock, readCompilation } from "./compilation.js";
import type { Judgement } from "./judge.js";
import type { FoundBuild, Survey } from "./survey.js";

export function markMixedImports(
  ordered: ModuleTarget[],
  survey: Survey,
  verdicts: Map<ModuleTarget, Judgement>,
  records: Records,
) {
  const mismatches = (target: ModuleTarget) => verdicts.get(target)?.fault?.cause === "imports";
  const seemsRight = (target: ModuleTarget) =>
    verdicts.has(target) && !verdicts.get(target)?.fault && records.find(target)?.verdict === "unproven";
  const suspects = ordered.filter((target) => mismatches(target) || seemsRight(target));
  if (suspects.length === 0) return;
  const importsChangedAt = createImportClock(records);
  // An edit to a list of imports also explains a mismatch above it.
  const rewired = withImporters(
    ordered,
    ordered.filter((target) => verdicts.get(target)?.hasSameImports !== true),
  );
  const displacing = ordered.filter((target) => records.find(target)?.displaces !== undefined);

  /** Whether an import then had a build of this client's installing, which Lake has since replaced. */
  function sawDisplacedBuild(target: ModuleTarget, endedAt: number): boolean {
    const then = displacing.filter((it) => {
      const { displaces = Infinity, stamps } = records.find(it) ?? {};
      return displaces < endedAt && endedAt < (stamps?.trace?.[2] ?? 0);
    });
    return then.length > 0 && withImports(importsOf(target)).some((it) => then.includes(it));
  }

  for (const target of suspects.filter((it) => !rewired.has(it))) {
    const found = survey.get(target) as FoundBuild;
    const { span } = readCompilation(target, { ...found.record, facts: found.facts });
    if (span === undefined) continue;
    // The trace names other imports than Lean saw, or just those that it cannot have seen. An import that was written
    // in the run's last tick may have come after it, and leaves the build unproven.
    if (mismatches(target) ? importsChangedAt(target) >= span.end : !sawDisplacedBuild(target, span.end)) continue;
    found.record = { ...found.record, verdict: "mixed-imports" };
    records.set(target, found.record);
    verdicts.set(target, { fault: FAULTS.mixedImports });
  }
}
