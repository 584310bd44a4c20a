import { sha256 } from "../../protocol/digest.js";
import type { Reader, Transaction } from "../journal/draft.js";
import { OBJECTS_PREFIX } from "../stores/blob-store.js";
import { type Place, type Protocol, scopesReadAt } from "./model.js";
import { addToTotals, readTotals, type Totals, writeTotals } from "./totals.js";

/** Named bytes: an archive of ours, whose name is its SHA-256, or a file of a stock protocol. */
export interface StoredObject extends Place {
  protocol: Protocol;
  name: string;
  size: number;
  /** Random. The same name stored again is another blob, which no earlier deletion can hit. */
  upload: string;
  storedAt: number;
  uploader: string;
  /** The last commit that added something naming this object. Eviction spares an object if this has changed. */
  namedIn: number;
  sha256: string;
  /** Its blob starts with the names of the objects that it keeps alive. */
  isRecord: boolean;
}

type ObjectAddress = Pick<StoredObject, "cache" | "protocol" | "scope" | "name">;
type RowFields = [
  size: number,
  upload: string,
  at: number,
  uploader: string,
  namedIn: number,
  sha?: string,
  record?: 1,
];

export function objectRow({ protocol, scope, name }: Omit<ObjectAddress, "cache">): string {
  return `${protocol}/${scope}/${name}`;
}

export function objectAddress(cache: string, row: string): ObjectAddress {
  const [protocol, scope = "", ...name] = row.split("/");
  return { cache, protocol: protocol as Protocol, scope, name: name.join("/") };
}

export function blobKey({ cache, protocol, name, upload }: ObjectAddress & { upload: string }): string {
  const label = protocol === "native" ? name : sha256(name);
  // Unlike a template, `join` makes one flat string, which is much cheaper to use again and again.
  return [OBJECTS_PREFIX + cache, protocol, label.slice(0, 2), `${label}.${upload}`].join("/");
}

export function parseObject({ cache, protocol, scope, name }: ObjectAddress, text: string): StoredObject {
  const [size, upload, storedAt, uploader, namedIn, digest = name, record]: RowFields = JSON.parse(text);
  const isRecord = record === 1;
  return { cache, protocol, scope, name, size, upload, storedAt, uploader, namedIn, sha256: digest, isRecord };
}

export function writeObject(transaction: Transaction, object: StoredObject): void {
  const fields: RowFields = [object.size, object.upload, object.storedAt, object.uploader, object.namedIn];
  if (object.protocol !== "native") fields.push(object.sha256);
  if (object.isRecord) fields.push(1);
  transaction.set("objects", objectRow(object), JSON.stringify(fields));
}

export function addObjectToTotals(totals: Totals, { scope, protocol, size }: StoredObject, sign: 1 | -1 = 1): void {
  addToTotals(totals, { kind: "object", scope, protocol, bytes: size }, sign);
}

/** Call this in the commit that adds whatever names the object. */
export function markNamed(transaction: Transaction, object: StoredObject): void {
  writeObject(transaction, { ...object, namedIn: transaction.sequence });
}

/** What the index now has at each of these objects' addresses. */
export async function readObjects(reader: Reader, addresses: readonly ObjectAddress[]) {
  const texts = await reader.read("objects", addresses.map(objectRow));
  return addresses.map((address, position) => {
    const text = texts[position];
    return text === undefined ? undefined : parseObject(address, text);
  });
}

/** Each name's object in the first of the place's scopes that has one. */
export async function findObjects(reader: Reader, place: Place, protocol: Protocol, names: readonly string[]) {
  const { cache } = place;
  const addressesIn = (scope: string) => names.map((name) => ({ cache, protocol, scope, name }));
  const byScope = await Promise.all(scopesReadAt(place).map((scope) => readObjects(reader, addressesIn(scope))));
  return byScope.reduce((found, next) => found.map((object, position) => object ?? next[position]));
}

/** Gives objects, as this transaction read them, to a scope that lacks their names. Their blobs stay where they are. */
export async function moveObjects(transaction: Transaction, objects: readonly StoredObject[], scope: string) {
  if (objects.length === 0) return;
  const totals = await readTotals(transaction);
  for (const object of objects) {
    transaction.set("objects", objectRow(object), null);
    addObjectToTotals(totals, object, -1);
    markNamed(transaction, { ...object, scope });
    addObjectToTotals(totals, { ...object, scope });
  }
  writeTotals(transaction, totals);
}

/** Drops the rows of those objects that are still the same uploads, and returns them. Their blobs are left. */
export async function dropObjects(transaction: Transaction, objects: readonly StoredObject[]): Promise<StoredObject[]> {
  const current = await readObjects(transaction, objects);
  const dropped = new Map<string, StoredObject>();
  for (const [position, object] of objects.entries()) {
    if (current[position]?.upload === object.upload) dropped.set(objectRow(object), object);
  }
  if (dropped.size === 0) return [];
  const totals = await readTotals(transaction);
  for (const [row, object] of dropped) {
    transaction.set("objects", row, null);
    addObjectToTotals(totals, object, -1);
  }
  writeTotals(transaction, totals);
  return [...dropped.values()];
}
