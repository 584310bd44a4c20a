import type { Reader, Transaction } from "../journal/draft.js";
import { isRebuilding } from "../journal/ledger.js";
import { StoreError } from "../stores/store-error.js";
import { PROTOCOLS, type Protocol, type Trust, trustOf } from "./model.js";

const TOTALS_ROW = "all";

export interface Amounts {
  /** Of objects and entries together. */
  bytes: number;
  entryBytes: number;
  entries: number;
  objects: number;
}

interface Counted {
  kind: "entry" | "object";
  bytes: number;
}

/** What a cache holds. Every commit that adds or removes something updates it. */
export type Totals = Record<Trust, Record<Protocol, Amounts>>;

export const noAmounts = (): Amounts => ({ bytes: 0, entryBytes: 0, entries: 0, objects: 0 });

export function parseTotals(text: string | undefined): Totals {
  if (text !== undefined) return JSON.parse(text);
  const side = () => ({ native: noAmounts(), lake: noAmounts(), mathlib: noAmounts() });
  return { trusted: side(), untrusted: side() };
}

export async function readTotals(reader: Reader): Promise<Totals> {
  return parseTotals((await reader.read("totals", [TOTALS_ROW]))[0]);
}

/** Undefined while this cache's index is being rebuilt, or cannot be. That must not spoil a list of all caches. */
export async function readTotalsIfReady(reader: Reader): Promise<Totals | undefined> {
  try {
    return await readTotals(reader);
  } catch (error) {
    if (isRebuilding(error) || (error instanceof StoreError && error.store === "blobs")) return undefined;
    throw error;
  }
}

export function writeTotals(transaction: Transaction, totals: Totals): void {
  transaction.set("totals", TOTALS_ROW, JSON.stringify(totals));
}

/** Counts an entry or an object in, or with a sign of -1 out. */
export function count(amounts: Amounts, { kind, bytes }: Counted, sign: 1 | -1 = 1): void {
  amounts.bytes += sign * bytes;
  if (kind === "entry") amounts.entryBytes += sign * bytes;
  amounts[kind === "entry" ? "entries" : "objects"] += sign;
}

export function addToTotals(totals: Totals, item: Counted & { scope: string; protocol: Protocol }, sign: 1 | -1 = 1) {
  count(totals[trustOf(item.scope)][item.protocol], item, sign);
}

export function sumOf(side: Totals[Trust], amount: keyof Amounts): number {
  return PROTOCOLS.reduce((sum, protocol) => sum + side[protocol][amount], 0);
}

/** In all scopes together. */
export function totalOf({ trusted, untrusted }: Totals, amount: keyof Amounts): number {
  return sumOf(trusted, amount) + sumOf(untrusted, amount);
}

/** How many entries and objects there are. */
export function itemsIn(totals: Totals): number {
  return totalOf(totals, "entries") + totalOf(totals, "objects");
}
