import { EventEmitter } from "node:events";
import type { Logger } from "pino";
import { createCaches } from "./cache/caches.js";
import type { Events } from "./cache/events.js";
import { createLastUse } from "./cache/last-use.js";
import { createObjects } from "./cache/objects.js";
import { createRecords } from "./cache/records.js";
import { createSpace } from "./cache/space.js";
import { createLedger } from "./journal/ledger.js";
import { StoreError } from "./stores/store-error.js";
import type { Stores } from "./stores/stores.js";

/** In bytes and seconds; 0 is no limit. */
export interface LimitOptions {
  maxSize?: number;
  maxIdle?: number;
  untrustedMaxSize?: number;
  untrustedMaxIdle?: number;
}

export type Core = ReturnType<typeof createCore>;

/** The cache rules on a pair of stores, without HTTP or timers. */
export function createCore(stores: Stores, log: Logger, limits: LimitOptions = {}) {
  const { maxSize: maxBytes, maxIdle, untrustedMaxSize: untrustedMaxBytes, untrustedMaxIdle } = limits;
  const events: Events = new EventEmitter();
  const ledger = createLedger(stores, log, (partition) => events.emit("rebuild", { partition }));
  const caches = createCaches(ledger, { maxBytes, maxIdle, untrustedMaxBytes, untrustedMaxIdle });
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
