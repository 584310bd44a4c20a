import { inChunks } from "../../protocol/support/in-chunks.js";
import { coalesce } from "../coalesce.js";
import type { Change, IndexStore } from "../stores/index-store.js";
import { isStoreFull } from "../stores/store-error.js";

const TABLE = "last-use";
/** No entry or object has this key: theirs all have a slash. */
const BEGAN_ROW = "began";
const ROWS_PER_CALL = 5000;

export type LastUse = ReturnType<typeof createLastUse>;

/** When each row of entries, object of a stock protocol, and token was last wanted. It lives in the index alone. */
export function createLastUse(index: IndexStore) {
  const unwritten = new Map<string, Map<string, number>>();

  async function write(cache: string, changes: Change[]): Promise<void> {
    try {
      for (const chunk of inChunks(changes, ROWS_PER_CALL)) await index.write(cache, chunk);
    } catch (error) {
      // These times may be lost, and must not hold up the eviction that would make room.
      if (!isStoreFull(error)) throw error;
    }
  }

  return {
    /** Costs no write until the next `flush`. */
    note(cache: string, rows: readonly string[]): void {
      const times = unwritten.get(cache) ?? new Map<string, number>();
      unwritten.set(cache, times);
      const now = Date.now();
      for (const row of rows) times.set(row, now);
    },

    /** Once this resolves, every use noted before the call can be read. */
    flush: coalesce(async () => {
      for (const [cache, times] of [...unwritten]) {
        unwritten.delete(cache);
        await write(
          cache,
          [...times].map(([row, time]) => [TABLE, row, String(time)]),
        );
      }
    }),

    /** 0 for a row with no use on record. */
    async read(cache: string, rows: readonly string[]): Promise<number[]> {
      const times: number[] = [];
      for (const chunk of inChunks(rows, ROWS_PER_CALL)) {
        for (const time of (await index.read(cache, TABLE, chunk)).rows) times.push(Number(time ?? 0));
      }
      return times;
    },

    /** Since when uses are on record. Anything may have been used just before then, and that use lost. */
    async began(cache: string): Promise<number> {
      const [recorded] = (await index.read(cache, TABLE, [BEGAN_ROW])).rows;
      if (recorded !== undefined) return Number(recorded);
      const now = Date.now();
      await write(cache, [[TABLE, BEGAN_ROW, String(now)]]);
      return now;
    },

    forget: (cache: string, rows: readonly string[]) =>
      write(
        cache,
        rows.map((row) => [TABLE, row, null]),
      ),
  };
}
