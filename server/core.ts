import { EventEmitter } from "node:events";
import type { Logger } from "pino";
import { type CacheLimits, createCaches } from "./cache/caches.js";
import type { Events } from "./cache/events.js";
import { createLastUse } from "./cache/last-use.js";
import { createObjects } from "./cache/objects.js";
import { createRecords } from "./cache/records.js";
import { createSpace } from "./cache/space.js";
import { reinstate } from "./cache/withdrawals.js";
import { createLedger } from "./journal/ledger.js";
import { createMemoryLeases } from "./leases/memory-leases.js";
import { StoreError } from "./stores/store-error.js";
import type { Stores } from "./stores/stores.js";

/** In bytes and seconds; 0 is no limit. */
export interface LimitOptions {
  maxSize?: number;
  maxIdle?: number;
  untrustedMaxSize?: number;
  untrustedMaxIdle?: number;
}

/** The limits that these flags give, and no others. */
export function limitsIn(options: LimitOptions): Partial<CacheLimits> {
  const { maxSize: maxBytes, maxIdle, untrustedMaxSize: untrustedMaxBytes, untrustedMaxIdle } = options;
  const limits = Object.entries({ maxBytes, maxIdle, untrustedMaxBytes, untrustedMaxIdle });
  return Object.fromEntries(limits.filter(([, limit]) => limit !== undefined));
}

export type Core = ReturnType<typeof createCore>;

/** The cache rules on a pair of stores, without HTTP or timers. */
export function createCore(stores: Stores, log: Logger, limits: LimitOptions = {}) {
  const events: Events = new EventEmitter();
  const ledger = createLedger(stores, log, {
    onRebuild: (partition) => events.emit("rebuild", { partition }),
    reinstate,
  });
  const caches = createCaches(ledger, limitsIn(limits));
  const lastUse = createLastUse(stores.index);
  const space = createSpace(stores, ledger, caches);
  const objects = createObjects({ blobs: stores.blobs, ledger, space, lastUse, events, log });

  return {
    stores,
    log,
    events,
    ledger,
    caches,
    lastUse,
    space,
    objects,
    leases: stores.leases ?? createMemoryLeases(),
    records: createRecords(objects, space),

    /** Logs a failure that is not the client's, and counts it if it is a store's. */
    reportFailure(error: unknown, doing: string): void {
      if (error instanceof StoreError) {
        events.emit("storeError", error);
        log.error({ store: error.store, cause: error.message }, `a store failed during ${doing}`);
      } else {
        log.error({ stack: error instanceof Error ? error.stack : String(error) }, `${doing} failed`);
      }
    },
  };
}
