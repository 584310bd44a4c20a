import { formatSize } from "../../protocol/quantities.js";
import type { Core } from "../core.js";
import { SERVER_PARTITION } from "../journal/tables.js";
import { removeRevived } from "./remove-revived.js";

export interface Rebuilt {
  cache: string;
  entries: number;
  bytes: number;
}

/** Makes the whole index anew from the blob store, and says what each cache holds. One that fails stops no other. */
export async function rebuildIndex(core: Core): Promise<Rebuilt[]> {
  const { ledger, caches } = core;
  await ledger.partition(SERVER_PARTITION).rebuild();
  const rebuilt: Rebuilt[] = [];
  const failures: unknown[] = [];
  for (const [cache, settings] of await caches.all()) {
    try {
      await ledger.partition(cache).rebuild();
      await removeRevived(core, cache);
      const { entries, storedBytes } = await caches.describe(cache, settings);
      rebuilt.push({ cache, entries, bytes: storedBytes });
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
  return rebuilt;
}

export function describeRebuilt({ cache, entries, bytes }: Rebuilt): string {
  return `${cache}: ${entries} entries, ${formatSize(bytes)}`;
}
