import { openOrigins } from "../checkout/origins.js";
import type { Receipts } from "../checkout/receipts.js";
import type { Module } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import { createPackWriter, findStoredArchives, readStoredArchive } from "../store/packs.js";
import { groupBy } from "../support/group-by.js";
import type { Stamp } from "../support/stamp.js";
import type { EntrySource } from "./entry-source.js";
import { type Plan, pendingSteps, reselect, type Step } from "./plan.js";
import { type Restoration, type RestorePool, restoreModules } from "./restore.js";
import type { RestoreFault } from "./restore-worker.js";
import type { Candidate } from "./select.js";

interface Means {
  settings: Settings;
  receipts: Receipts;
  pool: RestorePool;
  options: RunOptions;
}

/**
 * Restores what the plan chose. When an archive turns out to be unusable, it chooses again without it, so the plan
 * ends up describing the disk.
 */
export async function carryOut(
  plan: Plan,
  source: EntrySource,
  { settings, receipts, pool, options }: Means,
): Promise<void> {
  const origins = openOrigins(plan.project.memoPlace);
  const secured = new Set<string>();
  let [done, total] = [0, 0];
  let warned = false;

  /** The files on disk are no longer the ones that were found there. */
  function forgetOldBuild(module: Module, successor?: Candidate): void {
    const cached = candidatesOf(plan, module).filter((candidate) => candidate.entry !== undefined);
    for (const candidate of cached) candidate.inPlace = candidate === successor;
    plan.offers.set(module, { candidates: cached });
    plan.onDisk.delete(module);
  }

  function recordFault({ module, chosen }: Step, fault: RestoreFault): void {
    plan.faults.set(module, fault);
    plan.offers.set(module, { candidates: candidatesOf(plan, module).filter((candidate) => candidate !== chosen) });
    if (fault === "cannot-write") forgetOldBuild(module);
  }

  function recordSuccess({ module, chosen, entry }: Step, stamps: Record<string, Stamp>): void {
    // Where only the trace is new, the outputs' stamps are too old to vouch for, and their origin is what it was.
    if (stamps.olean !== undefined) {
      receipts.record(module, entry.body.key, chosen, stamps, Date.now());
      origins.record(module, stamps.olean, { scope: entry.stored.scope, verified: settings.trustedKeys.length > 0 });
    }
    forgetOldBuild(module, chosen);
    plan.written.add(module);
  }

  function restorationOf(step: Step): Restoration {
    return {
      module: step.module,
      entry: step.entry.body,
      outputsInPlace: step.outputsInPlace,
      isRepeat: plan.written.has(step.module) || plan.faults.has(step.module),
      done(reply) {
        options.onProgress?.({ phase: "restoring", done: ++done, total, bytes: source.bytes() });
        if ("stamps" in reply) return recordSuccess(step, reply.stamps);
        recordFault(step, reply.fault);
        if (reply.detail === undefined || warned) return;
        warned = true;
        options.onWarning?.(`${reply.detail}. Check the permissions, and close any program that has the file open.`);
      },
    };
  }

  /** Brings the archives into the local store without writing a module. Returns whether all were to be had. */
  async function secureArchives(steps: Step[]): Promise<boolean> {
    const unsecured = steps.filter((step) => !step.outputsInPlace && !secured.has(digestOf(step)));
    const stored = findStoredArchives(settings.home, unsecured.map(digestOf));
    // Each is read, because a pack may be damaged.
    const needed = unsecured.filter((step) => !readStoredArchive(digestOf(step), stored.get(digestOf(step))));
    const byDigest = groupBy(needed, digestOf);
    const packs = createPackWriter(settings.home);
    let complete = true;
    const archives = needed.map((step) => step.entry.body.archive);
    await source
      .download(archives, (digest, download) => {
        if (typeof download === "string") {
          complete = false;
          for (const step of byDigest.get(digest) ?? []) recordFault(step, download);
        } else {
          secured.add(digest);
          packs.add(digest, download);
        }
      })
      .finally(packs.finish);
    return complete;
  }

  try {
    for (let steps = pendingSteps(plan); steps.length > 0; steps = pendingSteps(plan)) {
      // Half a swap would leave fewer usable modules than none, so working builds go only once all of it is here.
      const isSwap = steps.some(({ module }) => candidatesOf(plan, module).some(({ inPlace }) => inPlace));
      if (!isSwap || (await secureArchives(steps))) {
        total += steps.length;
        source.keep(steps.map(({ entry }) => entry));
        await restoreModules(steps.map(restorationOf), source, pool, settings, options.signal);
      }
      reselect(plan);
    }
  } finally {
    origins.save();
  }
}

const digestOf = ({ entry }: Step) => entry.body.archive.digest;

function candidatesOf({ offers }: Plan, module: Module): Candidate[] {
  return offers.get(module)?.candidates ?? [];
}
