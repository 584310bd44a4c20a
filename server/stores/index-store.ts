/**
 * A fast copy of what the journal in the blob store says, and a home for figures that may be lost. At any moment it
 * may lose a whole partition or go back to an earlier state of one; it never loses only a part.
 *
 * A partition (a cache's name, or `_server`) holds named tables of text rows, and one *head*: a text, opaque to the
 * store, that says how far the copy has got. Table names match `[a-z-]+`, and keys are at most 1,200 bytes of UTF-8
 * with no control character. A call may carry 20,000 keys or none.
 *
 * Each call is atomic, and sees every call that finished before it began, in any process. A failure rejects with a
 * `StoreError`, in bounded time.
 */
export interface IndexStore {
  /** One value for each key, with the head of the same instant. */
  read(partition: string, table: string, keys: readonly string[]): Promise<AtHead<(string | undefined)[]>>;

  /** A whole table, in any order. For small tables only. */
  readAll(partition: string, table: string): Promise<AtHead<Map<string, string>>>;

  /** If the head is `step.from`, carries out the step; otherwise changes nothing and answers false. */
  advance(partition: string, step: IndexStep): Promise<boolean>;

  /** Changes rows that the journal does not hold, whatever the head. A full store refuses even no changes. */
  write(partition: string, changes: readonly Change[]): Promise<void>;

  /** Adds whole numbers to such rows, which read back in decimal. An absent row counts as 0. */
  increment(partition: string, table: string, amounts: ReadonlyMap<string, number>): Promise<void>;

  /** True for one caller, and then for nobody until the time has passed. It spreads work; safety never rests on it. */
  claim(name: string, milliseconds: number): Promise<boolean>;

  /**
   * A number that changes whenever the store may have gone back in time (for Redis, with each new connection), and
   * does so before any reply from the older state is delivered.
   */
  generation(): number;

  close(): Promise<void>;
}

/** The journal's tables that grow with a cache. A store may pack them; they are never incremented. */
export const BULK_TABLES = [
  "entries",
  "large-entries",
  "modules",
  "objects",
  "pinned",
  "revocations",
  "revoked",
] as const;

export interface AtHead<Rows> {
  /** Undefined for a partition that was never advanced, or was lost. */
  head: string | undefined;
  rows: Rows;
}

/** A null value deletes the row. Changes take effect in order. */
export type Change = readonly [table: string, key: string, value: string | null];

export interface IndexStep {
  from: string | undefined;
  to: string;
  /** Carry it out even if the store is over its cap, where that is possible at all. */
  overdraw?: boolean;
  /**
   * Tables to empty before the changes. A store may empty large ones bit by bit, so that other partitions need not
   * wait. Meanwhile the head is `to` with more after it, and another step may take over from there.
   */
  clear?: readonly string[];
  changes: readonly Change[];
}
