// Carries out the planners' steps: downloads, unpacks and writes at once, and records each build that it installs.

import { errorCode } from "../../protocol/support/error-code.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { type Incoming, traceDigest } from "../checkout/records.js";
import { dropInstalled } from "../model/build.js";
import type { BuildRecord } from "../model/record.js";
import { layoutOf } from "../model/target.js";
import { adoptedScopeOf, type Trust } from "../model/trust.js";
import type { Connection } from "../remote/connection.js";
import type { Arrived, Download } from "../remote/download-archives.js";
import { findFiles } from "../store/blobs.js";
import { methodFor } from "../store/links.js";
import type { LocalStore } from "../store/local-store.js";
import { dropDamagedPacks, readStoredArchive, type StoredCopy } from "../store/packs.js";
import { saveEntries } from "../store/saved-entries.js";
import { errorMessage, LakeCacheError } from "../support/errors.js";
import { groupBy } from "../support/group-by.js";
import { unboxed } from "../support/stamp.js";
import { createBacklog, MAX_QUEUED_TARGETS } from "./backlog.js";
import { findContested, watchForLake } from "./beside-lake.js";
import type { ArchiveContent, Codecs, InstallReply, InstallTask, Written } from "./codec.js";
import { keepBuilds } from "./keep.js";
import type { Planner, Step } from "./kinds.js";
import type { Run } from "./run.js";
import { archiveOf, findArchives, transfer } from "./transfer.js";

interface Context extends Run {
  codecs: Codecs;
  connection: Connection | undefined;
  trust: Trust;
}

/**
 * An archive may turn out to be unusable, or Lake may refuse a build, and a plan then has other steps. Later planners'
 * targets are made from earlier ones', so they wait for those unless no usable build is at stake.
 */
export async function carryOutPlans(planners: Planner[], context: Context): Promise<void> {
  const replaced = planners.flatMap((planner) => planner.steps().map(({ target }) => target));
  if (replaced.length === 0) return;
  for (const planner of planners) await keepBuilds(planner.listKeepable(replaced), context);
  const details: string[] = [];
  async function carryOut(planner: Planner): Promise<void> {
    for (let steps = planner.steps(); steps.length > 0; steps = planner.steps()) {
      await restore(
        planner,
        steps.map((step) => forPromotion(step, context.trust)),
        context,
        details,
      );
    }
  }
  do {
    const replacesUsable = planners.some((planner) => planner.steps().some((step) => step.replacesUsable));
    await mapInParallel(planners, replacesUsable ? 1 : planners.length, carryOut);
    // Lake can confirm a module only beside the libraries that it loads.
    for (const planner of planners) await planner.confirm();
  } while (planners.some((planner) => planner.steps().length > 0));
  if (details[0] !== undefined) context.options.onWarning?.(details[0]);
}

/** An entry may name only an archive that this client has seen decode, so nothing on disk stands in for it. */
function forPromotion(step: Step, trust: Trust): Step {
  return adoptedScopeOf(step.result.origin, trust) ? { ...step, outputsInPlace: undefined, mustUnpack: true } : step;
}

type Finish = (step: Step, reply: InstallReply) => void;

/** Whatever happens, nothing is being written when it returns. `details` gets the causes of failed writes. */
async function restore(planner: Planner, steps: Step[], context: Context, details: string[]): Promise<void> {
  const { connection, records, store, options, written, faults } = context;
  const outcomes: Parameters<Planner["settle"]>[0] = [];
  const isRepeat = written.size + faults.size > 0;

  function finish(step: Step, reply: InstallReply): void {
    if ("fault" in reply) {
      faults.set(step.target, reply.fault);
      if (reply.detail !== undefined) details.push(reply.detail);
      outcomes.push({ step });
    } else {
      const record = recordOf(step, reply);
      records.set(step.target, record);
      keepStats(step, reply, store);
      store.isGrown ||= reply.isStoreGrown;
      dropInstalled(step.result);
      written.add(step.target);
      faults.delete(step.target);
      outcomes.push({ step, record });
    }
    options.onProgress?.({
      phase: "restoring",
      done: outcomes.length,
      total: steps.length,
      bytes: connection?.bytes ?? 0,
    });
  }

  try {
    // A file that a checkout lets go of counts towards the store's cap from then on.
    store.isGrown ||= steps.some(({ target }) => records.find(target) !== undefined);
    // Half a swap would leave fewer usable builds than none, so those go only once all that replaces them is here.
    if (steps.some((step) => step.replacesUsable)) await storeArchives(steps, context, finish);
    for (const step of outcomes.length > 0 ? [] : findContested(planner, steps, context))
      finish(step, { fault: "lake-at-work" });
    if (outcomes.length > 0) return;
    const fromServer = steps.flatMap(({ result }) => (result.place === "server" ? result : []));
    if (connection !== undefined) saveEntries(store.home, connection.server, fromServer);
    const failures = records.announce(new Map(steps.map((step) => [step.target, incomingOf(step)])));
    const byFailure = groupBy(steps, ({ target }) => failures.has(target));
    for (const step of byFailure.get(true) ?? []) finish(step, writeFault(step, failures.get(step.target)));
    await install(planner, byFailure.get(false) ?? [], context, isRepeat, finish);
  } finally {
    // A write that broke off, or whose thread died, may have left some of its files.
    const ended = context.codecs.hasLostWorker()
      ? []
      : steps.filter(({ target }) => faults.get(target) !== "cannot-write");
    for (const { target } of ended) records.withdraw(target);
    planner.settle(outcomes);
  }
}

/** In the order of the layout, as a reading of the disk lists them. */
function filesOf({ target, result }: Step) {
  const { files } = result.build;
  const order = Object.keys(layoutOf(target, files).outputs);
  return files.toSorted((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind));
}

/** A new trace over old outputs is its uploader's claim as much as new outputs are, so it has that origin too. */
function incomingOf(step: Step): Incoming {
  const { build, origin } = step.result;
  const digest = filesOf(step)[0]?.sha256 ?? "";
  return { origin, digest, traceDigest: traceDigest(build.traces.trace ?? ""), ...step.provenance };
}

function recordOf(step: Step, written: Written): BuildRecord {
  const { result, outputsInPlace: old } = step;
  const keptStamps = old ? Object.entries(old.stamps).filter(([kind]) => kind in old.byteHashes) : [];
  const isArchiveKnown = result.place === "store" || written.isArchiveKnown;
  return {
    origin: result.origin,
    traceDigest: traceDigest(result.build.traces.trace ?? ""),
    verdict: result.place === "store" && result.build.onlyFor ? "unproven" : "sound",
    files: old?.files ?? filesOf(step),
    byteHashes: written.byteHashes,
    stamps: unboxed({ ...Object.fromEntries(keptStamps), ...written.stamps }),
    hashFiles: unboxed(written.hashFiles),
    readAt: old?.readAt ?? Date.now(),
    archive: old ? old.archive : isArchiveKnown ? result.build.archive : undefined,
    buildMs: result.build.buildMs,
    output: result.build.output,
    ...step.provenance,
  };
}

function keepStats({ target, result }: Step, reply: Written, { verified, sharingOf }: LocalStore): void {
  for (const [at, { kind, sha256 }] of result.build.files.entries()) {
    const stat = reply.verified[at];
    if (stat === undefined) continue;
    verified.set(sha256, stat);
    if (methodFor(sharingOf(target.package), kind) !== "copy") verified.shared.add(sha256);
  }
}

const statsOf = ({ result }: Step, { verified }: LocalStore) =>
  result.build.files.map(({ sha256 }) => verified.get(sha256));

/** A pack that claimed to have the archive of a step that the store could not serve is damaged. */
function dropClaims({ home }: LocalStore, claims: (StoredCopy[] | undefined)[]): void {
  dropDamagedPacks(
    home,
    claims.flatMap((copies) => copies?.map(({ pack }) => pack) ?? []),
  );
}

/** Brings the archives into the local store without writing a target. Only the steps that fail are finished. */
async function storeArchives(steps: Step[], { connection, store }: Context, finish: Finish): Promise<void> {
  const hasBlobs = (step: Step) =>
    !step.mustUnpack && findFiles(store.home, step.result.build.files, statsOf(step, store)).every(Boolean);
  const packed = steps.filter((step) => !step.outputsInPlace && !hasBlobs(step));
  const copiesOf = findArchives(store, packed);
  // Each is read, because a pack may be damaged.
  const lacking = packed.filter((step) => !readStoredArchive(archiveOf(step)?.digest ?? "", copiesOf(step)));
  dropClaims(store, lacking.map(copiesOf));
  await transfer(lacking, {
    connection,
    store,
    maxBytes: Infinity,
    receive(sharers, download) {
      if (isFailure(download)) for (const step of sharers) finish(step, downloadFault(step, download));
    },
  });
}

async function install(
  planner: Planner,
  steps: Step[],
  context: Context,
  isRepeat: boolean,
  finish: Finish,
): Promise<void> {
  const { connection, codecs, store } = context;
  const { signal } = context.options;
  // After Ctrl-C, a full disk or the start of another Lake, only the targets that the workers hold are finished.
  const failure = new AbortController();
  const stop = () => failure.abort(signal?.reason);
  failure.signal.addEventListener("abort", () => codecs.dropWaiting(failure.signal.reason));

  async function run(step: Step, content: ArchiveContent = [], moved?: ArrayBuffer[]) {
    failure.signal.throwIfAborted();
    const { target, result, outputsInPlace: old } = step;
    const [{ files, traces }, archive] = [result.build, archiveOf(step)];
    const task: InstallTask = {
      layout: layoutOf(target, [...files, ...(context.records.find(target)?.files ?? [])]),
      files,
      traces,
      isRepeat,
      isExecutable: step.isExecutable ?? false,
      unlessTouched: planner.touchOf(target),
      mustUnpack: step.mustUnpack,
      archive: archive && { digest: archive.digest, content },
      inPlace: old && { byteHashes: old.byteHashes, lean: old.facts?.header?.version ?? "" },
      sharing: store.sharingOf(target.package),
      verified: statsOf(step, store),
    };
    try {
      return await codecs.install(target.kind, task, moved);
    } catch (error) {
      failure.signal.throwIfAborted();
      try {
        return writeFault(step, error);
      } catch (fatal) {
        failure.abort(fatal);
        throw fatal;
      }
    }
  }

  /** Returns those that need a download. */
  async function installFromStore(): Promise<Step[]> {
    const copiesOf = findArchives(store, steps);
    const isHere = (step: Step) =>
      Boolean(step.outputsInPlace ?? copiesOf(step)) ||
      (!step.mustUnpack && store.verified.hasAll(step.result.build.files));
    const byPresence = groupBy(steps, isHere);
    const left = byPresence.get(false) ?? [];
    await mapInParallel(byPresence.get(true) ?? [], MAX_QUEUED_TARGETS, async (step) => {
      const reply = await run(step, copiesOf(step));
      if ("fault" in reply && reply.fault === "archive-gone") left.push(step);
      else finish(step, reply);
    });
    dropClaims(store, left.map(copiesOf));
    return left;
  }

  async function installFromServer(left: Step[]): Promise<void> {
    const backlog = createBacklog();
    await transfer(left, {
      connection,
      store,
      maxBytes: store.maxStoreBytes,
      async receive(sharers, download) {
        for (const step of sharers) {
          if (isFailure(download)) finish(step, downloadFault(step, download));
          else if (download instanceof Uint8Array) {
            const moved = sharers.length === 1 ? [download.buffer] : undefined;
            await backlog.add(download.length, async () => finish(step, await run(step, download, moved)));
          } else finish(step, await run(step, download));
        }
      },
    }).finally(backlog.drain);
  }

  signal?.throwIfAborted();
  signal?.addEventListener("abort", stop);
  const stopWatching = watchForLake(planner, steps, context, (error) => failure.abort(error));
  try {
    await installFromServer(await installFromStore());
    signal?.throwIfAborted();
  } finally {
    stopWatching();
    signal?.removeEventListener("abort", stop);
  }
}

const isFailure = (download: Download) => typeof download === "string" || download instanceof Error;

function downloadFault(step: Step, failure: Exclude<Download, Arrived>): InstallReply {
  return typeof failure === "string" ? { fault: failure } : writeFault(step, failure);
}

/** A locked or protected file costs only its target. So does a full disk if that may be huge; otherwise it throws. */
function writeFault({ target }: Step, cause: unknown): InstallReply {
  const code = errorCode(cause);
  const detail = `Cannot write ${target.name}: ${errorMessage(cause)}`;
  if (code === undefined || cause instanceof LakeCacheError) throw cause;
  if (code === "out-of-memory") throw new LakeCacheError(code, errorMessage(cause), { cause });
  if (!["ENOSPC", "EDQUOT", "EFBIG"].includes(code)) {
    return {
      fault: "cannot-write",
      detail: `${detail}. Check the permissions, and close any program that has the file open.`,
    };
  }
  const hint =
    "Free some space (`lake-cache clean --all` empties the local store), then run the command again. The build folder is still usable.";
  if (target.kind.mayBeHuge) return { fault: "cannot-write", detail: `${detail}. ${hint}` };
  throw new LakeCacheError("disk-full", detail, { cause, hint });
}
