import { inChunks } from "../../protocol/support/in-chunks.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { linesOf, parseEntry } from "../cache/entry-rows.js";
import { streamEntryRows } from "../cache/entry-table.js";
import { blobKey, readObjects, type StoredObject } from "../cache/object-rows.js";
import type { Core } from "../core.js";
import { hashStream } from "../hash-stream.js";
import { describeDamage, JournalCompacted } from "../journal/journal.js";
import type { Partition } from "../journal/ledger.js";
import { TABLES } from "../journal/tables.js";
import type { BlobStore } from "../stores/blob-store.js";
import { type Inventory, type Item, stampOfLine, withInventory } from "./inventory.js";
import { mendIndex } from "./mend-index.js";
import { planRemoval } from "./plan-removal.js";
import { removeItems } from "./remove-items.js";
import { compactJournal } from "./tidy-journal.js";

const PARALLEL_READS = 8;
const OBJECTS_PER_STEP = 1000;
const LISTED_FAULTS = 10_000;

export interface Verified {
  cache: string;
  entries: number;
  objects: number;
  faultCount: number;
  /** One line for each of the first 10,000. */
  faults: string[];
}

/**
 * Reads every object of a cache and checks its SHA-256, that all that is named exists, and that the index has what the
 * journal has. `repair` removes what is at fault, so that it can be uploaded again, and gives up lost pages.
 */
export function verifyCache(
  core: Core,
  cache: string,
  options: { repair?: boolean; signal?: AbortSignal } = {},
): Promise<Verified> {
  const { repair = false, signal } = options;
  const partition = core.ledger.partition(cache);
  return withInventory(core, cache, { signal }, async (inventory) => {
    const verified: Verified = { cache, entries: 0, objects: 0, faultCount: 0, faults: [] };
    function report(fault: string): void {
      if (verified.faultCount++ < LISTED_FAULTS) verified.faults.push(fault);
    }
    for (const item of inventory.items()) verified[inventory.isEntry(item) ? "entries" : "objects"]++;

    const lostPages = describeDamage(inventory.damage);
    for (const fault of lostPages) report(fault);
    if (repair && lostPages.length > 0) await giveUpLostPages(core, inventory);
    // No index can be built over such a page, so there is nothing to compare with.
    else if (inventory.damage.unreadable.length > 0) return verified;
    await partition.catchUp();

    const isFaulty = await checkItems(core, inventory, report, signal);
    const differing = await countDifferingRows(partition, signal);
    if (differing > 0) report(`${differing} rows of the index differ from the journal`);

    if (repair) {
      if (differing > 0) await partition.rebuild();
      await mendIndex(core, inventory);
      await removeItems(core, planRemoval(inventory, inventory.items(isFaulty), "lost"), {
        isForced: isFaulty,
        signal,
      });
    }
    return verified;
  });
}

async function giveUpLostPages({ ledger, log }: Core, { cache, damage }: Inventory): Promise<void> {
  const partition = ledger.partition(cache);
  log.error({ partition: cache, gaps: describeDamage(damage).slice(0, 20) }, "going on without pages of the journal");
  for (const key of damage.unreadable) await partition.journal.blank(key);
  await partition.rebuild();
  await compactJournal(partition, { overGaps: true });
}

/** Tells which items are at fault. */
async function checkItems(
  { ledger, stores }: Core,
  inventory: Inventory,
  report: (fault: string) => void,
  signal?: AbortSignal,
) {
  const partition = ledger.partition(inventory.cache);
  const faulty = new Uint8Array(inventory.size);
  for (const items of inChunks(inventory.items(inventory.isObject), OBJECTS_PER_STEP)) {
    signal?.throwIfAborted();
    await mapInParallel(items, PARALLEL_READS, async (item) => {
      const object = inventory.objectAt(item);
      const fault = await checkBlob(stores.blobs, object);
      // Eviction may have removed it since the inventory.
      const [current] = fault ? await readObjects(partition, [object]) : [];
      if (current?.upload !== object.upload) return;
      faulty[item] = 1;
      report(`${blobKey(object)} ${fault}`);
    });
  }
  for (const item of inventory.items((item) => inventory.isBroken(item) && !faulty[item])) {
    faulty[item] = 1;
    const name = inventory.isEntry(item) ? await nameEntry(partition, inventory, item) : "the record";
    report(`${name} ${inventory.rowOf(item)} names an object that is not stored`);
  }
  return (item: Item) => faulty[item] === 1;
}

async function nameEntry(partition: Partition, inventory: Inventory, item: Item): Promise<string> {
  const { row, stamp } = inventory.entryAt(item);
  for await (const [text] of streamEntryRows(partition, [row])) {
    const line = linesOf(text).find((each) => stampOfLine(each) === stamp);
    if (line !== undefined) return `the entry of ${JSON.stringify(parseEntry(line).body.module)} at`;
  }
  return "the entry at";
}

/** 0 if the cache changes meanwhile, since a difference then proves nothing. */
async function countDifferingRows(partition: Partition, signal?: AbortSignal): Promise<number> {
  let differing = 0;
  try {
    const { sequence, batches } = await partition.journal.snapshot();
    for await (const batch of batches) {
      signal?.throwIfAborted();
      for (const table of TABLES) {
        const rows = batch.filter((row) => row[0] === table);
        const keys = rows.map(([, key]) => key);
        const values = keys.length > 0 ? await partition.read(table, keys) : [];
        differing += rows.filter(([, , value], position) => values[position] !== value).length;
      }
      if ((await partition.lastCommit()) !== sequence) return 0;
    }
  } catch (error) {
    if (error instanceof JournalCompacted) return 0;
    throw error;
  }
  return differing;
}

async function checkBlob(blobs: BlobStore, object: StoredObject): Promise<string | undefined> {
  const blob = await blobs.get(blobKey(object));
  if (blob === undefined) return "is missing";
  return (await hashStream(blob.body)) === object.sha256 ? undefined : "does not hold the bytes that were uploaded";
}
