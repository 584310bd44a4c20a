import type { Background } from "../background.js";
import type { Core } from "../core.js";
import { isRebuilding } from "../journal/ledger.js";
import { collectAll, collectAndReport } from "./collect-all.js";
import { needsTrimming } from "./last-eviction.js";
import { compactJournal } from "./tidy-journal.js";

const LONG_JOURNAL = { commits: 2000, bytes: 64 * 1024 * 1024 };
const TICK_MS = 30_000;
/** The least time between extra runs for a cache that is over its cap. */
const EARLY_RUN_MS = 5 * 60_000;

/** In each interval, one replica evicts from the caches that are due, and sooner from one that is over its cap. */
export function scheduleEviction(core: Core, { every, stopping: signal }: Background, intervalSeconds: number): void {
  const interval = intervalSeconds * 1000;
  if (interval === 0) return;
  const { index } = core.stores;
  const listedAt = new Map<string, number>();

  /** Replacing entries adds to the journal and not to the totals, so no cap bounds it. */
  async function hasLongJournal(cache: string): Promise<boolean> {
    const { lastCommit, journal } = core.ledger.partition(cache);
    const sequence = await lastCommit();
    if (listedAt.get(cache) === sequence) return false;
    listedAt.set(cache, sequence);
    const commits = await journal.list("commits");
    return (
      commits.length > LONG_JOURNAL.commits || commits.reduce((sum, { size }) => sum + size, 0) > LONG_JOURNAL.bytes
    );
  }

  async function attendTo(cache: string): Promise<void> {
    if ((await needsTrimming(core, cache)) && (await index.claim(`gc-${cache}`, EARLY_RUN_MS))) {
      await collectAndReport(core, cache, { signal });
    }
    if ((await hasLongJournal(cache)) && (await index.claim(`compact-${cache}`, EARLY_RUN_MS))) {
      await compactJournal(core.ledger.partition(cache));
    }
  }

  every(Math.min(interval, TICK_MS), "scheduled eviction", async () => {
    if (await index.claim("gc", interval)) {
      await collectAll(core, { signal, onlyIfDue: true });
      return;
    }
    for (const cache of (await core.caches.all()).keys()) {
      await attendTo(cache).catch((error) => {
        signal.throwIfAborted();
        if (!isRebuilding(error)) core.reportFailure(error, `scheduled eviction from ${cache}`);
      });
    }
  });
}
