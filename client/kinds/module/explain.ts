import { LakeCacheError } from "../../support/errors.js";
import { faultOf, type History, type Miss, phrased } from "../../sync/report.js";
import { explainAbsences } from "./compare-history.js";
import type { ModuleRun } from "./run.js";
import type { ModuleTarget } from "./target.js";

/** A reason for every needed module that has no usable build. */
export async function explainMisses(
  run: ModuleRun,
  history: History,
  thorough: boolean,
): Promise<Map<ModuleTarget, Miss>> {
  const misses = new Map<ModuleTarget, Miss>();
  const problems = new Map<string, Miss>();
  const absent: ModuleTarget[] = [];
  for (const module of run.project.needed) {
    if (module.problem !== undefined) {
      const { code, message, rootCause = "" } = module.problem;
      const cause = problems.get(rootCause)?.cause ?? `${module.name} cannot be cached: ${message}`;
      const miss = { name: module.name, code, message, cause, below: problems.get(rootCause) };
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

function knownMiss(run: ModuleRun, module: ModuleTarget, history: History): Miss | undefined {
  const setAside = run.setAside.get(module.package);
  if (setAside !== undefined) return { name: module.name, ...setAside, cause: setAside.message };
  const { localOnly } = module.keys ?? {};
  if (localOnly !== undefined)
    return { name: module.name, ...localOnly, cause: "they write files or start processes while they compile" };
  const fault = faultOf(run, module, history);
  if (fault !== undefined) return fault;
  const isCached =
    run.entries.get(module)?.some((entry) => entry.refusal === undefined) ||
    run.offered.get(module)?.some((it) => it.offer?.build.key === module.keys?.key);
  const clash = run.plan.choices.get(module)?.clash?.name;
  if (isCached && clash !== undefined) {
    const message = `it was built against other bytes of ${clash} than the ones that are used here`;
    return {
      name: module.name,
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
