import { BULK_TABLES } from "../stores/index-store.js";

/** The tables that journals hold. Any other table of the index may be lost for good. */
export const TABLES = [
  // In the server's partition.
  "caches",
  "settings",
  "tokens",
  // In each cache's.
  "pins",
  "totals",
  ...BULK_TABLES,
] as const;
export type Table = (typeof TABLES)[number];

/** No cache can have this name. */
export const SERVER_PARTITION = "_server";
