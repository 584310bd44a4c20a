// A partition lies in Redis in one of two layouts, and its head says which.
//
// The plain layout is the first release's: one hash for each table, with rows as text. In the packed layout, each bulk
// table is spread over several hashes, its rows are packed, and the head starts with `PACKED_HEAD`.
//
// A new partition is packed. A replica of the first release takes that head for a broken one, and rebuilds the partition
// in the plain layout, which later replicas keep until `reindex`. So both releases always share one copy.
import { BULK_TABLES } from "../index-store.js";
import { packKey, packRow, unpackKey, unpackRow } from "./packed-rows.js";

export const PACKED_HEAD = "packed-1 ";
/** Upstash allows a hash 100 MB. This many hold over a million entries. */
const SHARDS = 16;

/** How one table lies in Redis. */
export interface TableLayout {
  hashes: string[];
  hashOf(key: string): string;
  toField(key: string): string | Buffer;
  fromField(field: Buffer): string;
  encode(value: string): string | Buffer;
  decode(bytes: Buffer): string;
}

export interface Layout {
  /** What its heads start with. */
  mark: string;
  of(table: string): TableLayout;
}

function plainTable(table: string): TableLayout {
  return { hashes: [table], hashOf: () => table, toField: String, fromField: String, encode: String, decode: String };
}

function packedTable(table: string): TableLayout {
  const hashes = Array.from({ length: SHARDS }, (_, shard) => `${table}:${shard}`);
  const hashOf = (key: string) => hashes[shardOf(key)] as string;
  return { hashes, hashOf, toField: packKey, fromField: unpackKey, encode: packRow, decode: unpackRow };
}

// The other tables are the same in both layouts, so times of use and statistics outlast a change of layout.
const packedTables = new Map<string, TableLayout>(BULK_TABLES.map((table) => [table, packedTable(table)]));

export const PLAIN: Layout = { mark: "", of: plainTable };
export const PACKED: Layout = { mark: PACKED_HEAD, of: (table) => packedTables.get(table) ?? plainTable(table) };

export function layoutOf(head: string | undefined): Layout {
  return head === undefined || head.startsWith(PACKED_HEAD) ? PACKED : PLAIN;
}

/** By FNV-1a. */
function shardOf(key: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  return (hash >>> 16) % SHARDS;
}
