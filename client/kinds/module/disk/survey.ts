// Brings the records up to date with the build folder, reading only what has changed.
import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { contentId } from "../../../../protocol/entry-ids.js";
import { inChunks } from "../../../../protocol/support/in-chunks.js";
import type { BuildRecord, Provenance, Records } from "../../../checkout/records.js";
import { outputPath, outputStems } from "../../../lake/outputs.js";
import { MISSING } from "../../../lake/traces/faults.js";
import type { Reason } from "../../../lake/workspace.js";
import { createPool } from "../../../support/pool.js";
import { readStamp, type Stamp, sameStamp } from "../../../support/stamp.js";
import type { ModuleTarget } from "../target.js";
import {
  type Compilation,
  mayBeOfOtherInputs,
  mayBeOfOtherSource,
  readCompilation,
  type Watch,
} from "./compilation.js";
import { checkHashFiles } from "./hash-files.js";
import {
  isUntouched,
  type ReadBuild,
  type ReadTask,
  readBuild,
  readSourceHash,
  type TraceFacts,
} from "./read-build.js";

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

export interface SurveyOptions extends Pick<ReadTask, "artifactFolders"> {
  watch?: Watch;
  onProgress?(done: number, total: number): void;
}

export async function surveyBuilds(
  targets: ModuleTarget[],
  records: Records,
  { watch, artifactFolders, onProgress }: SurveyOptions = {},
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
    const task = { stems: outputStems(target), isModuleFile: target.isModuleFile, known, artifactFolders };
    if (known?.facts?.isModuleFile === target.isModuleFile && isUntouched(known, task.stems)) {
      survey.set(target, complete(target, known, known.facts, records));
    } else {
      unread.push({ target, task, cost: readingCost(task) });
    }
  }
  await readAll(unread, (target, read) => {
    survey.set(
      target,
      "code" in read ? read : complete(target, recordOf(target, read, records, watch), read.facts, records),
    );
    onProgress?.(survey.size, targets.length);
  });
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

function recordOf(target: ModuleTarget, read: ReadBuild, records: Records, watch: Watch | undefined): BuildRecord {
  const old = records.find(target);
  const compilation = readCompilation(target, read, watch);
  const { untraced, pins, origin } = provenanceOf(target, read, records, compilation);
  const record: BuildRecord = { ...read, untraced, pins, origin, ...observationsOf(target, read, old, compilation) };
  if (old === undefined || contentId(old.files) !== contentId(read.files)) return record;
  const accepted = old.traceDigest === read.traceDigest && !old.isRemoved ? old.accepted : undefined;
  return { ...record, archive: old.archive, hashFiles: old.hashFiles, accepted };
}

type Observations = Pick<BuildRecord, "source" | "buildMs" | "wasEditedMeanwhile">;

/** They are made when a build is first seen, and kept: the times that they rest on do not survive a copy. */
function observationsOf(
  target: ModuleTarget,
  read: ReadBuild,
  old: BuildRecord | undefined,
  compilation: Compilation,
): Observations {
  const { span } = compilation;
  const hasSameFiles = old !== undefined && contentId(old.files) === contentId(read.files);
  // Lean may write the very same bytes again.
  const hasRunSince = span !== undefined && span.start > (old?.readAt ?? 0);
  if (
    hasSameFiles &&
    !hasRunSince &&
    (!read.facts.ranLean || (old.traceDigest === read.traceDigest && !old.isRemoved))
  ) {
    return { source: old.source, buildMs: old.buildMs, wasEditedMeanwhile: old.wasEditedMeanwhile };
  }
  const hash = readSourceHash(target.sourcePath, target.sourceDigest);
  return {
    source: hash === undefined ? undefined : [target.sourceDigest, hash],
    buildMs: span && Math.round(span.end - span.start),
    wasEditedMeanwhile: mayBeOfOtherSource(target, compilation, read.facts.inputs?.source, hash) || undefined,
  };
}

/** No keys have this as their `untraced`. */
const OTHER_INPUTS = "other";

/** It goes with the content, so that copying a build folder, or touching its files, changes nothing. */
function provenanceOf(target: ModuleTarget, read: ReadBuild, records: Records, compilation: Compilation): Provenance {
  const [old, incoming] = [records.find(target), records.findIncoming(target)];
  const oleanDigest = read.files[0]?.sha256;
  const olean: Stamp = read.stamps.olean ?? [0, 0, 0, 0];
  // Lake may build the very same bytes again, but then it writes a trace of its own.
  const isRebuilt = (before: { traceDigest: string }) => read.facts.ranLean && before.traceDigest !== read.traceDigest;
  const isIncoming = incoming !== undefined && incoming.oleanDigest === oleanDigest && !isRebuilt(incoming);

  if (isIncoming && old?.traceDigest !== read.traceDigest) return incoming;
  if (old !== undefined && old.files[0]?.sha256 === oleanDigest) {
    // What Lake took from its own artifact cache is the old build again.
    const isNew = old.isRemoved ? !read.facts.isSynthetic : isRebuilt(old) && old.stamps.olean?.[1] !== olean[1];
    if (!isNew) return old;
  }
  if (isIncoming) return incoming;

  const { untraced = "", pins = "" } = target.keys ?? {};
  // Lake's artifact cache serves all checkouts alike, whatever untraced inputs they have. A pin fixes those.
  const isShared = read.artifacts !== undefined && untraced !== "" && target.package.git === undefined;
  const isOutdated = isShared || mayBeOfOtherInputs(target, compilation, olean[1]);
  return { untraced: isOutdated ? OTHER_INPUTS : untraced, pins, origin: records.guessOrigin(target, olean) };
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
