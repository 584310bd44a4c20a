import type { Readable } from "node:stream";

/** A key under this prefix is written once and never used again, so a copy of its blob cannot go out of date. */
export const OBJECTS_PREFIX = "v1/objects/";
export const JOURNAL_PREFIX = "v1/journal/";

/**
 * Where everything durable lives. Keys are `/`-separated segments of `a-z0-9._-`, and no key is a folder of another.
 *
 * Every call sees all writes and deletions that finished before it began, in any process. An absent blob is a value;
 * anything else that goes wrong rejects with a `StoreError`, in bounded time.
 */
export interface BlobStore {
  /**
   * Stores a blob under a key that nobody else writes. It appears whole or not at all, and is durable once this
   * resolves. If a streamed body throws, even after its last byte, nothing is stored and that same error is rethrown.
   */
  put(key: string, body: Buffer | StreamedBody): Promise<void>;

  /**
   * Like `put`, but only if the key is free: of any number of racing calls, at most one stores its bytes.
   * False means that the key is taken or contested, perhaps by a retry of this very call; read it to find out.
   * It may use space that `put` must leave free, because eviction has to write before it can delete.
   */
  create(key: string, bytes: Buffer): Promise<boolean>;

  /** Rejects if `put` would now be refused for want of space. */
  checkSpace?(): Promise<void>;

  /** The caller reads the body to its end or destroys it. A body that falls short ends in an error. */
  get(key: string): Promise<{ size: number; body: Readable } | undefined>;

  /**
   * A short cut past promises and streams, for stores that have blobs on a local disk: fills `target`, which has the
   * blob's size. It never throws; false means "ask `get`". A copy may outlast a deleted blob.
   */
  readInto?(key: string, target: Buffer): boolean;

  /** Each blob's size, or undefined, from the store itself and never from a copy. There may be 10,000 keys. */
  sizes(keys: readonly string[]): Promise<(number | undefined)[]>;

  /** Every blob at any depth under a prefix that ends in `/`, in any order. */
  list(prefix: string): AsyncIterable<BlobInfo>;

  /** Takes any number of keys. An absent one is no error. */
  delete(keys: readonly string[]): Promise<void>;

  /** A short-lived URL for the blob that needs no credential. Present only if clients should be sent there. */
  locate?(key: string): Promise<string>;

  /** Frees what is left of writes that began before this time and never finished. */
  discardUnfinished(before: number): Promise<void>;

  close(): Promise<void>;
}

export interface StreamedBody {
  /** The chunks add up to exactly this, or throw. */
  size: number;
  chunks: AsyncIterable<Buffer>;
}

export interface BlobInfo {
  key: string;
  size: number;
  /** Milliseconds since 1970. */
  modifiedAt: number;
}
