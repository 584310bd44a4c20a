import type { AtHead, Change, IndexStore } from "../stores/index-store.js";
import { weighChange } from "./page.js";
import type { Table } from "./tables.js";

export interface Reader {
  read(table: Table, keys: readonly string[]): Promise<(string | undefined)[]>;
  /** For small tables only. */
  readAll(table: Table): Promise<Map<string, string>>;
}

/** Reads see one state of the partition, and the transaction's own writes. */
export interface Transaction extends Reader {
  /** The number that the commit will have. */
  sequence: number;
  /** Null deletes the row. */
  set(table: Table, key: string, value: string | null): void;
}

/** Somebody else committed, or the index was lost, while a draft was being made. */
export class DraftOutdated extends Error {}

/** The commit after `base`, made by running transactions one after another. `expectedHead` is the index's. */
export function createDraft(index: IndexStore, partition: string, base: number, expectedHead = String(base)) {
  const changes = new Map<string, Change>();
  const idOf = (table: string, key: string) => `${table} ${key}`;
  let weight = 0;

  function atBase<Rows>({ head, rows }: AtHead<Rows>): Rows {
    if (head !== expectedHead) throw new DraftOutdated();
    return rows;
  }

  return {
    changes: () => [...changes.values()],
    weight: () => weight,

    /** If `work` throws, its writes are dropped. */
    async run<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
      const own = new Map<string, Change>();
      const changeAt = (table: string, key: string) => own.get(idOf(table, key)) ?? changes.get(idOf(table, key));

      const result = await work({
        sequence: base + 1,
        set: (table, key, value) => own.set(idOf(table, key), [table, key, value]),

        async read(table, keys) {
          const changed = keys.map((key) => changeAt(table, key));
          const isKnown = changed.every((change) => change !== undefined);
          const stored = isKnown ? [] : atBase(await index.read(partition, table, keys));
          return changed.map((change, position) => (change ? (change[2] ?? undefined) : stored[position]));
        },

        async readAll(table) {
          const rows = atBase(await index.readAll(partition, table));
          for (const [changedTable, key, value] of [...changes.values(), ...own.values()]) {
            if (changedTable !== table) continue;
            if (value === null) rows.delete(key);
            else rows.set(key, value);
          }
          return rows;
        },
      });

      for (const [id, change] of own) {
        changes.set(id, change);
        weight += weighChange(change);
      }
      return result;
    },
  };
}
