import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { IndexStore } from "../stores/index-store.js";
import { StoreError } from "../stores/store-error.js";
import { createDraft, DraftOutdated, type Transaction } from "./draft.js";
import type { Follower } from "./follower.js";
import type { Journal } from "./journal.js";
import { PAGE_BYTES } from "./page.js";

const MAX_ATTEMPTS = 50;
/** A replica that has lost this many races asks the others to wait, for at most TURN_MS. */
const LOSSES_BEFORE_ASKING = 2;
const TURN_MS = 2000;

interface Job {
  work(transaction: Transaction): Promise<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/**
 * Runs transactions as if one at a time across all replicas: a commit counts only if it takes the number after the
 * state it read. Those that arrive while one commit is being written share the next.
 */
export function createCommitter(partition: string, journal: Journal, follower: Follower, index: IndexStore) {
  const replica = randomUUID();
  const queue: Job[] = [];
  let isRunning = false;

  async function runQueue(): Promise<void> {
    isRunning = true;
    while (queue.length > 0) {
      try {
        await commitSome();
      } catch (error) {
        for (const job of queue.splice(0)) job.reject(error);
      }
    }
    isRunning = false;
  }

  async function commitSome(): Promise<void> {
    for (let losses = 0; losses < MAX_ATTEMPTS; losses++) {
      const base = await waitForTurn();
      const asks = losses >= LOSSES_BEFORE_ASKING;
      if (asks) await setTurn(`${Date.now() + TURN_MS} ${replica}`);
      const replies = await tryCommit(base);
      if (replies !== undefined) {
        queue.splice(0, replies.length);
        for (const reply of replies) reply();
        if (asks) await setTurn(null);
        return;
      }
      await sleep(Math.random() * 5 * Math.min(losses, 20));
    }
    throw new StoreError("blobs", `lost ${MAX_ATTEMPTS} races in a row for the journal of ${partition}`);
  }

  // A turn is only a courtesy, and runs out by itself.
  const setTurn = (value: string | null) => index.write(partition, [["turn", "next", value]]).catch(() => {});

  /** The number of the last commit, once the index is believed and no other replica has asked to go first. */
  async function waitForTurn(): Promise<number> {
    const patientUntil = Date.now() + TURN_MS;
    for (;;) {
      const state = await follower.believe(() => index.read(partition, "turn", ["next"]));
      const [until = 0, holder = replica] = state?.rows[0]?.split(" ") ?? [];
      if (state === undefined) await follower.catchUpUnlessFutile();
      else if (holder !== replica && Date.now() < Math.min(Number(until), patientUntil)) await sleep(10);
      else return state.sequence;
    }
  }

  /** For each of the first jobs, the call that settles it; undefined if the race was lost. */
  async function tryCommit(base: number): Promise<(() => void)[] | undefined> {
    const draft = createDraft(index, partition, base);
    const replies: (() => void)[] = [];
    for (const job of [...queue]) {
      if (draft.weight() >= PAGE_BYTES) break;
      try {
        const result = await draft.run(job.work);
        replies.push(() => job.resolve(result));
      } catch (error) {
        if (error instanceof DraftOutdated) return undefined;
        if (error instanceof StoreError) throw error;
        replies.push(() => job.reject(error));
      }
    }
    const changes = draft.changes();
    if (changes.length === 0) return replies;
    if (!(await journal.append(base + 1, changes))) {
      await follower.catchUp();
      return undefined;
    }
    await follower.publish(base + 1, changes);
    return replies;
  }

  return <Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> =>
    new Promise<Result>((resolve, reject) => {
      queue.push({ work, resolve, reject });
      if (!isRunning) void runQueue();
    });
}
