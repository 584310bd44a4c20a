import { parseEntry } from "../cache/entry-rows.js";
import { readAllRevoked } from "../cache/revocations.js";
import { REVIVED_ROW, readPurges } from "../cache/withdrawals.js";
import type { Core } from "../core.js";
import { type Selector, withInventory } from "./inventory.js";
import { planRemoval } from "./plan-removal.js";
import { selectorOf } from "./purge.js";
import { removeItems } from "./remove-items.js";

/** If a rebuild found that the journal had lost purges, as when it is restored from a backup, repeats their removals. */
export async function removeRevived(core: Core, cache: string, signal?: AbortSignal): Promise<void> {
  const partition = core.ledger.partition(cache);
  const [mark] = await partition.read("settings", [REVIVED_ROW]);
  if (mark === undefined) return;
  const isRevoked = await readAllRevoked(partition);
  const purges = (await readPurges(partition)).map(selectorOf);
  const select: Selector = {
    entry: ({ line }) => isRevoked(parseEntry(line)),
    object: (object) => object.protocol !== "native" && purges.some((purge) => purge.object(object)),
  };
  await withInventory(core, cache, { select, signal }, async (inventory) => {
    const revived = [...inventory.items(inventory.isSelected)];
    await removeItems(core, planRemoval(inventory, revived, "purged"), { isForced: inventory.isSelected, signal });
    core.log.warn({ cache, entries: revived.length }, "purged again what the journal had brought back");
  });
  await partition.transact(async (transaction) => {
    const [current] = await transaction.read("settings", [REVIVED_ROW]);
    if (current === mark) transaction.set("settings", REVIVED_ROW, null);
  });
}
