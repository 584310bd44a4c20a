// A row of entries can reach 32 MiB, so reading a thousand blindly could exhaust memory. A large row therefore lives
// in `large-entries`, and `entries` holds only its length.

import { inChunks } from "../../protocol/support/in-chunks.js";
import { ApiError } from "../errors.js";
import type { Reader, Transaction } from "../journal/draft.js";
import type { Row } from "../journal/journal.js";

const LARGE_ROW = 32 * 1024;
const LARGE_MARK = "large ";
const ROWS_PER_READ = 128;
const LARGE_BYTES_PER_READ = 4 * 1024 * 1024;
/** What one transaction may read of large rows, unless it reads only one. */
const LARGE_BYTES_PER_EDIT = 64 * 1024 * 1024;

const isLargeMark = (value: string | undefined): value is string => value?.startsWith(LARGE_MARK) ?? false;
const largeLength = (value: string | undefined) => (isLargeMark(value) ? Number(value.slice(LARGE_MARK.length)) : 0);

/** For readers of the journal, who meet a large row twice: as its mark, and as its text. */
export function holdsEntries([table, , value]: Row): boolean {
  return table === "large-entries" || (table === "entries" && !isLargeMark(value));
}

/** The rows' texts in order, in batches of bounded size. */
export async function* streamEntryRows(reader: Reader, rows: readonly string[]) {
  for (const chunk of inChunks(rows, ROWS_PER_READ)) {
    let start = 0;
    for (const values of inChunks(await reader.read("entries", chunk), LARGE_BYTES_PER_READ, largeLength)) {
      yield await withLargeRows(reader, chunk.slice(start, start + values.length), values);
      start += values.length;
    }
  }
}

/** The rows' texts, and a function that replaces one; an empty text deletes it. */
export async function openEntryRows(transaction: Transaction, rows: readonly string[]) {
  const values = await transaction.read("entries", rows);
  if (rows.length > 1 && values.reduce((sum, value) => sum + largeLength(value), 0) > LARGE_BYTES_PER_EDIT) {
    throw new ApiError(413, "too_large", "These keys already hold very large entries.", {
      hint: "Publish fewer entries at a time.",
    });
  }
  const wasLarge = new Set(rows.filter((_, position) => isLargeMark(values[position])));
  return {
    texts: await withLargeRows(transaction, rows, values),
    write(row: string, text: string): void {
      const isLarge = text.length > LARGE_ROW;
      transaction.set("entries", row, isLarge ? LARGE_MARK + text.length : text || null);
      if (isLarge || wasLarge.has(row)) transaction.set("large-entries", row, isLarge ? text : null);
    },
  };
}

async function withLargeRows(reader: Reader, rows: readonly string[], values: (string | undefined)[]) {
  const largeRows = rows.filter((_, position) => isLargeMark(values[position]));
  if (largeRows.length === 0) return values;
  const texts = await reader.read("large-entries", largeRows);
  return values.map((value) => (isLargeMark(value) ? texts.shift() : value));
}
