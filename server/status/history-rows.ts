// A cache's recent activity, in tables of the index that the journal does not hold: losing them loses only the chart.
// Replicas only add to rows or write rows of their own, so they need no lock. There is no bound on the number of
// scopes, so counters are kept by trust, and the other tables are pruned by trust.
import { type Trust, trustOf } from "../cache/model.js";

/** Keys are `TIME GROUP NAME`, where the group is a trust or a scope. Another layout must take other names. */
export const HISTORY_TABLES = {
  /** An hour, a trust and one of {@link COUNTER_ROWS}, with its sum. */
  counters: "status-counters",
  /** A day, a scope and a module, with the number of runs that missed it. */
  misses: "status-scope-misses",
  /** A day, a scope and a module, with the number of misses that it caused, its own included. */
  causes: "status-causes",
  /** A moment, a trust and a random word, with an {@link Upload} in JSON. */
  uploads: "status-uploads",
} as const;

/** Rows named `hits` and `misses` count look-ups. A replica of the first release may write them, and none reads them. */
export const COUNTER_ROWS = {
  hits: "usable",
  misses: "unusable",
  bytesIn: "bytesIn",
  bytesOut: "bytesOut",
  runs: "runs",
  timedRuns: "timedRuns",
  savedMs: "savedMs",
} as const;
export type Counter = keyof typeof COUNTER_ROWS;

export const DAYS_OF_COUNTERS = 30;
export const DAYS_OF_MISSES = 7;

/** `count` modules, of which `name` is one. */
export interface Upload {
  at: number;
  scope: string;
  uploader: string;
  name: string;
  count: number;
}

export interface HistoryRow {
  key: string;
  at: number;
  group: string;
  trust: Trust;
  name: string;
  value: string;
}

const MAX_NAME_LENGTH = 200;

export function rowKey(at: number, group: string, name: string): string {
  return `${at} ${group} ${name}`;
}

export function parseRows(rows: ReadonlyMap<string, string>): HistoryRow[] {
  return [...rows].map(([key, value]) => {
    const [at, group = "", ...name] = key.split(" ");
    return { key, at: Number(at), group, trust: trustOf(group), name: name.join(" "), value };
  });
}

/** Any text, made short and plain enough for a key. */
export function displayName(text: string): string {
  const short = text.length > MAX_NAME_LENGTH ? `${text.slice(0, MAX_NAME_LENGTH)}…` : text;
  return short.replace(/[\p{Cc}\p{Cs}]/gu, "\uFFFD");
}

export function startOf(stepMs: number, time: number): number {
  return time - (time % stepMs);
}
