// A cache is deleted by one commit, after which no request reaches it. That commit leaves a mark, and whichever replica
// finds the mark removes what the cache held. The journal stays, compacted to nothing: replicas rely on its numbering.
import type { DeleteCacheReply } from "../../protocol/admin-api.js";
import { DEFAULT_CACHE } from "../../protocol/names.js";
import { endRightsTo } from "../access/tokens.js";
import type { Background } from "../background.js";
import { writeSettings } from "../cache/caches.js";
import { forgetOrigins, listOrigins } from "../cache/origins.js";
import { listPins, removePin } from "../cache/pins.js";
import { forgetRevocations } from "../cache/revocations.js";
import { itemsIn, parseTotals, readTotals, readTotalsIfReady, totalOf } from "../cache/totals.js";
import type { Core } from "../core.js";
import { endsWithin } from "../ends-within.js";
import { ApiError } from "../errors.js";
import { PageDamaged } from "../journal/page.js";
import { SERVER_PARTITION } from "../journal/tables.js";
import { ABANDONED_BLOB_MS, collectGarbage } from "../maintenance/collect-garbage.js";
import { newPurgeState, purge } from "../maintenance/purge.js";
import { compactJournal } from "../maintenance/tidy-journal.js";
import { verifyCache } from "../maintenance/verify-cache.js";
import { forgetActivity } from "../status/forget-activity.js";

/** Marks are rows of the server's settings, and hold the time of the deletion. */
const MARK = "deleted ";
/** An upload that began before the deletion may end an hour after it, and leave a blob that eviction takes a day later. */
const MARK_LIFETIME_MS = ABANDONED_BLOB_MS + 2 * 60 * 60_000;
const TICK_MS = 60_000;
const SWEEP_INTERVAL_MS = 10 * 60_000;
const PATIENCE_MS = 10_000;

export function createDeletion(core: Core, { every, onStop, stopping }: Background) {
  const marks = core.ledger.table<number>("settings");
  /** By cache, those under way on this replica. */
  const sweeps = new Map<string, Promise<void>>();
  onStop("the end of deletions", async () => void (await Promise.all(sweeps.values())));

  async function holdsAnything(cache: string): Promise<boolean> {
    const partition = core.ledger.partition(cache);
    if ((await listPins(partition)).length + itemsIn(await readTotals(partition)) > 0) return true;
    const tables = await Promise.all((["withdrawals", "revocations", "origins"] as const).map(partition.readAll));
    return tables.some((rows) => rows.size > 0);
  }

  async function sweep(cache: string, deletedAt: number): Promise<void> {
    // Taken before the check, so that nothing of a cache that is created again meanwhile is this old.
    const until = Date.now();
    if ((await core.caches.settings(cache)) !== undefined) return dropMark(cache, deletedAt);
    try {
      await empty(cache, until);
    } catch (error) {
      // `verify --repair` does not reach a deleted cache, and nobody needs its lost pages, so they are given up here.
      if (!isLostPage(error)) throw error;
      await verifyCache(core, cache, { repair: true });
      await empty(cache, until);
    }
    if (until < deletedAt + MARK_LIFETIME_MS) return;
    await collectGarbage(core, cache, { signal: stopping });
    await dropMark(cache, deletedAt);
  }

  async function empty(cache: string, until: number): Promise<void> {
    const partition = core.ledger.partition(cache);
    await partition.catchUp();
    await forgetActivity(core.stores.index, cache);
    if (await holdsAnything(cache)) {
      const origins = (await listOrigins(partition)).filter(([, { writtenAt }]) => writtenAt <= until);
      await purge(core, cache, { until, revoke: false }, newPurgeState(), stopping);
      await forgetOrigins(partition, origins);
      for (const pin of await listPins(partition)) if (pin.createdAt <= until) await removePin(partition, pin.name);
      // Another replica's sweep may have freed the name meanwhile.
      if ((await core.caches.settings(cache)) === undefined) await forgetRevocations(partition);
    }
    if ((await partition.journal.list("commits")).length > 0) await compactJournal(partition);
  }

  async function dropMark(cache: string, deletedAt: number): Promise<void> {
    await marks.update(MARK + cache, (current) => (current === deletedAt ? undefined : current));
  }

  /** Joins this replica's sweep of the cache, or starts one. It never rejects. */
  function startSweep(cache: string, deletedAt: number): Promise<void> {
    const sweeping =
      sweeps.get(cache) ??
      sweep(cache, deletedAt)
        .catch((error) => void (stopping.aborted || core.reportFailure(error, `the deletion of ${cache}`)))
        .finally(() => sweeps.delete(cache));
    sweeps.set(cache, sweeping);
    return sweeping;
  }

  /** Whether the cache is empty after a short wait. The sweep goes on either way. */
  async function emptySoon(cache: string, deletedAt: number): Promise<boolean> {
    // Spares the other replicas a second sweep beside this one.
    await core.stores.index.claim(`delete-${cache}`, SWEEP_INTERVAL_MS).catch(() => {});
    return (await endsWithin(startSweep(cache, deletedAt), PATIENCE_MS)) && !(await holdsAnything(cache));
  }

  every(TICK_MS, "the removal of deleted caches", async () => {
    for (const [row, deletedAt] of await marks.all()) {
      const cache = row.slice(MARK.length);
      const isOurs = row.startsWith(MARK) && (await core.stores.index.claim(`delete-${cache}`, SWEEP_INTERVAL_MS));
      if (isOurs) await startSweep(cache, deletedAt);
    }
  });

  return {
    async deleteCache(cache: string): Promise<Omit<DeleteCacheReply, "oidcRules">> {
      if (cache === DEFAULT_CACHE) {
        throw new ApiError(400, "invalid_request", `The cache ${DEFAULT_CACHE} always exists.`, {
          hint: "To empty it, run `lake-cache purge --until 0s`.",
        });
      }
      const totals = (await readTotalsIfReady(core.ledger.partition(cache))) ?? parseTotals(undefined);
      const deletedAt = Date.now();
      const tokens = await core.ledger.partition(SERVER_PARTITION).transact(async (transaction) => {
        await writeSettings(transaction, cache, undefined);
        transaction.set("settings", MARK + cache, String(deletedAt));
        return endRightsTo(transaction, cache);
      });
      const finished = await emptySoon(cache, deletedAt);
      return { entries: totalOf(totals, "entries"), storedBytes: totalOf(totals, "bytes"), finished, tokens };
    },

    /** A new cache must not inherit the builds of a deleted one, which other people could read and write. */
    async prepareToCreate(cache: string): Promise<void> {
      const deletedAt = await marks.get(MARK + cache);
      if (deletedAt === undefined || (await core.caches.settings(cache)) !== undefined) return;
      // The replica that claimed the sweep may have died, and whoever wants the name need not wait for its claim to lapse.
      if ((await holdsAnything(cache)) && !(await emptySoon(cache, deletedAt))) {
        throw new ApiError(409, "cache_being_deleted", `The deleted cache ${cache} is still being emptied.`, {
          hint: "Try again in a few minutes, or choose another name.",
        });
      }
      await forgetActivity(core.stores.index, cache);
    },
  };
}

function isLostPage(error: unknown): boolean {
  return error instanceof PageDamaged || (error instanceof ApiError && error.code === "journal_damaged");
}
