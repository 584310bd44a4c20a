import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { IndexStore } from "../stores/index-store.js";
import {
  COUNTER_ROWS,
  type Counter,
  DAYS_OF_MISSES,
  HISTORY_TABLES,
  type HistoryRow,
  parseRows,
  startOf,
  type Upload,
} from "./history-rows.js";
import { DAY_MS, PERIODS, type Period } from "./periods.js";

const COUNTERS = Object.keys(COUNTER_ROWS) as Counter[];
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

const shows = (view: View, scope: string) => view.allScopes || scope === TRUSTED_SCOPE || scope === view.ownScope;

function sumCounters(rows: HistoryRow[], period: Period, now: number) {
  const { stepMs, points } = PERIODS[period];
  const zeros = (): Record<Counter, number> => ({ hits: 0, misses: 0, bytesIn: 0, bytesOut: 0 });
  const start = startOf(stepMs, now) - (points - 1) * stepMs;
  const series = Array.from({ length: points }, (_, position) => ({ at: start + position * stepMs, ...zeros() }));
  const totals = zeros();
  for (const row of rows) {
    const point = series[Math.floor((row.at - start) / stepMs)];
    const counter = COUNTERS.find((name) => COUNTER_ROWS[name] === row.name);
    if (point === undefined || counter === undefined) continue;
    point[counter] += Number(row.value);
    totals[counter] += Number(row.value);
  }
  return { totals, series };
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
    if (shows(view, group) && at >= now - DAYS_OF_MISSES * DAY_MS)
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
