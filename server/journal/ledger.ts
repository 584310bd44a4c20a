import type { Logger } from "pino";
import { endsWithin } from "../ends-within.js";
import { ApiError } from "../errors.js";
import type { AtHead } from "../stores/index-store.js";
import type { Stores } from "../stores/stores.js";
import { createCommitter } from "./committer.js";
import type { Reader, Transaction } from "./draft.js";
import { type FollowerContext, followJournal } from "./follower.js";
import { type Journal, openJournal } from "./journal.js";
import { SERVER_PARTITION, type Table } from "./tables.js";

/** How long a read waits for the index to catch up before it is refused. */
const PATIENCE_MS = 1000;

/** Durable tables. Reads come from the index, and are refused (503) while it may be empty or behind. */
export interface Partition extends Reader {
  /**
   * Once this resolves, the writes are in the blob store and every replica sees them. `work` may run several times,
   * even after its writes have counted, so it must do nothing but read and set, and be safe to repeat.
   */
  transact<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result>;
  /** Nothing in the partition changes while this number stays the same. */
  lastCommit(): Promise<number>;
  /** Brings the index up to the journal, however long that takes. */
  catchUp(): Promise<void>;
  /** Discards the index's copy, whatever its state. */
  rebuild(): Promise<void>;
  /** If so, the index lacks what those pages hold even after they have been restored. */
  wasRebuiltOverGaps(): Promise<boolean>;
  journal: Journal;
}

/** One of the server's own tables, with rows in JSON. */
export interface DurableTable<Value> {
  get(key: string): Promise<Value | undefined>;
  all(): Promise<Map<string, Value>>;
  /** Atomically replaces a row by what `change` returns, undefined being no row. `change` may run several times. */
  update<Next extends Value | undefined>(key: string, change: (current: Value | undefined) => Next): Promise<Next>;
}

export const isRebuilding = (error: unknown) => error instanceof ApiError && error.code === "index_rebuilding";

export type Ledger = ReturnType<typeof createLedger>;

export function createLedger(stores: Stores, log: Logger, hooks: Pick<FollowerContext, "onRebuild" | "reinstate">) {
  const partitions = new Map<string, Partition>();
  const closing = new AbortController();
  const context = { index: stores.index, log, ...hooks, closing: closing.signal };

  /** Ask only for a cache that exists: a partition is never forgotten. */
  function partition(name: string): Partition {
    const found = partitions.get(name) ?? openPartition(name, stores.blobs, context);
    partitions.set(name, found);
    return found;
  }

  function table<Value>(name: Table): DurableTable<Value> {
    const server = partition(SERVER_PARTITION);
    const parse = (text: string | undefined): Value | undefined => (text === undefined ? undefined : JSON.parse(text));
    return {
      get: async (key) => parse((await server.read(name, [key]))[0]),
      all: async () => new Map([...(await server.readAll(name))].map(([key, text]) => [key, JSON.parse(text)])),
      update: (key, change) =>
        server.transact(async (transaction) => {
          const [before] = await transaction.read(name, [key]);
          const value = change(parse(before));
          const after = value === undefined ? undefined : JSON.stringify(value);
          if (after !== before) transaction.set(name, key, after ?? null);
          return value;
        }),
    };
  }

  /** Gives a rebuild a moment to stop, so that the next replica need not wait to take it over. */
  async function close(): Promise<void> {
    closing.abort();
    await endsWithin(Promise.allSettled([...partitions.values()].map(({ catchUp }) => catchUp())), PATIENCE_MS);
  }

  return { partition, table, close };
}

function openPartition(name: string, blobs: Stores["blobs"], context: FollowerContext): Partition {
  const { index } = context;
  const journal = openJournal(blobs, name);
  const follower = followJournal(name, journal, context);

  async function believed<Rows>(read: () => Promise<AtHead<Rows>>) {
    let state = await follower.believe(read);
    if (state === undefined && (await endsWithin(follower.catchUpUnlessFutile(), PATIENCE_MS))) {
      state = await follower.believe(read);
    }
    if (state !== undefined) return state;
    throw new ApiError(503, "index_rebuilding", "The server is rebuilding this part of its index.", {
      hint: "Nothing is lost. Try again shortly.",
      headers: { "Retry-After": "1" },
    });
  }

  return {
    read: async (table, keys) => (await believed(() => index.read(name, table, keys))).rows,
    readAll: async (table) => (await believed(() => index.readAll(name, table))).rows,
    lastCommit: async () => (await believed(() => index.read(name, "totals", []))).sequence,
    transact: createCommitter(name, journal, follower, index),
    catchUp: follower.catchUp,
    rebuild: follower.rebuild,
    wasRebuiltOverGaps: follower.wasRebuiltOverGaps,
    journal,
  };
}
