import type { RemovalReason } from "../cache/model.js";
import { blobKey } from "../cache/object-rows.js";
import type { Core } from "../core.js";
import { type BlobInfo, OBJECTS_PREFIX } from "../stores/blob-store.js";
import { type Inventory, takeInventory } from "./inventory.js";
import { mendGaps } from "./mend-gaps.js";
import { isWantedItself, planEviction, type Removals, type Usage } from "./plan-removal.js";
import { removeItems } from "./remove-items.js";
import { tidyJournal } from "./tidy-journal.js";

/** Far longer than any request may last, so that a blob this old will never be committed. */
export const ABANDONED_BLOB_MS = 24 * 60 * 60 * 1000;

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
  await core.ledger.partition(cache).catchUp();
  const inventory = await takeInventory(core, cache);
  const { lost, unknown } = await compareWithBlobs(core, inventory);
  const abandoned = unknown.filter(({ modifiedAt }) => modifiedAt < now - ABANDONED_BLOB_MS);
  const planned = planEviction(inventory, lost, await core.caches.limits(cache), await readUsage(core, inventory, now));
  if (dryRun) return summarise(cache, planned, abandoned);

  await mendGaps(core, inventory);
  const removed = await removeItems(core, inventory, planned, { forced: new Set(lost), heedPins: true, signal });
  await core.stores.blobs.delete(abandoned.map(({ key }) => key));
  signal?.throwIfAborted();
  await tidyJournal(core, cache, now);
  return summarise(cache, removed, abandoned);
}

/** Objects without a whole blob, and blobs without an object. */
async function compareWithBlobs({ stores }: Core, { cache, objects }: Inventory) {
  const unseen = new Map(objects.map((item) => [blobKey(item.object), item]));
  const unknown: BlobInfo[] = [];
  for await (const blob of stores.blobs.list(`${OBJECTS_PREFIX}${cache}/`)) {
    const item = unseen.get(blob.key);
    if (item === undefined) unknown.push(blob);
    else if (item.bytes === blob.size) unseen.delete(blob.key);
  }
  return { lost: [...unseen.values()], unknown };
}

async function readUsage({ lastUse }: Core, { cache, entries, objects }: Inventory, now: number): Promise<Usage> {
  await lastUse.flush();
  const rows = [...new Set([...entries, ...objects].filter(isWantedItself).map(({ row }) => row))];
  const times = await lastUse.read(cache, rows);
  const byRow = new Map(rows.map((row, position) => [row, times[position]]));
  // Asked last: if the index was lost during the reads above, this says so.
  const recordedSince = await lastUse.began(cache);
  return { now, recordedSince, lastUse: ({ row }) => byRow.get(row) ?? 0 };
}

function summarise(cache: string, removed: Removals, abandoned: readonly BlobInfo[]): Collected {
  const collected: Collected = { cache, entries: 0, objects: 0, bytes: 0, bytesByReason: {} };
  function count(kind: "entries" | "objects", bytes: number, reason: RemovalReason): void {
    collected[kind]++;
    collected.bytes += bytes;
    collected.bytesByReason[reason] = (collected.bytesByReason[reason] ?? 0) + bytes;
  }
  for (const [{ kind, bytes }, reason] of removed) count(kind === "entry" ? "entries" : "objects", bytes, reason);
  for (const { size } of abandoned) count("objects", size, "abandoned");
  return collected;
}
