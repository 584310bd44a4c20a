// Counting a full cache takes longer than a request should. So a count runs apart from the request that started it, and
// its result is kept in the index, where every replica finds it. Losing it costs another count.
import pLimit from "p-limit";
import type { Usage } from "../../protocol/admin-api.js";
import type { Core } from "../core.js";
import { endsWithin } from "../ends-within.js";
import { isStoreFull } from "../stores/store-error.js";
import { countUsage } from "./count-usage.js";
import { correctScopes } from "./scopes.js";

export const USAGE_TABLE = "status-usage";
const ROW = "last";
/** A changed cache is counted again only after this long for each entry and object, so that counting stays cheap. */
const REST_MS_PER_ITEM = 0.5;

interface Counted {
  usage: Usage;
  /** The last commit that it saw. */
  sequence: number;
}

export function createUsage(core: Core, stopping: AbortSignal) {
  const { index } = core.stores;
  const oneAtATime = pLimit(1);
  /** A count that failed stays until a reader has been told. */
  const counts = new Map<string, Promise<void>>();
  /** A full index refuses the result, just when an operator needs it most. */
  const unsaved = new Map<string, Counted>();

  async function count(cache: string): Promise<void> {
    const { usage, sequence, scopes, hasEveryScope } = await countUsage(core, cache, stopping);
    try {
      await correctScopes(index, cache, { scopes, hasEveryScope, countedAt: usage.countedAt });
      await index.write(cache, [[USAGE_TABLE, ROW, JSON.stringify({ usage, sequence } satisfies Counted)]]);
      unsaved.delete(cache);
    } catch (error) {
      if (!isStoreFull(error)) throw error;
      unsaved.set(cache, { usage, sequence });
    }
    counts.delete(cache);
  }

  async function lastCount(cache: string): Promise<Counted | undefined> {
    const [text] = (await index.read(cache, USAGE_TABLE, [ROW])).rows;
    return unsaved.get(cache) ?? (text === undefined ? undefined : JSON.parse(text));
  }

  async function isDue(cache: string, { usage, sequence }: Counted): Promise<boolean> {
    const hasRested = Date.now() >= usage.countedAt + REST_MS_PER_ITEM * (usage.entries + usage.objects);
    return hasRested && sequence !== (await core.ledger.partition(cache).lastCommit());
  }

  return {
    wasCounted: async (cache: string) => (await lastCount(cache)) !== undefined,

    /** Starts a count if one is due, and waits a while for it. After that, gives the count before it. */
    async read(cache: string, patienceMs: number): Promise<{ usage?: Usage; counting: boolean }> {
      const last = await lastCount(cache);
      if (last !== undefined && !(await isDue(cache, last))) return { usage: last.usage, counting: false };
      const running = counts.get(cache) ?? oneAtATime(count, cache);
      counts.set(cache, running);
      running.catch(() => {});
      try {
        if (!(await endsWithin(running, patienceMs))) return { usage: last?.usage, counting: true };
      } catch (error) {
        counts.delete(cache);
        throw error;
      }
      return { usage: (await lastCount(cache))?.usage, counting: false };
    },

    /** Once `stopping` is aborted, the counts end at their next page. */
    async stopped(): Promise<void> {
      await Promise.allSettled(counts.values());
    },
  };
}
