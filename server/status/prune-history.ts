import type { Change, IndexStore } from "../stores/index-store.js";
import { writeInChunks } from "../stores/write-in-chunks.js";
import { HISTORY_TABLES, type HistoryRow, MISSES_PERIOD, parseRows } from "./history-rows.js";
import { startOfPeriod } from "./periods.js";

/** Each for one kind of trust, so that pull requests never push trusted activity off the page. */
const MODULES_PER_STEP = 100;
const UPLOADS = 50;

function surplusModules(rows: HistoryRow[], now: number): HistoryRow[] {
  const isOld = (row: HistoryRow) => row.at < startOfPeriod(MISSES_PERIOD, now);
  const ranked = rows.filter((row) => !isOld(row)).sort((a, b) => Number(b.value) - Number(a.value));
  // Scopes take turns, so that a busy pull request does not push out all of a quiet one's misses.
  const inTurns = withPositions(ranked, (row) => `${row.at} ${row.group}`).sort((a, b) => a.position - b.position);
  const recent = inTurns.map(({ row }) => row);
  return [...rows.filter(isOld), ...afterFirst(MODULES_PER_STEP, recent, (row) => `${row.at} ${row.trust}`)];
}

const SURPLUS: Record<keyof typeof HISTORY_TABLES, (rows: HistoryRow[], now: number) => HistoryRow[]> = {
  counters: (rows, now) => rows.filter((row) => row.at < startOfPeriod("month", now)),
  misses: surplusModules,
  causes: surplusModules,

  uploads(rows) {
    const newestFirst = rows.toSorted((a, b) => b.at - a.at);
    return afterFirst(UPLOADS, newestFirst, (row) => row.trust);
  },
};

/** Deletes what a table holds beyond its bounds. */
export async function pruneHistory(index: IndexStore, cache: string, kind: keyof typeof SURPLUS, now: number) {
  const table = HISTORY_TABLES[kind];
  const surplus = SURPLUS[kind](parseRows((await index.readAll(cache, table)).rows), now);
  const deletions = surplus.map((row): Change => [table, row.key, null]);
  await writeInChunks(index, cache, deletions);
}

function afterFirst(count: number, rows: HistoryRow[], groupOf: (row: HistoryRow) => string): HistoryRow[] {
  return withPositions(rows, groupOf).flatMap(({ row, position }) => (position >= count ? [row] : []));
}

/** Each row with the number of earlier rows in its group. */
function withPositions(rows: HistoryRow[], groupOf: (row: HistoryRow) => string) {
  const seen = new Map<string, number>();
  return rows.map((row) => {
    const position = seen.get(groupOf(row)) ?? 0;
    seen.set(groupOf(row), position + 1);
    return { row, position };
  });
}
