import { ApiError } from "../errors.js";
import { type Place, trustOf } from "./model.js";
import { type Amounts, sumOf, type Totals } from "./totals.js";

/** Even the tiniest entry or object costs rows of the index, and memory during eviction. */
const QUOTA_BYTES_PER_ITEM = 8192;
const FEWEST_ITEMS = 20_000;
/** Entries' text is kept in the index, which is far smaller than the blob store. */
const ENTRY_SHARE = 1 / 8;
const FEWEST_ENTRY_BYTES = 16 * 1024 * 1024;

const maxItems = (quota: number) => Math.max(FEWEST_ITEMS, Math.floor(quota / QUOTA_BYTES_PER_ITEM));
const maxEntryBytes = (quota: number) => Math.max(FEWEST_ENTRY_BYTES, Math.floor(quota * ENTRY_SHARE));

/** What a quota limits, and to how much. */
export const QUOTA_BOUNDS: { measure(amounts: Amounts): number; limit(quota: number): number }[] = [
  { measure: ({ bytes }) => bytes, limit: (quota) => quota },
  { measure: ({ entryBytes }) => entryBytes, limit: maxEntryBytes },
  { measure: ({ entries, objects }) => entries + objects, limit: maxItems },
];

/** How much of the untrusted scopes' quota these amounts take, by the tightest of its bounds. 1 is all of it. */
export function quotaFill(amounts: Amounts, quota: number): number {
  return quota === 0 ? 0 : Math.max(...QUOTA_BOUNDS.map(({ measure, limit }) => measure(amounts) / limit(quota)));
}

export function untrustedAmounts({ untrusted }: Totals): Amounts {
  return {
    bytes: sumOf(untrusted, "bytes"),
    entryBytes: sumOf(untrusted, "entryBytes"),
    entries: sumOf(untrusted, "entries"),
    objects: sumOf(untrusted, "objects"),
  };
}

/** Only untrusted scopes are ever refused. The trusted one goes over its cap until eviction trims it. */
export function checkQuota(totals: Totals, { scope }: Place, quota: number, addedBytes = 0): void {
  const amounts = untrustedAmounts(totals);
  if (trustOf(scope) === "trusted" || quotaFill({ ...amounts, bytes: amounts.bytes + addedBytes }, quota) <= 1) return;
  const [items, entryBytes] = [maxItems(quota), maxEntryBytes(quota)];
  const bounds = `${quota} bytes in all, ${entryBytes} bytes of entries, and ${items} entries and objects`;
  throw new ApiError(507, "quota_exceeded", `This cache's untrusted scopes may hold ${bounds}.`, {
    hint: "Try again after eviction has run, or ask an admin to raise the cache's untrustedMaxBytes.",
  });
}
