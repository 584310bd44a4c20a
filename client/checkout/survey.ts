import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { packageVersion } from "../../protocol/version.js";
import type { HexHash } from "../lake/hash.js";
import { type OutputKind, type OutputStems, outputPath, outputStems } from "../lake/outputs.js";
import { MISSING } from "../lake/traces/faults.js";
import type { Module, Package, Reason } from "../lake/workspace.js";
import { errorMessage } from "../support/errors.js";
import { type MemoPlace, openJsonMemo } from "../support/memo.js";
import { isSettled, readStamp, sameStamp } from "../support/stamp.js";
import { type BuildFacts, type BuildPlace, readBuild, readSourceHash, withHashFiles } from "./read-build.js";

/** A module that has all its files. */
export interface FoundBuild extends BuildFacts {
  isModuleFile: boolean;
  /** Lake's hash of the source that has this digest. */
  source?: [digest: string, hash: HexHash];
}

export type Survey = Map<Module, FoundBuild | Reason>;

export function isFound<Found extends BuildFacts>(result: Found | Reason | undefined): result is Found {
  return result !== undefined && "outputs" in result;
}

interface Unread {
  module: Module;
  place: BuildPlace;
  cost: number;
}

/** Costs are in bytes of `.olean`. Opening a module's files and parsing its trace takes as long as this many. */
const MODULE_COST = 100_000;
const BATCH_COST = 8_000_000;
/** Below this, the work is over before threads have started. */
const THREADS_COST = 100_000_000;

/** Reads what each module has on disk, or recalls it while none of its files has changed. */
export async function surveyBuilds(
  modules: Module[],
  options: { memoPlace: MemoPlace; hashSources: boolean; onProgress?(done: number, total: number): void },
): Promise<Survey> {
  const survey: Survey = new Map();
  const built = new Set([...new Set(modules.map((module) => module.package))].filter(hasBuildFolder));
  if (built.size === 0) return new Map(modules.map((module) => [module, MISSING.notBuilt]));

  const startedAt = Date.now();
  // A later release may understand a trace that this one does not.
  const memo = openJsonMemo<FoundBuild>(options.memoPlace, `builds-3-${packageVersion()}`);

  function accept(module: Module, found: FoundBuild, remembered?: FoundBuild): void {
    survey.set(module, found);
    if (found === remembered) return;
    const isQuiet = Object.values(found.outputs.stamps).every((stamp) => isSettled(stamp, startedAt));
    if (isQuiet) memo.set(memoId(module), found);
  }

  function withSource(module: Module, found: FoundBuild): FoundBuild {
    if (!options.hashSources || found.source?.[0] === module.sourceDigest) return found;
    const hash = readSourceHash(module.sourcePath, module.sourceDigest);
    return { ...found, source: hash === undefined ? undefined : [module.sourceDigest, hash] };
  }

  const unread: Unread[] = [];
  for (const module of modules) {
    if (!built.has(module.package)) {
      survey.set(module, MISSING.notBuilt);
      continue;
    }
    const place = { stems: outputStems(module), isModuleFile: module.isModuleFile };
    const known = memo.get(memoId(module));
    if (known?.isModuleFile === module.isModuleFile && isUnchanged(known, place.stems)) {
      const outputs = withHashFiles(known, place.stems);
      accept(module, withSource(module, outputs === known.outputs ? known : { ...known, outputs }), known);
      continue;
    }
    const cost = readingCost(place.stems);
    if (typeof cost === "number") unread.push({ module, place, cost });
    else survey.set(module, cost);
  }

  await readAll(unread, (module, result) => {
    if (isFound(result)) accept(module, withSource(module, { ...result, isModuleFile: module.isModuleFile }));
    else survey.set(module, result);
    options.onProgress?.(survey.size, modules.length);
  });
  memo.save();
  return survey;
}

/** Of its outputs and traces: `.hash` files come and go without a build. */
export function isUnchanged({ outputs }: BuildFacts, stems: OutputStems): boolean {
  try {
    return Object.entries(outputs.stamps).every(
      ([kind, stamp]) => kind.endsWith(".hash") || sameStamp(stamp, readStamp(outputPath(stems, kind as OutputKind))),
    );
  } catch {
    // Reading it afresh reports the error.
    return false;
  }
}

function hasBuildFolder(owner: Package): boolean {
  return existsSync(owner.libDir);
}

function memoId(module: Module): string {
  return `${module.package.name}/${module.name}`;
}

/** Or why there is nothing to read. */
function readingCost(stems: OutputStems): number | Reason {
  try {
    const olean = readStamp(outputPath(stems, "olean"));
    if (olean !== undefined) return MODULE_COST + olean[0];
    return readStamp(outputPath(stems, "trace")) === undefined ? MISSING.notBuilt : MODULE_COST;
  } catch (error) {
    return MISSING.unreadable(errorMessage(error));
  }
}

async function readAll(unread: Unread[], onRead: (module: Module, result: BuildFacts | Reason) => void): Promise<void> {
  if (availableParallelism() === 1 || unread.reduce((sum, { cost }) => sum + cost, 0) < THREADS_COST) {
    for (const { module, place } of unread) onRead(module, readBuild(place));
    return;
  }
  const { createPool } = await import("../support/pool.js");
  const pool = createPool<BuildPlace[], (BuildFacts | Reason)[]>(new URL("./read-worker.cjs", import.meta.url));
  try {
    await Promise.all(
      inBatches(unread).map(async (batch) => {
        const results = await pool.run(batch.map(({ place }) => place));
        for (const [index, result] of results.entries()) onRead((batch[index] as Unread).module, result);
      }),
    );
  } finally {
    await pool.close();
  }
}

function inBatches(unread: Unread[]): Unread[][] {
  const batches: Unread[][] = [];
  let room = 0;
  for (const item of unread) {
    if (room <= 0) {
      batches.push([]);
      room = BATCH_COST;
    }
    batches.at(-1)?.push(item);
    room -= item.cost;
  }
  return batches;
}
