import { BULK_TABLES } from "../stores/index-store.js";

/** The tables that journals hold. Any other table of the index may be lost for good. */
export const TABLES = [
  // In any partition.
  "settings",
  "withdrawals",
  // In the server's.
  "caches",
  "tokens",
  // In each cache's.
  "origins",
  "pins",
  "totals",
  ...BULK_TABLES,
] as const;
export type Table = (typeof TABLES)[number];

/** What these hold must outlast a journal that goes back in time. */
export const LASTING_TABLES = ["revocations", "withdrawals"] as const satisfies Table[];

/** No cache can have this name. */
export const SERVER_PARTITION = "_server";
