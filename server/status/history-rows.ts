// A cache's recent activity, in tables of the index that the journal does not hold: losing them loses only the chart.
// Replicas only add to rows or write rows of their own, so they need no lock. There is no bound on the number of
// scopes, so counters are kept by trust, and the other tables are pruned by trust.
import { type Trust, trustOf } from "../cache/model.js";
import type { Period } from "./periods.js";

/** Keys are `TIME GROUP NAME`, where the group is a trust or a scope. Another layout must take other names. */
export const HISTORY_TABLES = {
  /** An hour, a trust and one of {@link COUNTER_ROWS}, with its sum. */
  counters: "status-counters",
  /** A step of {@link MISSES_PERIOD}, a scope and a module, with the number of runs that missed it. */
  misses: "status-scope-misses",
  /** The same keys, with the number of modules that it left missed or unconfirmed, itself included. */
  causes: "status-causes",
  /** A moment, a trust and a random word, with an {@link Upload} in JSON. */
  uploads: "status-uploads",
} as const;

/** `upToDate` is part of `hits`, and `unconfirmed` of `misses`. */
export const COUNTER_ROWS = {
  hits: "usable",
  upToDate: "upToDate",
  misses: "unusable",
  unconfirmed: "unconfirmed",
  bytesIn: "bytesIn",
  bytesOut: "bytesOut",
  runs: "runs",
  timedRuns: "timedRuns",
  savedMs: "savedMs",
  builtTwice: "builtTwice",
} as const;
export type Counter = keyof typeof COUNTER_ROWS;

/** Missed modules are kept in this period's steps, so that their list covers exactly what its chart does. */
export const MISSES_PERIOD: Period = "week";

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
