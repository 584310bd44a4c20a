import type { Core } from "../core.js";
import { SERVER_PARTITION } from "../journal/tables.js";
import { ABANDONED_BLOB_MS, type Collected, type CollectOptions, collectGarbage } from "./collect-garbage.js";
import { isEvictionDue } from "./last-eviction.js";
import { tidyJournal } from "./tidy-journal.js";

interface Options extends CollectOptions {
  /** Leave alone the caches for which no eviction is due. */
  onlyIfDue?: boolean;
}

/** Collects every cache, even if one fails, and then tidies what belongs to none. */
export async function collectAll(core: Core, options: Options = {}) {
  const { dryRun, now = Date.now() } = options;
  await core.ledger.partition(SERVER_PARTITION).catchUp();
  const caches: Collected[] = [];
  const failed: string[] = [];
  for (const cache of (await core.caches.all()).keys()) {
    // If the index cannot say, the eviction mends it or reports why not.
    if (options.onlyIfDue && !(await isEvictionDue(core, cache).catch(() => true))) {
      core.events.emit("collection", { cache, result: "skipped" });
      continue;
    }
    const collected = await collectAndReport(core, cache, options);
    if (collected) caches.push(collected);
    else failed.push(cache);
  }
  if (!dryRun) {
    await core.stores.blobs.discardUnfinished(now - ABANDONED_BLOB_MS);
    await tidyJournal(core, SERVER_PARTITION, now).catch((error) => {
      core.reportFailure(error, "the compaction of tokens and settings");
      failed.push(SERVER_PARTITION);
    });
  }
  return { caches, failed };
}

/** Undefined if it failed. */
export async function collectAndReport(core: Core, cache: string, options: CollectOptions) {
  try {
    const collected = await collectGarbage(core, cache, options);
    core.events.emit("collection", { cache, result: "done" });
    if (!options.dryRun && collected.bytes > 0) core.log.info(collected, "evicted");
    return collected;
  } catch (error) {
    options.signal?.throwIfAborted();
    core.events.emit("collection", { cache, result: "failed" });
    core.reportFailure(error, `eviction from ${cache}`);
    return undefined;
  }
}
