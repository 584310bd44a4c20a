// Carries out a plan's steps: downloads, unpacks and writes at once, and records each build that it installs.
import { errorCode } from "../../protocol/support/error-code.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import type { BuildRecord, Incoming, Records } from "../checkout/records.js";
import type { FileStore } from "../checkout/sharing.js";
import { traceDigest } from "../kinds/module/disk/read-build.js";
import { pinsId } from "../kinds/module/graph/keys.js";
import type { Step } from "../kinds/module/plan.js";
import { OUTPUT_KINDS, outputStems } from "../lake/outputs.js";
import type { Module } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import { findFiles, methodFor } from "../store/blobs.js";
import {
  createPackWriter,
  dropDamagedPacks,
  findStoredArchives,
  readStoredArchive,
  type StoredCopy,
} from "../store/packs.js";
import { errorMessage, LakeCacheError } from "../support/errors.js";
import { groupBy } from "../support/group-by.js";
import type { Pool } from "../support/pool.js";
import type { EntrySource } from "./entry-source.js";
import { isKept, originOf } from "./origins.js";
import type { RestoreFault, RestoreReply, RestoreTask, Written } from "./restore-worker.js";

export type RestorePool = Pool<RestoreTask, RestoreReply>;

export type Outcome = { step: Step } & ({ record: BuildRecord } | { fault: RestoreFault; detail?: string });

export interface Restored {
  /** A step that was not reached has none. */
  outcomes: Outcome[];
  /** What cut the restore short, if anything. */
  failure?: unknown;
}

export interface RestoreContext {
  source: EntrySource;
  pool: RestorePool;
  records: Records;
  store: FileStore;
  settings: Settings;
  options: RunOptions;
  /** Whether this run has tried to write any of these targets before. */
  isRepeat: boolean;
}

/** Whatever happens, nothing is being written when it returns. */
export async function restore(steps: Step[], context: RestoreContext): Promise<Restored> {
  const { source, records, store, settings, options } = context;
  const outcomes: Outcome[] = [];
  const incoming = new Map(steps.map((step) => [step.target, incomingOf(step, settings)]));

  function finish(step: Step, reply: RestoreReply): void {
    if ("fault" in reply) {
      outcomes.push({ step, ...reply });
    } else {
      const record = recordOf(step, reply, incoming.get(step.target) as Incoming);
      records.set(step.target, record);
      keepSeals(step, reply, store);
      outcomes.push({ step, record });
    }
    options.onProgress?.({ phase: "restoring", done: outcomes.length, total: steps.length, bytes: source.bytes() });
  }

  try {
    // Half a swap would leave fewer usable builds than none, so those go only once all that replaces them is here.
    if (steps.some((step) => step.replacesUsable)) await storeArchives(steps, context, finish);
    if (outcomes.length > 0) return { outcomes };
    source.keep(steps.map(({ entry }) => entry));
    const failures = records.announce(incoming);
    const byFailure = groupBy(steps, ({ target }) => failures.has(target));
    for (const step of byFailure.get(true) ?? []) finish(step, writeFault(step.target, failures.get(step.target)));
    await install(byFailure.get(false) ?? [], context, finish);
    return { outcomes };
  } catch (failure) {
    return { outcomes, failure };
  } finally {
    // A write that broke off, or whose thread died, may have left some of its files.
    const broken = new Set(outcomes.flatMap((it) => ("fault" in it && it.fault === "cannot-write" ? it.step : [])));
    for (const step of context.pool.hasLostWorker() ? [] : steps) if (!broken.has(step)) records.withdraw(step.target);
  }
}

type Finish = (step: Step, reply: RestoreReply) => void;

const digestOf = ({ entry }: Step) => entry.body.archive.digest;

/** A new trace over old outputs is its uploader's claim as much as new outputs are, so it has that origin too. */
function incomingOf({ target, result, entry }: Step, settings: Settings): Incoming {
  const { body } = entry;
  const origin = originOf(entry, settings);
  return {
    oleanDigest: body.files.find(({ kind }) => kind === "olean")?.sha256 ?? "",
    traceDigest: traceDigest(body.traces.trace ?? ""),
    untraced: target.keys.untraced,
    pins: result.hasOurPins ? target.keys.pins : pinsId(body.inputs.pins),
    origin: origin && { ...origin, byOwnKey: body.key !== target.keys.key || undefined },
  };
}

function recordOf(
  { entry, outputsInPlace: old }: Step,
  { stamps, hashFiles, byteHashes, isArchiveKnown }: Written,
  { oleanDigest: _, ...known }: Incoming,
): BuildRecord {
  const { buildMs } = entry.body;
  if (old === undefined) {
    const files = OUTPUT_KINDS.flatMap((kind) => entry.body.files.find((file) => file.kind === kind) ?? []);
    const archive = isKept(entry) ? entry.kept.archive : isArchiveKnown ? entry.body.archive : undefined;
    return { ...known, files, byteHashes, stamps, hashFiles, readAt: Date.now(), archive, buildMs };
  }
  const outputStamps = Object.fromEntries(Object.entries(old.stamps).filter(([kind]) => kind in old.byteHashes));
  const { files, readAt, archive } = old;
  const allStamps = { ...outputStamps, ...stamps };
  return { ...known, files, byteHashes: old.byteHashes, stamps: allStamps, hashFiles, readAt, archive, buildMs };
}

function keepSeals({ target, entry }: Step, reply: Written, { verified, sharingOf }: FileStore): void {
  for (const [at, { kind, sha256 }] of entry.body.files.entries()) {
    const stat = reply.verified[at];
    if (stat === undefined) continue;
    verified.set(sha256, stat);
    if (methodFor(sharingOf(target.package), kind) !== "copy") verified.shared.add(sha256);
  }
}

const sealsOf = ({ entry }: Step, { verified }: FileStore) =>
  entry.body.files.map(({ sha256 }) => verified.get(sha256));

/** Brings the archives into the local store without writing a target. Only the steps that fail are finished. */
async function storeArchives(steps: Step[], context: RestoreContext, finish: Finish): Promise<void> {
  const { source, store, settings } = context;
  const hasFiles = (step: Step) => findFiles(settings.home, step.entry.body.files, sealsOf(step, store)).every(Boolean);
  const unpacked = steps.filter((step) => !step.outputsInPlace && !hasFiles(step));
  const stored = findStoredArchives(settings.home, unpacked.map(digestOf));
  // Each is read, because a pack may be damaged.
  const lacking = unpacked.filter((step) => !readStoredArchive(digestOf(step), stored.get(digestOf(step))));
  const needed = toDownload(lacking, stored, settings, finish);
  const byDigest = groupBy(needed, digestOf);
  const packs = createPackWriter(settings.home);
  const archives = needed.map(({ entry }) => entry.body.archive);
  await source
    .download(archives, (digest, download) => {
      if (typeof download !== "string") packs.add(digest, download);
      else for (const step of byDigest.get(digest) ?? []) finish(step, { fault: download });
    })
    .finally(packs.finish);
}

/** Of steps that the store could not serve, those that a server may. A pack that claimed to have one is damaged. */
function toDownload(steps: Step[], stored: Map<string, StoredCopy[]>, { home }: Settings, finish: Finish): Step[] {
  const claims = steps.flatMap((step) => stored.get(digestOf(step)) ?? []);
  dropDamagedPacks(
    home,
    claims.map(({ pack }) => pack),
  );
  for (const step of steps) if (isKept(step.entry)) finish(step, { fault: "archive-gone" });
  return steps.filter((step) => !isKept(step.entry));
}

async function install(steps: Step[], context: RestoreContext, finish: Finish): Promise<void> {
  const { source, pool, store, settings, options, isRepeat } = context;
  const { signal } = options;
  // After Ctrl-C or a full disk, only the targets that the workers hold are finished.
  const failure = new AbortController();
  const stop = () => failure.abort(signal?.reason);
  failure.signal.addEventListener("abort", () => pool.dropWaiting(failure.signal.reason));

  async function run(step: Step, archive?: RestoreTask["archive"], transfer?: ArrayBuffer[]) {
    failure.signal.throwIfAborted();
    const { target, entry, outputsInPlace: old } = step;
    const { files, traces } = entry.body;
    const inPlace = old && { byteHashes: old.byteHashes, lean: old.facts?.header?.version ?? "" };
    const [sharing, verified] = [store.sharingOf(target.package), sealsOf(step, store)];
    const task = { stems: outputStems(target), files, traces, isRepeat, digest: digestOf(step) };
    try {
      return await pool.run({ ...task, archive, inPlace, sharing, verified }, transfer);
    } catch (error) {
      failure.signal.throwIfAborted();
      try {
        return writeFault(target, error);
      } catch (fatal) {
        failure.abort(fatal);
        throw fatal;
      }
    }
  }

  /** Returns those that need a download. */
  async function installWithoutServer(): Promise<Step[]> {
    const stored = findStoredArchives(settings.home, steps.filter((step) => !step.outputsInPlace).map(digestOf));
    const byHavingAll = groupBy(
      steps,
      (step) =>
        step.outputsInPlace !== undefined || stored.has(digestOf(step)) || store.verified.hasAll(step.entry.body.files),
    );
    const left = byHavingAll.get(false) ?? [];
    await mapInParallel(byHavingAll.get(true) ?? [], MAX_QUEUED_MODULES, async (step) => {
      const reply = await run(step, stored.get(digestOf(step)));
      if ("fault" in reply && reply.fault === "archive-gone") left.push(step);
      else finish(step, reply);
    });
    return toDownload(left, stored, settings, finish);
  }

  async function installFromServer(left: Step[]): Promise<void> {
    const byDigest = groupBy(left, digestOf);
    const archives = left.map(({ entry }) => entry.body.archive);
    const backlog = createBacklog();
    const packs = createPackWriter(settings.home, settings.maxStoreBytes);
    try {
      await source.download(archives, async (digest, bytes) => {
        const sharers = byDigest.get(digest) ?? [];
        if (typeof bytes === "string") {
          for (const step of sharers) finish(step, { fault: bytes });
          return;
        }
        packs.add(digest, bytes);
        const transfer = sharers.length === 1 ? [bytes.buffer] : undefined;
        for (const step of sharers) {
          await backlog.add(bytes.length, async () => finish(step, await run(step, bytes, transfer)));
        }
      });
    } finally {
      packs.finish();
      await backlog.drain();
    }
  }

  signal?.throwIfAborted();
  signal?.addEventListener("abort", stop);
  try {
    await installFromServer(await installWithoutServer());
    signal?.throwIfAborted();
  } finally {
    signal?.removeEventListener("abort", stop);
  }
}

/** A file that is locked or protected costs only its module. With a full disk there is no point in going on, so it throws. */
function writeFault(module: Module, cause: unknown): RestoreReply {
  const code = errorCode(cause);
  const detail = `Cannot write ${module.name}: ${errorMessage(cause)}`;
  if (code === undefined || cause instanceof LakeCacheError) throw cause;
  if (code === "out-of-memory") throw new LakeCacheError(code, errorMessage(cause), { cause });
  if (!["ENOSPC", "EDQUOT", "EFBIG"].includes(code)) return { fault: "cannot-write", detail };
  const hint =
    "Free some space (`lake-cache clean --all` empties the local store), then run the command again. The build folder is still usable.";
  throw new LakeCacheError("disk-full", detail, { cause, hint });
}

/** Downloads pause while this much waits for the workers. */
const MAX_QUEUED_BYTES = 16 * 1024 * 1024;
const MAX_QUEUED_MODULES = 1500;

/** Work that has arrived and is not yet written. `add` waits while there is too much, and throws once any has failed. */
function createBacklog() {
  const running = new Set<Promise<void>>();
  const failures: unknown[] = [];
  let waiting: (() => void)[] = [];
  let bytes = 0;
  const fullness = () => Math.max(bytes / MAX_QUEUED_BYTES, running.size / MAX_QUEUED_MODULES);

  return {
    async add(size: number, work: () => Promise<void>): Promise<void> {
      while (fullness() > 1 && failures.length === 0) await new Promise<void>((resolve) => waiting.push(resolve));
      if (failures.length > 0) throw failures[0];
      bytes += size;
      const job = work()
        .catch((error) => void failures.push(error))
        .then(() => {
          bytes -= size;
          running.delete(job);
          // Downloading in long spells costs this thread far less than waking for each free place.
          if (fullness() > 0.5 && failures.length === 0) return;
          for (const wake of waiting) wake();
          waiting = [];
        });
      running.add(job);
    },
    async drain(): Promise<void> {
      await Promise.all(running);
      if (failures.length > 0) throw failures[0];
    },
  };
}
