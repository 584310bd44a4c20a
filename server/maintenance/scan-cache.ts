import { type EntryLine, linesOf, skimEntry } from "../cache/entry-rows.js";
import { holdsEntries } from "../cache/entry-table.js";
import { objectAddress, parseObject, type StoredObject } from "../cache/object-rows.js";
import type { Core } from "../core.js";
import { type Damage, JournalCompacted, type Row } from "../journal/journal.js";

/** Is shown everything in a cache once, in no particular order. It should keep numbers: a kept text pins its page. */
export interface Visitor {
  /** `parseEntry(entry.line)` gives the body, at several times the cost. */
  entry?(entry: EntryLine, rowBytes: number): void;
  object?(object: StoredObject): void;
  otherRow?(row: Row): void;
}

/**
 * Reads a cache as it was after one commit, a page at a time. It reads the journal: the index has no say, so nothing is
 * ever deleted on its word. If the journal is compacted meanwhile, it starts again with a new visitor.
 */
export async function scanCache<Own extends Visitor>(
  { ledger }: Core,
  cache: string,
  createVisitor: () => Own,
  signal?: AbortSignal,
): Promise<{ visitor: Own; sequence: number; damage: Damage }> {
  for (;;) {
    try {
      const { sequence, batches, damage } = await ledger.partition(cache).journal.snapshot();
      const visitor = createVisitor();
      for await (const rows of batches) {
        signal?.throwIfAborted();
        for (const row of rows) visitRow(visitor, cache, row);
      }
      return { visitor, sequence, damage };
    } catch (error) {
      if (!(error instanceof JournalCompacted)) throw error;
    }
  }
}

export function visitRow(visitor: Visitor, cache: string, row: Row): void {
  const [table, key, value] = row;
  if (holdsEntries(row)) {
    for (const line of linesOf(value)) visitor.entry?.(skimEntry(key, line), value.length);
  } else if (table === "objects") {
    visitor.object?.(parseObject(objectAddress(cache, key), value));
  } else {
    visitor.otherRow?.(row);
  }
}
