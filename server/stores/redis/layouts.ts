// A partition lies in Redis in one of two layouts, and its head says which.
//
// The plain layout is the first release's: one hash for each table, with rows as text. In the packed layout, each bulk
// table is spread over several hashes, its rows are packed, and the head starts with `PACKED_HEAD`.
//
// A new partition is packed. A replica of the first release takes that head for a broken one, and rebuilds the partition
// in the plain layout, which later replicas keep until `reindex`. So both releases always share one copy.
import { BULK_TABLES } from "../index-store.js";
import { packRow, unpackRow } from "./packed-rows.js";

export const PACKED_HEAD = "packed-1 ";
/** Upstash allows a hash 100 MB. This many hold over a million entries. */
const SHARDS = 16;

export interface Layout {
  /** What its heads start with. */
  mark: string;
  hashesOf(table: string): string[];
  hashOf(table: string, key: string): string;
  encode(table: string, value: string): string | Buffer;
  decode(table: string, bytes: Buffer): string;
}

export const PLAIN: Layout = {
  mark: "",
  hashesOf: (table) => [table],
  hashOf: (table) => table,
  encode: (_table, value) => value,
  decode: (_table, bytes) => bytes.toString(),
};

// The other tables are the same in both layouts, so times of use and statistics outlast a change of layout.
const shardsOf = new Map<string, string[]>(
  BULK_TABLES.map((table) => [table, Array.from({ length: SHARDS }, (_, shard) => `${table}:${shard}`)]),
);

export const PACKED: Layout = {
  mark: PACKED_HEAD,
  hashesOf: (table) => shardsOf.get(table) ?? [table],
  hashOf: (table, key) => shardsOf.get(table)?.[shardOf(key)] ?? table,
  encode: (table, value) => (shardsOf.has(table) ? packRow(value) : value),
  decode: (table, bytes) => (shardsOf.has(table) ? unpackRow(bytes) : bytes.toString()),
};

export const layoutOf = (head: string | undefined) =>
  head === undefined || head.startsWith(PACKED_HEAD) ? PACKED : PLAIN;

/** By FNV-1a. */
function shardOf(key: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  return (hash >>> 16) % SHARDS;
}
