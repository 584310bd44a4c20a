import { inChunks } from "../../protocol/support/in-chunks.js";
import type { RemovalReason } from "../cache/model.js";
import { blobKey } from "../cache/object-rows.js";
import { forgetOrigins, listOrigins } from "../cache/origins.js";
import { Numbering } from "../columns.js";
import type { Core } from "../core.js";
import { checkIsWhole } from "../journal/journal.js";
import { type BlobInfo, OBJECTS_PREFIX } from "../stores/blob-store.js";
import { type Inventory, type Item, withInventory } from "./inventory.js";
import { noteEviction } from "./last-eviction.js";
import { mendIndex } from "./mend-index.js";
import { planEviction, type Usage } from "./plan-removal.js";
import { removeItems } from "./remove-items.js";
import { tidyJournal } from "./tidy-journal.js";

/** Far longer than any request may last, so that a blob this old will never be committed. */
export const ABANDONED_BLOB_MS = 24 * 60 * 60 * 1000;
/** An empty scope keeps its origin this long after its last write, which outlasts any job that read from it. */
const ORIGIN_LIFETIME_MS = 7 * 24 * 60 * 60 * 1000;
const ITEMS_PER_STEP = 2000;

export interface CollectOptions {
  dryRun?: boolean;
  now?: number;
  signal?: AbortSignal;
}

export interface Collected {
  cache: string;
  entries: number;
  objects: number;
  bytes: number;
  bytesByReason: Partial<Record<RemovalReason, number>>;
}

/** Evicts from one cache, sweeps its abandoned uploads and compacts its journal. Any number may run at once. */
export async function collectGarbage(core: Core, cache: string, options: CollectOptions = {}): Promise<Collected> {
  const { dryRun = false, now = Date.now(), signal } = options;
  const collected: Collected = { cache, entries: 0, objects: 0, bytes: 0, bytesByReason: {} };
  function count(kind: "entries" | "objects", bytes: number, reason: RemovalReason): void {
    collected[kind]++;
    collected.bytes += bytes;
    collected.bytesByReason[reason] = (collected.bytesByReason[reason] ?? 0) + bytes;
  }

  const startedAt = Date.now();
  const partition = core.ledger.partition(cache);
  await partition.catchUp();
  const oldOrigins = (await listOrigins(partition)).filter(([, { writtenAt }]) => writtenAt < now - ORIGIN_LIFETIME_MS);
  const planned = await withInventory(core, cache, { signal }, async (inventory) => {
    // What a lost page holds would look abandoned, and could not be brought back by restoring the page.
    checkIsWhole(inventory.damage);
    const isLost = await compareWithBlobs(core, inventory, async (unknown) => {
      signal?.throwIfAborted();
      const abandoned = unknown.filter(({ modifiedAt }) => modifiedAt < now - ABANDONED_BLOB_MS);
      if (!dryRun) await core.stores.blobs.delete(abandoned.map(({ key }) => key));
      for (const { size } of abandoned) count("objects", size, "abandoned");
    });
    const limits = await core.caches.limits(cache);
    const plan = planEviction(inventory, inventory.items(isLost), limits, await readUsage(core, inventory, now));
    const onRemoved = (item: Item) =>
      count(inventory.isEntry(item) ? "entries" : "objects", inventory.bytesOf(item), plan.reasonFor(item));
    if (dryRun) {
      for (const item of inventory.items(plan.removes)) onRemoved(item);
    } else {
      await mendIndex(core, inventory);
      await removeItems(core, plan, { isForced: isLost, heedPins: true, signal, onRemoved });
      const inUse = new Set<string>();
      for (const item of inventory.items()) inUse.add(inventory.scopeOf(item));
      await forgetOrigins(
        partition,
        oldOrigins.filter(([scope]) => !inUse.has(scope)),
      );
    }
    return { sequence: inventory.sequence, limits };
  });
  signal?.throwIfAborted();
  if (dryRun) return collected;
  await tidyJournal(core, cache, now);
  await noteEviction(core, cache, { startedAt, ...planned });
  return collected;
}

/** Tells which objects have no whole blob, and hands over the blobs that have no object. */
async function compareWithBlobs(
  { stores }: Core,
  inventory: Inventory,
  onUnknown: (blobs: BlobInfo[]) => Promise<void>,
): Promise<(item: Item) => boolean> {
  const keys = new Numbering();
  const itemOfKey = new Uint32Array(inventory.size);
  for await (const items of inSteps(inventory.items(inventory.isObject))) {
    for (const item of items) itemOfKey[keys.add(blobKey(inventory.objectAt(item)))] = item;
  }
  const isWhole = new Uint8Array(inventory.size);
  const unknown: BlobInfo[] = [];
  for await (const blob of stores.blobs.list(`${OBJECTS_PREFIX}${inventory.cache}/`)) {
    const item = itemOfKey[keys.find(blob.key) ?? -1];
    if (item === undefined) unknown.push(blob);
    else if (inventory.bytesOf(item) === blob.size) isWhole[item] = 1;
    if (unknown.length === ITEMS_PER_STEP) await onUnknown(unknown.splice(0));
  }
  await onUnknown(unknown);
  return (item) => inventory.isObject(item) && !isWhole[item];
}

async function readUsage({ lastUse }: Core, inventory: Inventory, now: number): Promise<Usage> {
  await lastUse.flush();
  const usedAt = new Float64Array(inventory.size);
  for (const item of inventory.items()) usedAt[item] = inventory.storedAt(item);
  for await (const items of inSteps(inventory.items(inventory.isWantedItself))) {
    const rows = items.map((item) => inventory.rowOf(item));
    const times = await lastUse.read(inventory.cache, rows);
    for (const [at, item] of items.entries()) usedAt[item] = Math.max(inventory.storedAt(item), times[at] ?? 0);
  }
  // Asked last: if the index was lost during the reads above, this says so.
  return { now, recordedSince: await lastUse.began(inventory.cache), usedAt };
}

/** Lets requests be answered between one step and the next. */
async function* inSteps(items: Iterable<Item>): AsyncGenerator<Item[]> {
  for (const step of inChunks(items, ITEMS_PER_STEP)) {
    yield step;
    await new Promise(setImmediate);
  }
}
