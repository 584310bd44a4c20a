// Two builds of an import are often alike to Lake: after a new comment, or a new proof that importers cannot see.
// This finds out as Lake will, from the hashes in the traces, and so before anything is downloaded.

import { fromHex, toHex } from "../../lake/hash.js";
import { sameName } from "../../lake/traces/check-inputs.js";
import {
  directView,
  type ImportHashes,
  type ImportLookUp,
  VIEWS,
  type View,
  viewHashes,
} from "../../lake/traces/input-hashes.js";
import type { Import } from "../../lake/workspace.js";
import type { Candidate } from "./candidate.js";
import { type ModuleTarget, withImports } from "./target.js";

/**
 * Returns a test of whether a result's trace has the hashes that an import has with the chosen results. It is false
 * where the traces do not tell, as before Lean 4.23. `chosen` must not change its answer for a target.
 */
export function createImportMatcher(chosen: (target: ModuleTarget) => Candidate | undefined) {
  const known = new Map<ModuleTarget, Partial<Record<View, ImportHashes>>>();

  function viewsOf(target: ModuleTarget): Partial<Record<View, ImportHashes>> {
    const result = chosen(target);
    const outputs = result?.trace()?.outputs;
    if (result === undefined || outputs === undefined) return {};
    const hashes = Object.fromEntries(Object.entries(outputs).map(([kind, hash]) => [kind, toHex(hash)]));
    const lookUp: ImportLookUp = (imported, view) => {
      if (imported.origin === "toolchain") return undefined;
      const module = imported.module as ModuleTarget | undefined;
      const actual = module && known.get(module)?.[view];
      if (actual?.below !== undefined) return actual;
      // Lake keeps this result only if an import that has none comes out as the trace says.
      const isAbsent = module === undefined || chosen(module) === undefined;
      return (isAbsent && view === directView(target, imported) && recordedHashes(result, imported)) || null;
    };
    return Object.fromEntries(VIEWS.map((view) => [view, viewHashes(target, hashes, view, lookUp)]));
  }

  return (importer: ModuleTarget, result: Candidate, imported: Import<ModuleTarget>): boolean => {
    const recorded = recordedHashes(result, imported);
    if (recorded === undefined || imported.module === undefined) return false;
    for (const target of withImports([imported.module], (it) => known.has(it))) known.set(target, viewsOf(target));
    const actual = known.get(imported.module)?.[directView(importer, imported)];
    return actual?.own === recorded.own && actual.below === recorded.below;
  };
}

function recordedHashes(result: Candidate, { name }: Import): ImportHashes | undefined {
  const inputs = result.trace()?.inputs;
  const listed = inputs?.importsByOlean ? [] : (inputs?.imports.filter(([other]) => sameName(other, name)) ?? []);
  const [first] = listed;
  // A module that is imported twice may be seen in two ways, and the name does not say which this is.
  if (first === undefined || listed.some((other) => other.join() !== first.join())) return undefined;
  return { below: fromHex(first[1]), own: fromHex(first[2]) };
}
