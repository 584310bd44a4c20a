// An eviction reads a cache's whole journal and lists its blobs, which takes minutes for a large one. So each leaves a
// note in the index, from which the schedule can tell in a few reads whether another could find enough to be worth it.
import { isDeepStrictEqual } from "node:util";
import type { CacheLimits } from "../cache/caches.js";
import { quotaFill, untrustedAmounts } from "../cache/quota.js";
import { readTotals, sumOf } from "../cache/totals.js";
import type { Core } from "../core.js";
import { isStoreFull } from "../stores/store-error.js";
import { UNTRUSTED_FILL } from "./plan-removal.js";

const [TABLE, ROW] = ["eviction", "last"];
/** Only an eviction finds lost and abandoned blobs, and writes the journal's pages anew. */
const LONGEST_PAUSE_SECONDS = 24 * 60 * 60;
/** By how much an item may outstay an idle age. The default for untrusted scopes, a week, gives a day. */
const IDLE_SLACK = 1 / 7;

interface LastEviction {
  startedAt: number;
  /** The commit that it planned from. */
  sequence: number;
  limits: CacheLimits;
}

export async function noteEviction({ stores }: Core, cache: string, eviction: LastEviction): Promise<void> {
  await stores.index.write(cache, [[TABLE, ROW, JSON.stringify(eviction)]]).catch((error) => {
    // Without the note, the next eviction only comes sooner.
    if (!isStoreFull(error)) throw error;
  });
}

async function readLastEviction({ stores }: Core, cache: string): Promise<LastEviction | undefined> {
  const [text] = (await stores.index.read(cache, TABLE, [ROW])).rows;
  return text === undefined ? undefined : JSON.parse(text);
}

export async function isEvictionDue(core: Core, cache: string): Promise<boolean> {
  const [last, limits] = await Promise.all([readLastEviction(core, cache), core.caches.limits(cache)]);
  if (last === undefined || !isDeepStrictEqual(last.limits, limits)) return true;
  const slacks = [limits.maxIdle, limits.untrustedMaxIdle].filter((age) => age > 0).map((age) => age * IDLE_SLACK);
  // The clock may have been set back.
  const pausedMs = Math.abs(Date.now() - last.startedAt);
  return pausedMs >= 1000 * Math.min(LONGEST_PAUSE_SECONDS, ...slacks) || needsTrimming(core, cache);
}

/** Whether the cache is over a cap. Pins may keep it so, and then it counts only once something has changed. */
export async function needsTrimming(core: Core, cache: string): Promise<boolean> {
  const partition = core.ledger.partition(cache);
  const [totals, limits] = await Promise.all([readTotals(partition), core.caches.limits(cache)]);
  const isOverCap =
    (limits.maxBytes > 0 && sumOf(totals.trusted, "bytes") > limits.maxBytes) ||
    quotaFill(untrustedAmounts(totals), limits.untrustedMaxBytes) > UNTRUSTED_FILL.trimAbove;
  if (!isOverCap) return false;
  const last = await readLastEviction(core, cache);
  return last?.sequence !== (await partition.lastCommit()) || !isDeepStrictEqual(last.limits, limits);
}
