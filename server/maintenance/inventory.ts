import { sha256 } from "../../protocol/digest.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { linesOf, parseEntry } from "../cache/entry-rows.js";
import { isLargeMark } from "../cache/entry-table.js";
import { type Protocol, scopesReadBy } from "../cache/model.js";
import { blobKey, objectAddress, objectRow, parseObject, type StoredObject } from "../cache/object-rows.js";
import { parseRecord } from "../cache/records.js";
import { parseTotals, type Totals } from "../cache/totals.js";
import type { Core } from "../core.js";
import { JournalCompacted, type Row } from "../journal/journal.js";
import { readBlob } from "../stores/read-blob.js";

const PARALLEL_READS = 8;

interface ItemFields {
  row: string;
  scope: string;
  protocol: Protocol;
  bytes: number;
  storedAt: number;
  uploader: string;
  /** The objects it names. */
  needs: ObjectItem[];
  /** It names an object that is not there, or is a record that cannot be read. */
  isBroken: boolean;
}

export interface EntryItem extends ItemFields {
  kind: "entry";
  key: string;
  module: string;
  archive: string;
  /** Tells it from the other entries of its row. */
  lineHash: string;
  rowBytes: number;
}

export interface ObjectItem extends ItemFields {
  kind: "object";
  object: StoredObject;
}

export type Item = EntryItem | ObjectItem;

/** All that one cache held after one commit. */
export interface Inventory {
  cache: string;
  entries: EntryItem[];
  objects: ObjectItem[];
  /** The rows of `pins`, and every key that they keep. */
  pins: Map<string, string>;
  pinnedKeys: Set<string>;
  totals: Totals;
  /** Pages missing from the journal. */
  gaps: string[];
}

/** Reads it from the journal. The index has no say, so nothing is ever deleted on its word. */
export async function takeInventory(core: Core, cache: string): Promise<Inventory> {
  for (;;) {
    const { batches, gaps } = await core.ledger.partition(cache).journal.snapshot();
    const inventory: Inventory = {
      cache,
      entries: [],
      objects: [],
      pins: new Map(),
      pinnedKeys: new Set(),
      totals: parseTotals(undefined),
      gaps,
    };
    try {
      for await (const rows of batches) for (const row of rows) addRow(inventory, row);
    } catch (error) {
      if (error instanceof JournalCompacted) continue;
      throw error;
    }
    await linkNeeds(core, inventory);
    return inventory;
  }
}

function addRow(inventory: Inventory, [table, row, value]: Row): void {
  const holdsEntries = table === "large-entries" || (table === "entries" && !isLargeMark(value));
  if (holdsEntries) inventory.entries.push(...linesOf(value).map((line) => entryItem(row, line, value.length)));
  if (table === "objects") inventory.objects.push(objectItem(inventory.cache, row, value));
  if (table === "pins") inventory.pins.set(row, value);
  if (table === "pinned") for (const key of linesOf(value)) inventory.pinnedKeys.add(key);
  if (table === "totals") inventory.totals = parseTotals(value);
}

function entryItem(row: string, line: string, rowBytes: number): EntryItem {
  const { stored, body } = parseEntry(line);
  return {
    kind: "entry",
    row,
    scope: stored.scope,
    protocol: "native",
    bytes: Buffer.byteLength(line),
    storedAt: stored.uploadedAt,
    uploader: stored.uploader,
    needs: [],
    isBroken: false,
    key: body.key,
    module: body.module,
    archive: body.archive.digest,
    lineHash: sha256(line),
    rowBytes,
  };
}

function objectItem(cache: string, row: string, text: string): ObjectItem {
  const object = parseObject(objectAddress(cache, row), text);
  const { scope, protocol, size, storedAt, uploader } = object;
  return { kind: "object", row, scope, protocol, bytes: size, storedAt, uploader, needs: [], isBroken: false, object };
}

async function linkNeeds({ stores }: Core, { entries, objects }: Inventory): Promise<void> {
  const byRow = new Map(objects.map((item) => [item.row, item]));

  function link(item: Item, names: readonly string[]): void {
    const found = names.map((name) =>
      scopesReadBy(item.scope)
        .map((scope) => byRow.get(objectRow({ protocol: item.protocol, scope, name })))
        .find((needed) => needed !== undefined),
    );
    item.needs = found.filter((needed) => needed !== undefined);
    item.isBroken = item.needs.length < names.length;
  }

  for (const entry of entries) link(entry, [entry.archive]);
  const records = objects.filter(({ object }) => object.isRecord);
  await mapInParallel(records, PARALLEL_READS, async (item) => {
    const bytes = await readBlob(stores.blobs, blobKey(item.object));
    const record = bytes && parseRecord(item.object, bytes);
    if (record) link(item, record.names);
    else item.isBroken = true;
  });
}
