// A journal that was restored from a backup, or lost a page, may lack revocations that the index has. So a rebuild first
// copies them to a table that it does not clear, and commits those that are missing before anybody believes the index.
import { sha256 } from "../../protocol/digest.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import type { Change, IndexStore } from "../stores/index-store.js";
import { RowDamaged } from "../stores/store-error.js";
import type { Transaction } from "./draft.js";
import type { Row } from "./journal.js";
import { PAGE_BYTES, weighChange } from "./page.js";
import { LASTING_TABLES } from "./tables.js";

/** In the index alone. It outlasts a rebuild that is interrupted. */
export const CARRIED_TABLE = "carried-over";
/** A revocation's commit is several times the size of its row. */
const CARRIED_BYTES_PER_COMMIT = PAGE_BYTES / 8;

/** Given rows of {@link LASTING_TABLES} that the journal may or may not have, makes the changes that it lacks. */
export type Reinstate = (transaction: Transaction, rows: readonly Row[]) => Promise<void>;

/** The changes that copy the lasting rows, a step's worth at a time. */
export async function copiesOfLastingRows(index: IndexStore, partition: string): Promise<Change[][]> {
  const copies: Change[] = [];
  for (const table of LASTING_TABLES) {
    const found = await index.readAll(partition, table).catch((error) => {
      // A rebuild is the cure for that.
      if (!(error instanceof RowDamaged)) throw error;
    });
    for (const [key, value] of found?.rows ?? []) {
      const text = JSON.stringify([table, key, value]);
      copies.push([CARRIED_TABLE, sha256(text), text]);
    }
  }
  return [...inChunks(copies, PAGE_BYTES, weighChange)];
}

/** The copied rows in their keys' numeric order, a commit's worth at a time. */
export async function readCarriedRows(index: IndexStore, partition: string): Promise<Row[][]> {
  const rows = [...(await index.readAll(partition, CARRIED_TABLE)).rows.values()].map((text): Row => JSON.parse(text));
  const { compare } = new Intl.Collator("en", { numeric: true });
  rows.sort((a, b) => compare(a[1], b[1]));
  return [...inChunks(rows, CARRIED_BYTES_PER_COMMIT, weighChange)];
}
