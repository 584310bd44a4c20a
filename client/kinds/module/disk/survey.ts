// Brings the records up to date with the build folder, reading only what has changed.
import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { inChunks } from "../../../../protocol/support/in-chunks.js";
import type { Watch } from "../../../checkout/evidence.js";
import type { Records } from "../../../checkout/records.js";
import { outputPath, outputStems } from "../../../lake/outputs.js";
import type { TraceFacts } from "../../../lake/traces/facts.js";
import { MISSING } from "../../../lake/traces/faults.js";
import type { Reason, Workspace } from "../../../lake/workspace.js";
import type { BuildRecord } from "../../../model/record.js";
import { createPool } from "../../../support/pool.js";
import { readStamp, sameStamp } from "../../../support/stamp.js";
import type { ModuleTarget } from "../target.js";
import { checkHashFiles } from "./hash-files.js";
import { createRecorder } from "./provenance.js";
import { isUntouched, type ReadBuild, type ReadTask, readBuild, readSourceHash } from "./read-build.js";

/** A target that has all its files. */
export interface FoundBuild {
  record: BuildRecord;
  facts: TraceFacts;
  /** Paths of the `.hash` files that do not hold Lake's hash of the output beside them. */
  wrongHashFiles: string[];
}

export type Survey = Map<ModuleTarget, FoundBuild | Reason>;

export function isFound(found: FoundBuild | Reason | undefined): found is FoundBuild {
  return found !== undefined && "record" in found;
}

export interface SurveyOptions {
  watch?: Watch;
  onProgress?(done: number, total: number): void;
}

/** `targets` has imports first. */
export async function surveyBuilds(
  workspace: Workspace,
  targets: ModuleTarget[],
  records: Records,
  { watch, onProgress }: SurveyOptions = {},
): Promise<Survey> {
  const survey: Survey = new Map();
  const owners = new Set(targets.map((target) => target.package));
  const built = new Set([...owners].filter((owner) => existsSync(owner.libDir)));
  const unread: Unread[] = [];
  for (const target of targets) {
    if (!built.has(target.package)) {
      survey.set(target, MISSING.notBuilt);
      continue;
    }
    const known = records.find(target);
    const task = { stems: outputStems(target), isModuleFile: target.isModuleFile, known };
    if (known?.facts?.isModuleFile === target.isModuleFile && isUntouched(known, task.stems)) {
      survey.set(target, complete(target, known, known.facts, records));
    } else {
      unread.push({ target, task, cost: readingCost(task) });
    }
  }
  const reads = new Map<ModuleTarget, ReadBuild | Reason>();
  await readAll(unread, (target, read) => {
    reads.set(target, read);
    onProgress?.(survey.size + reads.size, targets.length);
  });
  // Imports first, since a build inherits their origins.
  const recordOf = createRecorder(workspace, records, watch);
  for (const { target } of unread) {
    const read = reads.get(target) as ReadBuild | Reason;
    survey.set(target, "code" in read ? read : complete(target, recordOf(target, read), read.facts, records));
  }
  return survey;
}

/** Adds what depends on files other than the outputs, and keeps the record if anything in it is new. */
function complete(target: ModuleTarget, given: BuildRecord, facts: TraceFacts, records: Records): FoundBuild {
  let record = given;
  if (record.source?.[0] !== target.sourceDigest) {
    const hash = readSourceHash(target.sourcePath, target.sourceDigest);
    record = { ...record, source: hash === undefined ? undefined : [target.sourceDigest, hash] };
  }
  const { wrong, right } = checkHashFiles(record, facts, outputStems(target));
  if (right.length > 0) record = { ...record, hashFiles: { ...record.hashFiles, ...Object.fromEntries(right) } };
  if (record !== records.find(target)) records.set(target, record);
  return { record, facts, wrongHashFiles: wrong };
}

interface Unread {
  target: ModuleTarget;
  task: ReadTask;
  cost: number;
}

/** Costs are in bytes of `.olean`. Opening a module's files and parsing its trace takes as long as this many. */
const MODULE_COST = 100_000;
const BATCH_COST = 8_000_000;
/** Below this, the work is over before threads have started. */
const THREADS_COST = 100_000_000;

function readingCost({ stems, known }: ReadTask): number {
  try {
    const olean = readStamp(outputPath(stems, "olean"));
    if (olean === undefined) return 0;
    return MODULE_COST + (sameStamp(olean, known?.stamps.olean) ? 0 : olean[0]);
  } catch {
    // Reading it reports the error.
    return 0;
  }
}

async function readAll(
  unread: Unread[],
  onRead: (target: ModuleTarget, read: ReadBuild | Reason) => void,
): Promise<void> {
  if (availableParallelism() === 1 || unread.reduce((sum, { cost }) => sum + cost, 0) < THREADS_COST) {
    for (const { target, task } of unread) onRead(target, readBuild(task));
    return;
  }
  const pool = createPool<ReadTask[], (ReadBuild | Reason)[]>(new URL("./read-worker.cjs", import.meta.url));
  try {
    await Promise.all(
      [...inChunks(unread, BATCH_COST, ({ cost }) => cost)].map(async (batch) => {
        const results = await pool.run(batch.map(({ task }) => task));
        for (const [index, result] of results.entries()) onRead((batch[index] as Unread).target, result);
      }),
    );
  } finally {
    await pool.close();
  }
}
