import type { EntryBody } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { errorMessage, LakeCacheError } from "../errors.js";
import { groupBy } from "../group-by.js";
import type { Module } from "../lake/model.js";
import { outputStems } from "../lake/outputs.js";
import type { Settings } from "../settings/resolve-settings.js";
import { hasStoredArchive } from "../store/archives.js";
import type { Pool } from "../workers/pool.js";
import type { EntrySource } from "./entry-source.js";
import type { RestoreReply, RestoreTask } from "./restore-worker.js";

export type RestorePool = Pool<RestoreTask, RestoreReply>;

export interface Restoration {
  module: Module;
  entry: EntryBody;
  /** Whether its outputs are on disk already, under another trace. */
  outputsInPlace: boolean;
  /** Called as it ends, unless the whole run fails first. */
  done(reply: RestoreReply): void;
}

/** Downloads pause while this much waits for the workers. */
const MAX_QUEUED_BYTES = 32 * 1024 * 1024;
const MAX_QUEUED_MODULES = 1500;

/** Downloads, unpacks and writes at once. Whatever happens, nothing is being written when it returns. */
export async function restoreModules(
  restorations: Restoration[],
  source: EntrySource,
  pool: RestorePool,
  { home, maxStoreBytes }: Settings,
  signal: AbortSignal | undefined,
): Promise<void> {
  async function run({ module, entry }: Restoration, archive?: RestoreTask["archive"], transfer?: ArrayBuffer[]) {
    signal?.throwIfAborted();
    const { traces } = entry;
    const files = entry.files.map(({ kind, size }) => ({ kind, size }));
    const untracedInputAt = module.untracedInput?.modifiedMs;
    try {
      return await pool.run({ stems: outputStems(module), files, traces, untracedInputAt, archive }, transfer);
    } catch (error) {
      return writeFault(module, error);
    }
  }

  /** Returns those that need a download. */
  async function restoreWithoutServer(): Promise<Restoration[]> {
    const byHavingAll = groupBy(
      restorations,
      (it) => it.outputsInPlace || hasStoredArchive(home, it.entry.archive.digest),
    );
    const left = byHavingAll.get(false) ?? [];
    await mapInParallel(byHavingAll.get(true) ?? [], MAX_QUEUED_MODULES, async (restoration) => {
      const { digest } = restoration.entry.archive;
      const reply = await run(restoration, restoration.outputsInPlace ? undefined : { home, digest });
      if ("fault" in reply && reply.fault === "archive-gone") left.push(restoration);
      else restoration.done(reply);
    });
    return left;
  }

  async function restoreFromServer(left: Restoration[]): Promise<void> {
    const byDigest = groupBy(left, ({ entry }) => entry.archive.digest);
    const archives = left.map(({ entry }) => entry.archive);
    const backlog = createBacklog();
    let keptBytes = 0;
    try {
      await source.download(archives, async (digest, bytes) => {
        const sharers = byDigest.get(digest) ?? [];
        if (typeof bytes === "string") {
          for (const restoration of sharers) restoration.done({ fault: bytes });
          return;
        }
        keptBytes += bytes.length;
        const archive = { home, digest, bytes, keep: keptBytes <= maxStoreBytes };
        const transfer = sharers.length === 1 ? [bytes.buffer] : undefined;
        for (const restoration of sharers) {
          await backlog.add(bytes.length, async () => restoration.done(await run(restoration, archive, transfer)));
        }
      });
    } finally {
      await backlog.drain();
    }
  }

  await restoreFromServer(await restoreWithoutServer());
}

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

/** A file that is locked or protected costs its module. With a full disk, there is no point in going on. */
function writeFault(module: Module, cause: unknown): RestoreReply {
  const code = errorCode(cause);
  const detail = `Cannot write ${module.name}: ${errorMessage(cause)}`;
  if (code === undefined) throw cause;
  if (code === "out-of-memory") throw new LakeCacheError(code, errorMessage(cause), { cause });
  if (!["ENOSPC", "EDQUOT", "EFBIG"].includes(code)) return { fault: "cannot-write", detail };
  const hint =
    "Free some space (`lake-cache clean --all` empties the local store), then run the command again. The build folder is still usable.";
  throw new LakeCacheError("disk-full", detail, { cause, hint });
}
