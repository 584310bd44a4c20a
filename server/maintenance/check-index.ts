import type { Background } from "../background.js";
import type { Core } from "../core.js";
import { endsWithin } from "../ends-within.js";
import { SERVER_PARTITION } from "../journal/tables.js";
import { removeRevived } from "./remove-revived.js";

/** For a commit whose writer died before it told the index, and for an index that was lost while nobody asked. */
const CHECK_MS = 30_000;
/** A rebuild that takes longer goes on beside requests. */
const PATIENCE_MS = 5000;

/**
 * Brings the index up to the blob store, now and at intervals. Nothing works without the server's own partition, so
 * this waits for it and fails with it. A cache that is slow or damaged holds up no other.
 */
export async function keepIndexChecked(core: Core, { every, onStop, stopping }: Background): Promise<void> {
  const underWay = new Set<string>();

  async function checkCache(cache: string): Promise<void> {
    if (underWay.has(cache)) return;
    underWay.add(cache);
    try {
      await core.ledger.partition(cache).catchUp();
      await core.lastUse.began(cache);
      await removeRevived(core, cache, stopping);
    } catch (error) {
      if (!stopping.aborted) core.reportFailure(error, `a check of the index of ${cache}`);
    } finally {
      underWay.delete(cache);
    }
  }

  async function checkAll(): Promise<void> {
    await core.ledger.partition(SERVER_PARTITION).catchUp();
    await core.lastUse.began(SERVER_PARTITION);
    const checks = Promise.all([...(await core.caches.all()).keys()].map(checkCache));
    await endsWithin(checks, PATIENCE_MS);
  }

  onStop("the end of rebuilds", core.ledger.close);
  await checkAll();
  every(CHECK_MS, "a check of the index", checkAll);
}
