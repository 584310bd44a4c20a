import type { Core } from "../core.js";
import { JournalCompacted } from "../journal/journal.js";
import type { Partition } from "../journal/ledger.js";

const MAX_COMMITS = 100;
/** Each day's eviction writes every page anew, so that a bucket's expiry rule never reaches one. */
const MAX_PAGE_AGE_MS = 20 * 60 * 60 * 1000;

/** Compacts a partition's journal if it has grown long or old. */
export async function tidyJournal({ ledger }: Core, name: string, now: number): Promise<void> {
  const partition = ledger.partition(name);
  const pages = [...(await partition.journal.list("commits")), ...(await partition.journal.list("checkpoints"))];
  const isDue = pages.length > MAX_COMMITS || pages.some(({ modifiedAt }) => modifiedAt < now - MAX_PAGE_AGE_MS);
  if (isDue) await compactJournal(partition);
}

export async function compactJournal({ transact, journal }: Partition, { overGaps = false } = {}): Promise<void> {
  // A checkpoint needs a commit of its own.
  await transact(async (transaction) => transaction.set("settings", "compacted", String(Date.now())));
  try {
    await journal.compact({ overGaps });
  } catch (error) {
    if (!(error instanceof JournalCompacted)) throw error;
  }
}
