// How a partition's tables lie in Redis. Each bulk table is spread over several hashes, and its rows are packed. Any
// other table is one hash, with rows as text.
import { BULK_TABLES } from "../index-store.js";
import { packKey, packRow, unpackKey, unpackRow } from "./packed-rows.js";

/** Starts every stored head. A partition whose head lacks it lies in another layout, and is rebuilt. */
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

function plainTable(table: string): TableLayout {
  return { hashes: [table], hashOf: () => table, toField: String, fromField: String, encode: String, decode: String };
}

function packedTable(table: string): TableLayout {
  const hashes = Array.from({ length: SHARDS }, (_, shard) => `${table}:${shard}`);
  const hashOf = (key: string) => hashes[shardOf(key)] as string;
  return { hashes, hashOf, toField: packKey, fromField: unpackKey, encode: packRow, decode: unpackRow };
}

const packedTables = new Map<string, TableLayout>(BULK_TABLES.map((table) => [table, packedTable(table)]));

export const layoutOf = (table: string): TableLayout => packedTables.get(table) ?? plainTable(table);

/** By FNV-1a. */
function shardOf(key: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  return (hash >>> 16) % SHARDS;
}
