import { isDeepStrictEqual } from "node:util";
import { addToTotals, parseTotals, readTotals, writeTotals } from "../cache/totals.js";
import type { Core } from "../core.js";
import type { Inventory } from "./inventory.js";

/** Once missing pages are back, or have been given up, makes the index and the totals agree with the journal. */
export async function mendIndex({ ledger }: Core, inventory: Inventory): Promise<void> {
  const partition = ledger.partition(inventory.cache);
  if (await partition.wasRebuiltOverGaps()) await partition.rebuild();

  const counted = parseTotals(undefined);
  for (const item of inventory.items()) addToTotals(counted, inventory.countedAs(item));
  if (isDeepStrictEqual(counted, inventory.totals)) return;
  await partition.transact(async (transaction) => {
    // If they have moved since the inventory, the next run corrects them.
    if (isDeepStrictEqual(await readTotals(transaction), inventory.totals)) writeTotals(transaction, counted);
  });
}
