import { isDeepStrictEqual } from "node:util";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { editEntries } from "../cache/entry-rows.js";
import { dropObjects, readObjects } from "../cache/object-rows.js";
import { revokeEntries } from "../cache/revocations.js";
import type { Core } from "../core.js";
import type { Transaction } from "../journal/draft.js";
import { PAGE_BYTES } from "../journal/page.js";
import { type Inventory, type Item, stampOfLine } from "./inventory.js";
import type { Plan } from "./plan-removal.js";

const OBJECTS_PER_COMMIT = 1000;
/** What an entry adds to a commit besides its row. */
const ENTRY_OVERHEAD = 1000;

interface RemovalOptions {
  /** Whether to remove an item even if it has been named or healed since the inventory. */
  isForced(item: Item): boolean;
  /** Stop as soon as the pins are no longer those of the inventory. */
  heedPins?: boolean;
  /** Revoke each entry in the commit that removes it. */
  revoke?: boolean;
  signal?: AbortSignal;
  onRemoved?(item: Item): void;
}

interface Dropped {
  items: Item[];
  /** The rows whose times of last use no longer matter. */
  emptiedRows: string[];
}

/**
 * Carries out a plan while the cache is in use, a commit at a time. Whatever names an object goes before the object,
 * an object named since the inventory stays, and a blob is deleted only after the commit that drops it.
 */
export async function removeItems(core: Core, plan: Plan, options: RemovalOptions): Promise<void> {
  const { inventory } = plan;
  const { cache } = inventory;
  for (const step of stepsOf(plan, options)) {
    options.signal?.throwIfAborted();
    const dropped = await core.ledger.partition(cache).transact(async (transaction) => {
      const isOverruled = options.heedPins && !isDeepStrictEqual(await transaction.readAll("pins"), inventory.pins);
      return isOverruled ? undefined : step(transaction);
    });
    if (dropped === undefined) return;
    for (const item of dropped.items) {
      const { protocol, kind, bytes } = inventory.countedAs(item);
      core.events.emit("removal", { cache, protocol, kind, reason: plan.reasonFor(item), bytes });
      options.onRemoved?.(item);
    }
    await core.objects.discard(dropped.items.filter(inventory.isObject).map((item) => inventory.objectAt(item)));
    await core.lastUse.forget(cache, dropped.emptiedRows);
  }
}

/** An archive goes right after the last entry that names it, so that a full disk gains room from the first commits. */
function* stepsOf({ inventory, removes }: Plan, options: RemovalOptions) {
  const planned = (isOfKind: (item: Item) => boolean) => inventory.items((item) => removes(item) && isOfKind(item));
  function* objectSteps(items: Iterable<Item>) {
    for (const chunk of inChunks(items, OBJECTS_PER_COMMIT)) {
      yield (transaction: Transaction) => dropUnlessNamed(transaction, inventory, chunk, options);
    }
  }

  // By archive: the last of the planned entries that name it, plus 1.
  const lastNamer = new Uint32Array(inventory.size);
  for (const entry of planned(inventory.isEntry))
    for (const archive of inventory.needsOf(entry)) lastNamer[archive] = entry + 1;
  const freedBy = (entry: Item) =>
    [...inventory.needsOf(entry)].filter((archive) => removes(archive) && lastNamer[archive] === entry + 1);

  const weigh = (item: Item) => inventory.entryAt(item).rowBytes + ENTRY_OVERHEAD;
  for (const chunk of inChunks(planned(inventory.isEntry), PAGE_BYTES, weigh)) {
    yield (transaction: Transaction) => dropUnlessHealed(transaction, inventory, chunk, options);
    yield* objectSteps(chunk.flatMap(freedBy));
  }
  yield* objectSteps(planned(inventory.isRecord));
  yield* objectSteps(planned((item) => inventory.isObject(item) && !inventory.isRecord(item) && !lastNamer[item]));
}

/** Spares the entries whose archive has been uploaded anew since the inventory. */
async function dropUnlessHealed(
  transaction: Transaction,
  inventory: Inventory,
  items: Item[],
  { isForced, revoke }: RemovalOptions,
): Promise<Dropped> {
  const entries = items.map((item) => ({ item, ...inventory.entryAt(item) }));
  const archives = await readObjects(
    transaction,
    entries.map(({ scope, archive }) => ({ cache: inventory.cache, scope, protocol: "native", name: archive })),
  );
  const doomed = entries.filter(({ item, archiveUpload }, position) => {
    const upload = archives[position]?.upload;
    return isForced(item) || upload === undefined || upload === archiveUpload;
  });

  const byLine = new Map(doomed.map(({ item, row, stamp }) => [`${row} ${stamp}`, item]));
  const dropped: Dropped = { items: [], emptiedRows: [] };
  const { removed } = await editEntries(transaction, [...new Set(doomed.map(({ row }) => row))], (row, current) => {
    const found = current.map(({ line }) => byLine.get(`${row} ${stampOfLine(line)}`));
    dropped.items.push(...found.filter((item) => item !== undefined));
    if (!found.includes(undefined)) dropped.emptiedRows.push(row);
    return current.filter((_, position) => found[position] === undefined);
  });
  if (revoke) await revokeEntries(transaction, removed);
  return dropped;
}

async function dropUnlessNamed(
  transaction: Transaction,
  inventory: Inventory,
  items: Item[],
  { isForced }: RemovalOptions,
): Promise<Dropped> {
  const planned = items.map((item) => ({ item, object: inventory.objectAt(item) }));
  const objectsOf = (some: typeof planned) => some.map(({ object }) => object);
  const current = await readObjects(transaction, objectsOf(planned));
  const free = planned.filter(({ item, object }, at) => isForced(item) || current[at]?.namedIn === object.namedIn);
  const gone = new Set(await dropObjects(transaction, objectsOf(free)));
  const dropped = free.filter(({ object }) => gone.has(object)).map(({ item }) => item);
  return { items: dropped, emptiedRows: dropped.filter(inventory.isWantedItself).map((item) => inventory.rowOf(item)) };
}
