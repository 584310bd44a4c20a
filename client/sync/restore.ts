import type { EntryBody } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { outputStems } from "../lake/outputs.js";
import type { Module } from "../lake/workspace.js";
import type { Settings } from "../settings/settings.js";
import { createPackWriter, findStoredArchives } from "../store/packs.js";
import { errorMessage, LakeCacheError } from "../support/errors.js";
import { groupBy } from "../support/group-by.js";
import type { Pool } from "../support/pool.js";
import type { EntrySource } from "./entry-source.js";
import type { RestoreReply, RestoreTask } from "./restore-worker.js";

export type RestorePool = Pool<RestoreTask, RestoreReply>;

export interface Restoration {
  module: Module;
  entry: EntryBody;
  /** Whether its outputs are on disk already, under another trace. */
  outputsInPlace: boolean;
  /** Whether this run has tried to write the module before. */
  isRepeat: boolean;
  /** Called as it ends, unless the whole run fails first. */
  done(reply: RestoreReply): void;
}

/** Downloads, unpacks and writes at once. Whatever happens, nothing is being written when it returns. */
export async function restoreModules(
  restorations: Restoration[],
  source: EntrySource,
  pool: RestorePool,
  { home, maxStoreBytes }: Settings,
  signal: AbortSignal | undefined,
): Promise<void> {
  // After Ctrl-C or a full disk, only the modules that the workers hold are finished.
  const failure = new AbortController();
  const stop = () => failure.abort(signal?.reason);
  failure.signal.addEventListener("abort", () => pool.dropWaiting(failure.signal.reason));

  async function run(restoration: Restoration, archive?: RestoreTask["archive"], transfer?: ArrayBuffer[]) {
    failure.signal.throwIfAborted();
    try {
      return await pool.run(taskOf(restoration, archive), transfer);
    } catch (error) {
      const fatal = fatalError(restoration.module, error);
      if (fatal !== undefined) failure.abort(fatal);
      failure.signal.throwIfAborted();
      return { fault: "cannot-write", detail: cannotWrite(restoration.module, error) } as const;
    }
  }

  /** Returns those that need a download. */
  async function restoreWithoutServer(): Promise<Restoration[]> {
    const digests = restorations.filter((it) => !it.outputsInPlace).map(({ entry }) => entry.archive.digest);
    const stored = findStoredArchives(home, digests);
    const byHavingAll = groupBy(restorations, (it) => it.outputsInPlace || stored.has(it.entry.archive.digest));
    const left = byHavingAll.get(false) ?? [];
    await mapInParallel(byHavingAll.get(true) ?? [], MAX_QUEUED_MODULES, async (restoration) => {
      const { digest } = restoration.entry.archive;
      const archive = restoration.outputsInPlace ? undefined : { digest, copies: stored.get(digest) };
      const reply = await run(restoration, archive);
      if ("fault" in reply && reply.fault === "archive-gone") left.push(restoration);
      else restoration.done(reply);
    });
    return left;
  }

  async function restoreFromServer(left: Restoration[]): Promise<void> {
    const byDigest = groupBy(left, ({ entry }) => entry.archive.digest);
    const archives = left.map(({ entry }) => entry.archive);
    const backlog = createBacklog();
    const packs = createPackWriter(home, maxStoreBytes);
    try {
      await source.download(archives, async (digest, bytes) => {
        const sharers = byDigest.get(digest) ?? [];
        if (typeof bytes === "string") {
          for (const restoration of sharers) restoration.done({ fault: bytes });
          return;
        }
        packs.add(digest, bytes);
        const transfer = sharers.length === 1 ? [bytes.buffer] : undefined;
        for (const restoration of sharers) {
          await backlog.add(bytes.length, async () => restoration.done(await run(restoration, { bytes }, transfer)));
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
    await restoreFromServer(await restoreWithoutServer());
    signal?.throwIfAborted();
  } finally {
    signal?.removeEventListener("abort", stop);
  }
}

function taskOf({ module, entry, isRepeat }: Restoration, archive: RestoreTask["archive"]): RestoreTask {
  const files = entry.files.map(({ kind, size }) => ({ kind, size }));
  const untracedInputAt = module.untracedInput?.modifiedMs;
  return { stems: outputStems(module), files, traces: entry.traces, untracedInputAt, isRepeat, archive };
}

const cannotWrite = (module: Module, cause: unknown) => `Cannot write ${module.name}: ${errorMessage(cause)}`;

/** A file that is locked or protected costs only its module. With a full disk, there is no point in going on. */
function fatalError(module: Module, cause: unknown): unknown {
  const code = errorCode(cause);
  if (code === undefined) return cause;
  if (code === "out-of-memory") return new LakeCacheError(code, errorMessage(cause), { cause });
  if (!["ENOSPC", "EDQUOT", "EFBIG"].includes(code)) return undefined;
  const hint =
    "Free some space (`lake-cache clean --all` empties the local store), then run the command again. The build folder is still usable.";
  return new LakeCacheError("disk-full", cannotWrite(module, cause), { cause, hint });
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
