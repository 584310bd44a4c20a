import { randomUUID } from "node:crypto";
import type { Events } from "../cache/events.js";
import { trustOf, type Writer } from "../cache/model.js";
import { coalesce } from "../coalesce.js";
import type { Change, IndexStore } from "../stores/index-store.js";
import {
  COUNTER_ROWS,
  type Counter,
  displayName,
  HISTORY_TABLES,
  MISSES_PERIOD,
  rowKey,
  type Upload,
} from "./history-rows.js";
import { HOUR_MS, PERIODS, startOf } from "./periods.js";
import { pruneHistory } from "./prune-history.js";

/** Between two flushes, for each cache. */
const MAX_PENDING_MISSES = 1000;
const MAX_PENDING_UPLOADS = 100;

interface Pending {
  counters: Map<string, number>;
  misses: Map<string, number>;
  causes: Map<string, number>;
  uploads: Map<string, Upload>;
}

/** Sums this replica's events in memory, so that no request waits for statistics. `flush` adds them to the index. */
export function recordHistory(events: Events, index: IndexStore, now = Date.now): { flush(): Promise<void> } {
  const pending = new Map<string, Pending>();
  const countersPrunedAt = new Map<string, number>();

  function pendingFor(cache: string): Pending {
    const found = pending.get(cache) ?? {
      counters: new Map(),
      misses: new Map(),
      causes: new Map(),
      uploads: new Map(),
    };
    pending.set(cache, found);
    return found;
  }

  function count(cache: string, scope: string, counter: Counter, amount: number): void {
    const key = rowKey(startOf(HOUR_MS, now()), trustOf(scope), COUNTER_ROWS[counter]);
    if (amount > 0) add(pendingFor(cache).counters, key, amount);
  }

  function noteUpload({ cache, scope, uploader }: Writer, name: string, count: number): void {
    const { uploads } = pendingFor(cache);
    const id = `${scope} ${uploader}`;
    const earlier = uploads.get(id);
    if (earlier !== undefined) earlier.count += count;
    else if (uploads.size < MAX_PENDING_UPLOADS) {
      uploads.set(id, { at: now(), scope, uploader: displayName(uploader), name: displayName(name), count });
    }
  }

  events.on("transfer", ({ cache, scope, direction, bytes }) => {
    count(cache, scope, direction === "in" ? "bytesIn" : "bytesOut", bytes);
  });
  events.on("builtTwice", ({ cache, scope, keys }) => count(cache, scope, "builtTwice", keys));
  events.on("publish", ({ writer, modules }) => {
    if (modules[0] !== undefined) noteUpload(writer, modules[0].module, modules.length);
  });
  events.on("report", ({ cache, scope, anonymous, report }) => {
    count(cache, scope, "hits", report.restored + report.upToDate);
    count(cache, scope, "upToDate", report.upToDate);
    count(cache, scope, "misses", report.unconfirmed + report.missed);
    count(cache, scope, "unconfirmed", report.unconfirmed);
    count(cache, scope, "runs", 1);
    if (report.savedSeconds !== undefined) {
      count(cache, scope, "timedRuns", 1);
      count(cache, scope, "savedMs", Math.round(report.savedSeconds * 1000));
    }
    // Otherwise anybody could put words on a public cache's page.
    if (anonymous) return;
    const note = (sums: Map<string, number>, module: string, amount: number) => {
      const key = rowKey(startOf(PERIODS[MISSES_PERIOD].stepMs, now()), scope, displayName(module));
      if (sums.size < MAX_PENDING_MISSES || sums.has(key)) add(sums, key, amount);
    };
    const { misses, causes } = pendingFor(cache);
    // A client that names no causes still lists one first.
    const roots = report.causes ?? report.missedModules.slice(0, 1).map((module) => ({ module, importers: 0 }));
    for (const { module, importers } of roots) note(causes, module, 1 + importers);
    for (const module of new Set([...roots.map((root) => root.module), ...report.missedModules]))
      note(misses, module, 1);
  });

  async function store(cache: string, { counters, uploads, ...byModule }: Pending): Promise<void> {
    if (counters.size > 0) await index.increment(cache, HISTORY_TABLES.counters, counters);
    for (const kind of ["misses", "causes"] as const) {
      if (byModule[kind].size === 0) continue;
      await index.increment(cache, HISTORY_TABLES[kind], byModule[kind]);
      await pruneHistory(index, cache, kind, now());
    }
    if (uploads.size > 0) {
      await index.write(cache, [...uploads.values()].map(uploadRow));
      await pruneHistory(index, cache, "uploads", now());
    }
    if (now() - (countersPrunedAt.get(cache) ?? 0) >= HOUR_MS) {
      await pruneHistory(index, cache, "counters", now());
      countersPrunedAt.set(cache, now());
    }
  }

  return {
    // What fails to be stored is dropped: an increment that timed out may have counted.
    flush: coalesce(async () => {
      const batch = [...pending];
      pending.clear();
      await Promise.all(batch.map(([cache, figures]) => store(cache, figures)));
    }),
  };
}

function add(sums: Map<string, number>, key: string, amount: number): void {
  sums.set(key, (sums.get(key) ?? 0) + amount);
}

function uploadRow(upload: Upload): Change {
  return [HISTORY_TABLES.uploads, rowKey(upload.at, trustOf(upload.scope), randomUUID()), JSON.stringify(upload)];
}
