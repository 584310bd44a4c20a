import type { Change, IndexStore } from "../stores/index-store.js";
import { writeInChunks } from "../stores/write-in-chunks.js";
import { HISTORY_TABLES } from "./history-rows.js";
import { SCOPES_TABLE } from "./scopes.js";
import { USAGE_TABLE } from "./usage.js";

/** Deletes all that the status page knows of a cache. */
export async function forgetActivity(index: IndexStore, cache: string): Promise<void> {
  for (const table of [...Object.values(HISTORY_TABLES), SCOPES_TABLE, USAGE_TABLE]) {
    const deletions = [...(await index.readAll(cache, table)).rows.keys()].map((key): Change => [table, key, null]);
    await writeInChunks(index, cache, deletions);
  }
}
