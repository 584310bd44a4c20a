import type { Reason } from "../../lake/workspace.js";
import { LakeCacheError } from "../../support/errors.js";
import type { EntrySource } from "../../sync/entry-source.js";
import { explainAbsences, type Miss } from "./compare-history.js";
import type { Restoration } from "./planner.js";
import type { ModuleTarget } from "./target.js";

/** By code: what to say of one module, and of many. */
const PHRASES = {
  unsigned: ["its entry is not signed, and trusted keys are set", "their entries are not signed"],
  "untrusted-signer": ["its entry is signed by a key that is not trusted", "their signer is not trusted"],
  "bad-signature": ["its entry was changed after it was signed", "their entries were changed after signing"],
  "unknown-files": ["its entry lists files that this release does not know", "their entries list unknown files"],
  "unknown-encoding": ["its archive needs a newer lake-cache", "their archives need a newer lake-cache"],
  "archive-gone": ["its archive is gone; the next `put` brings it back", "their archives are gone"],
  "archive-damaged": ["its archive does not hold what its entry says", "their archives are damaged"],
  "cannot-write": ["its files could not be written", "their files could not be written"],
  "lake-refuses": ["Lake does not accept its cached build here", "Lake does not accept their cached builds here"],
  offline: ["it is not in the local store", "they are not in the local store"],
  "server-failed": ["the server could not be used", "the server could not be used"],
  "not-in-cache": ["its key is not in the cache", "their keys are not in the cache"],
} as const;

/**
 * A reason for every needed module that has no usable build. `history` is the way to ask the server for near entries, or why
 * there is none.
 */
export async function explainMisses(
  run: Restoration,
  history: NonNullable<EntrySource["nearest"]> | LakeCacheError | "offline",
  thorough: boolean,
): Promise<Map<ModuleTarget, Miss>> {
  const misses = new Map<ModuleTarget, Miss>();
  const problems = new Map<string, Miss>();
  const absent: ModuleTarget[] = [];
  for (const module of run.project.needed) {
    if (module.problem !== undefined) {
      const { code, message, rootCause = "" } = module.problem;
      const cause = problems.get(rootCause)?.cause ?? `${module.name} cannot be cached: ${message}`;
      const miss = { module: module.name, code, message, cause, below: problems.get(rootCause) };
      problems.set(module.name, miss);
      misses.set(module, miss);
    } else if (run.plan.choices.get(module)?.result === undefined) {
      const miss = knownMiss(run, module, history);
      if (miss === undefined) absent.push(module);
      else misses.set(module, miss);
    }
  }
  if (absent.length === 0 || typeof history !== "function") return misses;

  const explained = await explainAbsences(run.project, absent, history, thorough).catch((error) => {
    // The modules are restored by now; a failure here costs only the detail.
    if (error instanceof LakeCacheError && error.blame === "server") return undefined;
    throw error;
  });
  for (const module of absent) misses.set(module, explained?.get(module) ?? phrased(module, "not-in-cache"));
  return misses;
}

function knownMiss(run: Restoration, module: ModuleTarget, history: unknown): Miss | undefined {
  const setAside = run.setAside.get(module.package);
  if (setAside !== undefined) return { module: module.name, ...setAside, cause: setAside.message };
  const fault = run.faults.get(module);
  if (fault !== undefined)
    return phrased(module, history === "offline" && fault === "archive-gone" ? "offline" : fault);
  const isCached = run.entries.get(module)?.some((entry) => entry.refusal === undefined);
  const clash = run.plan.choices.get(module)?.clash?.name;
  if (isCached && clash !== undefined) {
    const message = `it was built against other bytes of ${clash} than the ones that are used here`;
    return {
      module: module.name,
      code: "incoherent-import",
      message,
      cause: `they were built against other bytes of ${clash}`,
    };
  }
  if (history instanceof LakeCacheError) return phrased(module, "server-failed");
  if (isCached && run.onDisk.has(module)) return phrased(module, "lake-refuses");
  const refusal = run.entries.get(module)?.find((entry) => entry.refusal !== undefined)?.refusal;
  if (refusal !== undefined) return phrased(module, refusal);
  return history === "offline" ? phrased(module, "offline") : undefined;
}

/** For a file target, whose misses are not grouped by cause. */
export function reasonFor(code: keyof typeof PHRASES): Reason {
  return { code, message: PHRASES[code][0] };
}

function phrased(module: ModuleTarget, code: keyof typeof PHRASES): Miss {
  const [message, cause] = PHRASES[code];
  return { module: module.name, code, message, cause };
}
