// Eviction, purge and verify all start from an inventory: every entry and object of one cache, and what each names.
// A full cache has a million of them, so an item is only a number, and its facts lie in columns: about 90 bytes each.
import pLimit from "p-limit";
import { sha256 } from "../../protocol/digest.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { type EntryLine, entryRow, linesOf } from "../cache/entry-rows.js";
import { type Protocol, scopesReadBy } from "../cache/model.js";
import { blobKey, objectRow, type StoredObject } from "../cache/object-rows.js";
import { parseRecord } from "../cache/records.js";
import { itemsIn, parseTotals, readTotals } from "../cache/totals.js";
import { NumberColumn, Numbering, TextColumn } from "../columns.js";
import type { Core } from "../core.js";
import type { Damage, Row } from "../journal/journal.js";
import { readBlob } from "../stores/read-blob.js";
import { scanCache, type Visitor } from "./scan-cache.js";

const PARALLEL_READS = 8;
/** A process holds one inventory of more items than this at a time. Smaller ones wait for nobody. */
const FEW_ITEMS = 50_000;
const oneAtATime = pLimit(1);

/** An entry or an object, by its number in the inventory. */
export type Item = number;

/** An absent item is an archive that an entry names and no row describes. */
const [ABSENT, ENTRY, OBJECT, RECORD] = [0, 1, 2, 3];

/** Picks items by facts that the inventory does not keep. */
export interface Selector {
  entry(entry: EntryLine): boolean;
  object(object: StoredObject): boolean;
}

export interface InventoryOptions {
  select?: Selector;
  signal?: AbortSignal;
  /** Told how many entries and objects have been read, of about how many. */
  onProgress?(done: number, total: number): void;
}

/** Takes an inventory, which `use` must not keep. */
export async function withInventory<Result>(
  core: Core,
  cache: string,
  { select, signal, onProgress }: InventoryOptions,
  use: (inventory: Inventory) => Promise<Result>,
): Promise<Result> {
  const total = await estimateItems(core, cache);
  async function run(): Promise<Result> {
    const create = () => new Inventory(cache, select, (done) => onProgress?.(done, total));
    const { visitor: inventory, sequence, damage } = await scanCache(core, cache, create, signal);
    Object.assign(inventory, { sequence, damage });
    await inventory.link(core);
    return use(inventory);
  }
  return total > FEW_ITEMS ? oneAtATime(run) : run();
}

/** 0 while the index cannot say: `verify` has to work then too. */
function estimateItems({ ledger }: Core, cache: string): Promise<number> {
  return readTotals(ledger.partition(cache)).then(itemsIn, () => 0);
}

/** Tells an entry from the few others of its row. */
export const stampOfLine = (line: string) => sha256(line).slice(0, 16);

/** All that one cache held after one commit. */
export class Inventory implements Visitor {
  /** That commit. */
  sequence = 0;
  damage: Damage = { missing: [], unreadable: [] };
  /** Every item is below this number. */
  size = 0;
  /** The rows of `pins`. */
  readonly pins = new Map<string, string>();
  totals = parseTotals(undefined);

  private rowsRead = 0;
  private readonly pinnedKeys = new Numbering();
  private readonly places: { protocol: Protocol; scope: string }[] = [];
  private readonly placeNumbers = new Map<string, number>();
  private readonly objectRows = new Numbering();
  private readonly itemOfObjectRow = new NumberColumn(Uint32Array);
  private readonly namedByRecord = new Map<Item, Uint32Array>();
  private readonly brokenRecords = new Set<Item>();

  private readonly kind = new NumberColumn(Uint8Array);
  private readonly selected = new NumberColumn(Uint8Array);
  private readonly place = new NumberColumn(Uint32Array);
  private readonly bytes = new NumberColumn(Float64Array);
  private readonly time = new NumberColumn(Float64Array);
  /** An entry's key, or an object's name. */
  private readonly name = new TextColumn();
  /** What tells it from a successor of that name: `stampOfLine`, or an object's upload. */
  private readonly stamp = new TextColumn();
  // Of entries alone.
  private readonly archive = new NumberColumn(Uint32Array);
  private readonly rowBytes = new NumberColumn(Uint32Array);
  // Of objects alone; the digest only of a stock protocol's.
  private readonly namedIn = new NumberColumn(Uint32Array);
  private readonly digest = new TextColumn();

  constructor(
    readonly cache: string,
    private readonly select: Selector | undefined,
    private readonly onProgress: (done: number) => void,
  ) {}

  *items(where: (item: Item) => boolean = () => true): Generator<Item> {
    for (let item = 0; item < this.size; item++) if (this.kind.get(item) !== ABSENT && where(item)) yield item;
  }

  isEntry = (item: Item) => this.kind.get(item) === ENTRY;
  isObject = (item: Item) => this.kind.get(item) >= OBJECT;
  isRecord = (item: Item) => this.kind.get(item) === RECORD;
  isSelected = (item: Item) => this.selected.get(item) === 1;
  /** Entries and stock protocols' objects are wanted for their own sake. An archive lives only through its entries. */
  isWantedItself = (item: Item) => this.isEntry(item) || this.placeOf(item).protocol !== "native";
  hasPinnedKey = (item: Item) => this.pinnedKeys.size > 0 && this.pinnedKeys.has(this.name.get(item));
  scopeOf = (item: Item) => this.placeOf(item).scope;
  bytesOf = (item: Item) => this.bytes.get(item);
  storedAt = (item: Item) => this.time.get(item);

  /** It names an object that is not there, or is a record that cannot be read. */
  isBroken(item: Item): boolean {
    return this.isEntry(item) ? !this.isObject(this.archive.get(item)) : this.brokenRecords.has(item);
  }

  /** The objects that it names, and that are there. */
  needsOf(item: Item): Uint32Array | Item[] {
    if (this.isEntry(item)) return this.isBroken(item) ? [] : [this.archive.get(item)];
    return this.namedByRecord.get(item) ?? [];
  }

  /** As totals and events count it. */
  countedAs(item: Item) {
    const { protocol, scope } = this.placeOf(item);
    return { kind: this.isEntry(item) ? "entry" : "object", protocol, scope, bytes: this.bytes.get(item) } as const;
  }

  rowOf(item: Item): string {
    const [{ protocol, scope }, name] = [this.placeOf(item), this.name.get(item)];
    return this.isEntry(item) ? entryRow(scope, name) : objectRow({ protocol, scope, name });
  }

  entryAt(item: Item) {
    const archive = this.archive.get(item);
    return {
      row: this.rowOf(item),
      scope: this.scopeOf(item),
      stamp: this.stamp.get(item),
      rowBytes: this.rowBytes.get(item),
      archive: this.name.get(archive),
      archiveUpload: this.isObject(archive) ? this.stamp.get(archive) : undefined,
    };
  }

  /** Without its uploader. */
  objectAt(item: Item): StoredObject {
    const [{ protocol, scope }, name] = [this.placeOf(item), this.name.get(item)];
    return {
      cache: this.cache,
      protocol,
      scope,
      name,
      size: this.bytes.get(item),
      upload: this.stamp.get(item),
      storedAt: this.time.get(item),
      uploader: "",
      namedIn: this.namedIn.get(item),
      sha256: protocol === "native" ? name : this.digest.get(item),
      isRecord: this.isRecord(item),
    };
  }

  entry(entry: EntryLine, rowBytes: number): void {
    const archive = this.objectItem("native", entry.scope, entry.archive);
    const item = this.newItem("native", entry.scope, entry.key);
    this.describe(item, ENTRY, Buffer.byteLength(entry.line), entry.uploadedAt, stampOfLine(entry.line));
    this.archive.set(item, archive);
    this.rowBytes.set(item, rowBytes);
    if (this.select?.entry(entry)) this.selected.set(item, 1);
  }

  object(object: StoredObject): void {
    const item = this.objectItem(object.protocol, object.scope, object.name);
    this.describe(item, object.isRecord ? RECORD : OBJECT, object.size, object.storedAt, object.upload);
    this.namedIn.set(item, object.namedIn);
    if (object.protocol !== "native") this.digest.set(item, object.sha256);
    if (this.select?.object(object)) this.selected.set(item, 1);
  }

  otherRow([table, key, value]: Row): void {
    if (table === "pins") this.pins.set(key, value);
    if (table === "pinned") for (const pinned of linesOf(value)) this.pinnedKeys.add(pinned);
    if (table === "totals") this.totals = parseTotals(value);
  }

  /** Once every row is in: finds the archives that lie in the trusted scope, and what each record names. */
  async link({ stores }: Core): Promise<void> {
    for (const entry of this.items((item) => this.isEntry(item) && this.isBroken(item))) {
      const archive = this.findObject(entry, this.name.get(this.archive.get(entry)));
      if (archive !== undefined) this.archive.set(entry, archive);
    }
    await mapInParallel([...this.items(this.isRecord)], PARALLEL_READS, async (item) => {
      const object = this.objectAt(item);
      const bytes = await readBlob(stores.blobs, blobKey(object));
      const names = bytes && parseRecord(object, bytes)?.names;
      const found = names?.flatMap((name) => this.findObject(item, name) ?? []) ?? [];
      this.namedByRecord.set(item, Uint32Array.from(found));
      if (found.length !== names?.length) this.brokenRecords.add(item);
    });
  }

  private findObject(namer: Item, name: string): Item | undefined {
    const { protocol, scope: ownScope } = this.placeOf(namer);
    return scopesReadBy(ownScope)
      .flatMap((scope) => this.objectRows.find(objectRow({ protocol, scope, name })) ?? [])
      .map((number) => this.itemOfObjectRow.get(number))
      .find(this.isObject);
  }

  /** An object gets its item when it is first mentioned, which may be by an entry. */
  private objectItem(protocol: Protocol, scope: string, name: string): Item {
    const known = this.objectRows.size;
    const number = this.objectRows.add(objectRow({ protocol, scope, name }));
    if (number === known) this.itemOfObjectRow.set(number, this.newItem(protocol, scope, name));
    return this.itemOfObjectRow.get(number);
  }

  private newItem(protocol: Protocol, scope: string, name: string): Item {
    const placeName = `${protocol}/${scope}`;
    const place = this.placeNumbers.get(placeName) ?? this.places.push({ protocol, scope }) - 1;
    this.placeNumbers.set(placeName, place);
    this.place.set(this.size, place);
    this.name.set(this.size, name);
    return this.size++;
  }

  private describe(item: Item, kind: number, bytes: number, storedAt: number, stamp: string): void {
    this.kind.set(item, kind);
    this.bytes.set(item, bytes);
    this.time.set(item, storedAt);
    this.stamp.set(item, stamp);
    this.onProgress(++this.rowsRead);
  }

  private placeOf(item: Item) {
    return this.places[this.place.get(item)] as { protocol: Protocol; scope: string };
  }
}
