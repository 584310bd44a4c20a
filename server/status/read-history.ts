import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { IndexStore } from "../stores/index-store.js";
import {
  COUNTER_ROWS,
  type Counter,
  HISTORY_TABLES,
  type HistoryRow,
  MISSES_PERIOD,
  parseRows,
  type Upload,
} from "./history-rows.js";
import { PERIODS, type Period, startOfPeriod } from "./periods.js";

const SHOWN_UPLOADS = 6;
const SHOWN_MODULES = 8;

/** One `put` sends several batches, perhaps to several replicas. Those this close together are shown as one. */
const SAME_UPLOAD_MS = 60_000;

/** What one viewer may see of a cache. Everybody who may read it sees the trusted scope. */
export interface View {
  allScopes: boolean;
  /** One more scope whose uploads and misses are shown. */
  ownScope?: string;
  uploaders: boolean;
}

export async function readHistory(index: IndexStore, cache: string, view: View, period: Period, now: number) {
  const read = async (table: string) => parseRows((await index.readAll(cache, table)).rows);
  const [counters, misses, causes, uploads] = await Promise.all([
    read(HISTORY_TABLES.counters),
    read(HISTORY_TABLES.misses),
    read(HISTORY_TABLES.causes),
    read(HISTORY_TABLES.uploads),
  ]);
  const visibleCounters = counters.filter(({ trust }) => view.allScopes || trust === "trusted");
  return {
    ...sumCounters(visibleCounters, period, now),
    recentUploads: recentUploads(uploads, view),
    mostMissed: mostMissed(sumByModule(misses, view, now), sumByModule(causes, view, now)),
  };
}

export const shows = (view: View, scope: string) =>
  view.allScopes || scope === TRUSTED_SCOPE || scope === view.ownScope;

function sumCounters(rows: HistoryRow[], period: Period, now: number) {
  const { stepMs, points } = PERIODS[period];
  const start = startOfPeriod(period, now);
  const between = (from: number, to: number) => rows.filter(({ at }) => at >= from && at < to);
  const series = Array.from({ length: points }, (_, position) => {
    const at = start + position * stepMs;
    return { at, ...activityOf(between(at, at + stepMs)) };
  });
  const inPeriod = between(start, start + points * stepMs);
  return {
    totals: activityOf(inPeriod),
    timeSaved: timeSavedIn(inPeriod),
    builtTwice: sumOf(inPeriod, "builtTwice"),
    series,
  };
}

function sumOf(rows: HistoryRow[], counter: Counter): number {
  return rows.reduce((sum, { name, value }) => (name === COUNTER_ROWS[counter] ? sum + Number(value) : sum), 0);
}

function activityOf(rows: HistoryRow[]) {
  return {
    hits: sumOf(rows, "hits"),
    upToDate: sumOf(rows, "upToDate"),
    misses: sumOf(rows, "misses"),
    unconfirmed: sumOf(rows, "unconfirmed"),
    bytesIn: sumOf(rows, "bytesIn"),
    bytesOut: sumOf(rows, "bytesOut"),
  };
}

/** What no run measured is unknown, and not zero. */
function timeSavedIn(rows: HistoryRow[]) {
  const timedRuns = sumOf(rows, "timedRuns");
  return timedRuns === 0 ? undefined : { seconds: sumOf(rows, "savedMs") / 1000, timedRuns, runs: sumOf(rows, "runs") };
}

function recentUploads(rows: HistoryRow[], view: View) {
  const newestFirst = rows
    .map((row): Upload => JSON.parse(row.value))
    .filter(({ scope }) => shows(view, scope))
    .sort((a, b) => b.at - a.at);
  const merged: Upload[] = [];
  for (const upload of newestFirst) {
    const later = merged.find(
      ({ scope, uploader, at }) =>
        scope === upload.scope && uploader === upload.uploader && at - upload.at < SAME_UPLOAD_MS,
    );
    if (later === undefined) merged.push(upload);
    else Object.assign(later, { name: upload.name, count: later.count + upload.count });
  }
  return merged.slice(0, SHOWN_UPLOADS);
}

function sumByModule(rows: HistoryRow[], view: View, now: number): Map<string, number> {
  const sums = new Map<string, number>();
  for (const { at, group, name, value } of rows) {
    if (shows(view, group) && at >= startOfPeriod(MISSES_PERIOD, now))
      sums.set(name, (sums.get(name) ?? 0) + Number(value));
  }
  return sums;
}

/** An edited module misses as often as its importers do, so the causes come first. */
function mostMissed(misses: Map<string, number>, causes: Map<string, number>) {
  return [...new Set([...causes.keys(), ...misses.keys()])]
    .map((module) => ({ module, count: misses.get(module) ?? 0, caused: causes.get(module) ?? 0 }))
    .sort((a, b) => b.caused - a.caused || b.count - a.count || a.module.localeCompare(b.module, "en"))
    .slice(0, SHOWN_MODULES);
}
