import type { Ledger } from "../journal/ledger.js";
import type { Events } from "./events.js";

const LIFETIME_MS = 60_000;
/** What a name and its place in a map take. */
const BYTES_PER_ROW = 200;

/** By name, within one scope of one cache at one commit. */
export interface KnownRows<Value> {
  get(name: string): Value | undefined;
  /** Ignored when the memo is full. */
  set(name: string, value: Value, bytes: number): void;
}

export type RowMemo<Value> = (cache: string, scope: string) => Promise<KnownRows<Value>>;

/**
 * Remembers what was made of single rows of the index, for as long as the cache has no new commit. Clients that lack
 * different modules ask in different batches, but for the same rows. When full it takes no more until it is next
 * emptied: under more rows than fit, evicting would forget each one just before it is wanted again.
 */
export function createRowMemo<Value>(
  { ledger, events }: { ledger: Ledger; events: Events },
  maxBytes: number,
): RowMemo<Value> {
  const caches = new Map<string, { commit: number; bytes: number; scopes: Map<string, Map<string, Value>> }>();
  let usedBytes = 0;
  let isExpiring = false;

  function forget(cache: string): void {
    usedBytes -= caches.get(cache)?.bytes ?? 0;
    caches.delete(cache);
  }

  // After damage to the journal, a rebuild can give the same commit other rows.
  events.on("rebuild", ({ partition }) => forget(partition));

  function forgetAll(): void {
    isExpiring = false;
    for (const cache of [...caches.keys()]) forget(cache);
  }

  return async (cache, scope) => {
    const commit = await ledger.partition(cache).lastCommit();
    if (caches.get(cache)?.commit !== commit) forget(cache);
    const known = caches.get(cache) ?? { commit, bytes: 0, scopes: new Map<string, Map<string, Value>>() };
    caches.set(cache, known);
    if (!isExpiring) setTimeout(forgetAll, LIFETIME_MS).unref();
    isExpiring = true;
    const rows = known.scopes.get(scope) ?? new Map<string, Value>();
    known.scopes.set(scope, rows);
    return {
      get: (name) => rows.get(name),
      set(name, value, valueBytes) {
        const bytes = BYTES_PER_ROW + valueBytes;
        if (caches.get(cache) !== known || usedBytes + bytes > maxBytes || rows.has(name)) return;
        rows.set(name, value);
        known.bytes += bytes;
        usedBytes += bytes;
      },
    };
  };
}
