import type { LeaseStore } from "../leases/lease-store.js";
import type { BlobStore } from "./blob-store.js";
import type { IndexStore } from "./index-store.js";

/** All the state that a server has. */
export interface Stores {
  blobs: BlobStore;
  index: IndexStore;
  /** Only where replicas must share them. Otherwise they are kept in memory. */
  leases?: LeaseStore;
}
