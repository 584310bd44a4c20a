import { inChunks } from "../../protocol/support/in-chunks.js";
import type { Change, IndexStore } from "./index-store.js";

const CHANGES_PER_CALL = 1000;

/** Like `index.write`, for any number of changes, which are therefore not atomic. */
export async function writeInChunks(index: IndexStore, partition: string, changes: readonly Change[]): Promise<void> {
  for (const chunk of inChunks(changes, CHANGES_PER_CALL)) await index.write(partition, chunk);
}
