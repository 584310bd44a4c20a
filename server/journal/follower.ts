import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import type { Logger } from "pino";
import { coalesce } from "../coalesce.js";
import type { AtHead, Change, IndexStep, IndexStore } from "../stores/index-store.js";
import { StoreError } from "../stores/store-error.js";
import { CARRIED_TABLE, copiesOfLastingRows, type Reinstate, readCarriedRows } from "./carry-over.js";
import { createDraft, DraftOutdated } from "./draft.js";
import { checkIsWhole, type Journal, JournalCompacted } from "./journal.js";
import { TABLES } from "./tables.js";

/** A rebuild that makes no progress for this long has lost its replica, and another takes over. */
const STALLED_REBUILD_MS = 10_000;
const LONGEST_PATIENCE_MS = 160_000;
const POLL_MS = 50;
/** After a rebuild has met a damaged page, requests start no other for this many times as long as it took. */
const FUTILE_PAUSE = 10;
const ABANDONED = "abandoned";
/** Says, outside the journal's tables, that the last rebuild lacked pages. */
const GAPS_ROW = ["rebuild", "gaps"] as const;
/** Rebuilds take turns a page at a time, so that many need no more memory than a few, and a small one ends soon. */
const takeTurn = pLimit(4);

export interface FollowerContext {
  index: IndexStore;
  log: Logger;
  onRebuild(partition: string): void;
  reinstate: Reinstate;
  /** Ends a rebuild at its next page, and leaves it to another replica. */
  closing: AbortSignal;
}

export type Follower = ReturnType<typeof followJournal>;

/**
 * Keeps one partition of the index equal to its journal, and knows when it may not be. The head is the number of the
 * last commit applied, or a word during a rebuild. Every step is conditional on it, so replicas may all do this at once.
 */
export function followJournal(
  partition: string,
  journal: Journal,
  { index, log, onRebuild, reinstate, closing }: FollowerContext,
) {
  /** The index is believed only on the connection on which it was compared with the journal, and never further back. */
  const known = { generation: Number.NaN, sequence: 0 };

  let futileUntil = 0;

  const readHead = async () => (await index.read(partition, "totals", [])).head;

  /** The rows with their commit's number, or undefined if the index has to catch up first. */
  async function believe<Rows>(read: () => Promise<AtHead<Rows>>) {
    const { generation, sequence: floor } = known;
    const { head, rows } = await read();
    const sequence = Number(head);
    if (!(sequence >= floor) || index.generation() !== generation) return undefined;
    known.sequence = Math.max(known.sequence, sequence);
    return { sequence, rows };
  }

  // A commit has counted already, and eviction must be able to free a full index.
  const apply = (sequence: number, changes: readonly Change[]) =>
    index.advance(partition, { from: String(sequence - 1), to: String(sequence), changes, overdraw: true });

  const catchUp = coalesce(async () => {
    let patience = STALLED_REBUILD_MS;
    for (;;) {
      closing.throwIfAborted();
      const generation = index.generation();
      const head = await readHead();
      const sequence = Number(head);
      if (head?.startsWith("rebuilding") && (await movesOn(head, patience))) continue;
      const commits = Number.isNaN(sequence) ? undefined : await journal.commitsAfter(sequence);
      if (commits === undefined) {
        // Or else replicas on a slow blob store could take a rebuild from each other for ever.
        if (!(await rebuildFrom(head))) patience = Math.min(patience * 2, LONGEST_PATIENCE_MS);
      } else if (commits.length > 0) {
        for (const [position, { changes }] of commits.entries()) await apply(sequence + position + 1, changes);
      } else {
        Object.assign(known, { generation, sequence });
        return;
      }
    }
  });

  async function movesOn(head: string, patience: number): Promise<boolean> {
    for (let waited = 0; waited < patience; waited += POLL_MS) {
      await sleep(POLL_MS);
      closing.throwIfAborted();
      if ((await readHead()) !== head) return true;
    }
    return false;
  }

  /** False if somebody else changed the head meanwhile, or the journal moved. */
  async function rebuildFrom(found: string | undefined): Promise<boolean> {
    let head = found;
    async function step(changes: readonly Change[], to = `rebuilding ${randomUUID()}`, more?: Partial<IndexStep>) {
      const from = head;
      head = to;
      return index.advance(partition, { from, to, changes, ...more });
    }

    /** Commits what the old index knew and the journal lacks. Gives the last commit's number, unless overtaken. */
    async function carryOver(base: number): Promise<number | undefined> {
      let sequence = base;
      const batches = await readCarriedRows(index, partition);
      for (const rows of batches) {
        const draft = createDraft(index, partition, sequence, head);
        await draft.run((transaction) => reinstate(transaction, rows));
        const changes = draft.changes();
        if (changes.length === 0) continue;
        if (!(await journal.append(++sequence, changes)) || !(await step(changes))) return undefined;
        log.warn({ partition }, "the journal lacked revocations that the index had, and they were made again");
      }
      return batches.length === 0 || (await step([], undefined, { clear: [CARRIED_TABLE] })) ? sequence : undefined;
    }

    for (const copies of await copiesOfLastingRows(index, partition)) {
      if (!(await step(copies))) return false;
    }
    if (!(await step([], undefined, { clear: TABLES }))) return false;
    const startedAt = Date.now();
    try {
      const { sequence: base, batches, damage } = await journal.snapshot();
      const pages = batches[Symbol.asyncIterator]();
      async function copyPage(): Promise<"copied" | "overtaken" | "ended"> {
        closing.throwIfAborted();
        const { done, value: rows } = await pages.next();
        if (done) return "ended";
        return (await step(rows)) ? "copied" : "overtaken";
      }
      let outcome = await takeTurn(copyPage);
      while (outcome === "copied") outcome = await takeTurn(copyPage);
      if (outcome === "overtaken") return false;
      if (damage.unreadable.length > 0) {
        futileUntil = Date.now() + FUTILE_PAUSE * (Date.now() - startedAt);
        checkIsWhole(damage);
      }
      futileUntil = 0;

      const sequence = await carryOver(base);
      if (sequence === undefined) throw new DraftOutdated();
      const gaps = damage.missing.slice(0, 20);
      if (!(await step([[...GAPS_ROW, gaps[0] ?? null]], String(sequence)))) return false;
      if (gaps.length > 0) log.error({ partition, gaps }, "pages of the journal are missing");
      if (sequence > 0) {
        log.warn({ partition, commit: sequence }, "rebuilt the index from the blob store");
        onRebuild(partition);
      }
      return true;
    } catch (error) {
      // Spares the next attempt its wait.
      await step([], ABANDONED).catch(() => {});
      if (error instanceof JournalCompacted || error instanceof DraftOutdated) return false;
      throw error;
    }
  }

  return {
    believe,
    catchUp,

    /** For requests, which would otherwise keep the server reading a damaged journal from end to end. */
    async catchUpUnlessFutile(): Promise<void> {
      if (Date.now() >= futileUntil || (await readHead()) !== ABANDONED) return catchUp();
      throw new StoreError("blobs", `the journal of ${partition} was just found damaged; verify names the page`);
    },

    async wasRebuiltOverGaps(): Promise<boolean> {
      return (await index.read(partition, GAPS_ROW[0], [GAPS_ROW[1]])).rows[0] !== undefined;
    },

    /** Shows every replica a commit that this one has just appended. */
    async publish(sequence: number, changes: readonly Change[]): Promise<void> {
      if (await apply(sequence, changes)) known.sequence = Math.max(known.sequence, sequence);
      else await catchUp();
    },

    /** Discards the index's copy, whatever its state. */
    async rebuild(): Promise<void> {
      while (!(await rebuildFrom(await readHead()))) await catchUp();
      await catchUp();
    },
  };
}
