import { statfs } from "node:fs/promises";
import { open, type RootDatabase } from "lmdb";
import { describeError } from "../../errors.js";
import type { Change, IndexStore } from "../index-store.js";
import { StoreError } from "../store-error.js";

/** Of each table. Nothing else is answered while a transaction runs. */
const ROWS_CLEARED_AT_ONCE = 2000;
const NEARLY_NO_BYTES = 1024 * 1024;

/** An index in the folder `dir`, which one process at a time may write: with two, lmdb 3.5 can abort. */
export function openLmdbIndex(dir: string): IndexStore {
  const db = openDatabase(dir);
  const headKey = (partition: string) => `head:${partition}`;
  const rowKey = (partition: string, table: string, key: string) => `row:${partition}/${table}/${key}`;
  // "0" is the character after "/".
  const rangeOf = (partition: string, table: string) => ({
    start: rowKey(partition, table, ""),
    end: `row:${partition}/${table}0`,
  });

  async function reading<Rows>(partition: string, read: () => Rows) {
    try {
      // Otherwise a snapshot from before the last write could be reused.
      db.resetReadTxn();
      return { head: db.get(headKey(partition)), rows: read() };
    } catch (error) {
      throw await indexError(error, dir);
    }
  }

  // Each commit holds a worker thread while it waits for the disk, or for the commit before it. On a slow disk they
  // would take nearly all, so writes wait here for the last commit, and then share the next.
  let lastCommit: Promise<unknown> | undefined;

  async function writing<Result>(write: () => Result): Promise<Result> {
    await lastCommit;
    try {
      const committed = db.childTransaction(write);
      lastCommit = committed.catch(() => {});
      return await committed;
    } catch (error) {
      throw await indexError(error, dir);
    }
  }

  function apply(partition: string, changes: readonly Change[]): void {
    for (const [table, key, value] of changes) {
      if (value === null) db.removeSync(rowKey(partition, table, key));
      else db.putSync(rowKey(partition, table, key), value);
    }
  }

  return {
    read(partition, table, keys) {
      const prefix = rowKey(partition, table, "");
      return reading(partition, () => keys.map((key) => db.get(prefix + key)));
    },

    readAll(partition, table) {
      const range = rangeOf(partition, table);
      return reading(
        partition,
        () => new Map(db.getRange(range).map(({ key, value }) => [key.slice(range.start.length), value] as const)),
      );
    },

    async advance(partition, { from, to, clear = [], changes }) {
      for (let round = 1, head = from; ; head = `${to} ${round++}`) {
        const outcome = await writing(() => {
          if (db.get(headKey(partition)) !== head) return "overtaken";
          const ranges = clear.map((table) => ({ ...rangeOf(partition, table), limit: ROWS_CLEARED_AT_ONCE }));
          const doomed = ranges.map((range) => [...db.getKeys(range)]);
          for (const key of doomed.flat()) db.removeSync(key);
          const isClear = doomed.every((keys) => keys.length < ROWS_CLEARED_AT_ONCE);
          if (isClear) apply(partition, changes);
          db.putSync(headKey(partition), isClear ? to : `${to} ${round}`);
          return isClear ? "done" : "clearing";
        });
        if (outcome !== "clearing") return outcome === "done";
      }
    },

    write: (partition, changes) => writing(() => apply(partition, changes)),

    increment: (partition, table, amounts) =>
      writing(() => {
        for (const [name, amount] of amounts) {
          const key = rowKey(partition, table, name);
          db.putSync(key, String(Number(db.get(key) ?? 0) + amount));
        }
      }),

    claim: (name, milliseconds) =>
      writing(() => {
        // ";" is the character after ":".
        for (const { key, value } of [...db.getRange({ start: "claim:", end: "claim;" })]) {
          if (Number(value) <= Date.now()) db.removeSync(key);
        }
        if (db.get(`claim:${name}`) !== undefined) return false;
        db.putSync(`claim:${name}`, String(Date.now() + milliseconds));
        return true;
      }),

    // It can go back in time only while it is closed.
    generation: () => 0,

    async close() {
      for (let awaited: unknown; awaited !== lastCommit; await awaited) awaited = lastCommit;
      await db.close();
    },
  };
}

function openDatabase(dir: string): RootDatabase<string, string> {
  // Each growth maps the file once more, and counts towards memory again. Only Windows would allocate it all.
  const mapSize = process.platform === "win32" ? undefined : 2 ** 30;
  // With batching, a commit that fails on a full disk also rejects a promise that nobody can handle.
  const eventTurnBatching = false;
  try {
    return open<string, string>({ path: dir, noSubdir: false, encoding: "string", mapSize, eventTurnBatching });
  } catch (cause) {
    const message = `cannot open the index in ${dir}: ${describeError(cause)}. If you delete it, it is rebuilt`;
    throw new StoreError("index", message, { cause });
  }
}

async function indexError(error: unknown, dir: string): Promise<StoreError> {
  // A failed commit keeps its cause in a second promise, which must not be left unhandled.
  const commitError = error instanceof Error && "commitError" in error ? error.commitError : undefined;
  const cause = commitError instanceof Promise ? await commitError.catch((reason) => reason) : error;
  const message = describeError(cause);
  // LMDB reports a write that the disk took only in part as an I/O error.
  const full = /no space left|quota exceeded/i.test(message) || (/output error/i.test(message) && (await isFull(dir)));
  return new StoreError("index", message, { cause, full });
}

const isFull = (dir: string) =>
  statfs(dir).then(
    ({ bavail, bsize }) => bavail * bsize < NEARLY_NO_BYTES,
    () => false,
  );
