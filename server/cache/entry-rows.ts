// A row of `entries` holds the entries under one key in one scope, newest first, one to a line. A line is the
// archive's digest and then the entry as it goes on the wire, so that a look-up parses nothing.
// A row of `modules` is a history: it lists where the newest entries of one module or own key in one scope are, or
// which untrusted scopes have entries under one key.
import { sha256 } from "../../protocol/digest.js";
import { contentId, type EntryBody, ownKeyOf, type StoredEntry } from "../../protocol/entry.js";
import type { Transaction } from "../journal/draft.js";
import { openEntryRows } from "./entry-table.js";
import { trustOf } from "./model.js";
import { addToTotals, readTotals, type Totals, writeTotals } from "./totals.js";

const DIGEST_LENGTH = 64;

export interface ParsedEntry {
  line: string;
  stored: StoredEntry;
  body: EntryBody;
}

export const entryRow = (scope: string, key: string) => `${scope}/${key}`;
export const linesOf = (row: string | undefined) => row?.split("\n") ?? [];
export const archiveOf = (line: string) => line.slice(0, DIGEST_LENGTH);
export const wireFormOf = (line: string) => line.slice(DIGEST_LENGTH);

export function makeEntry(stored: StoredEntry, body: EntryBody): ParsedEntry {
  return { line: body.archive.digest + JSON.stringify(stored), stored, body };
}

export function parseEntry(line: string): ParsedEntry {
  const stored: StoredEntry = JSON.parse(wireFormOf(line));
  return { line, stored, body: JSON.parse(stored.body) };
}

/** What a line says of its entry apart from the body. */
export interface EntryLine extends Omit<StoredEntry, "body" | "signature"> {
  line: string;
  key: string;
  archive: string;
}

/** Parses only the server's own fields, which come last. Inside the body every quote is escaped. */
export function skimEntry(row: string, line: string): EntryLine {
  const known: Omit<StoredEntry, "body" | "signature"> = JSON.parse(
    `{${line.slice(line.lastIndexOf(',"scope":') + 1)}`,
  );
  return { line, key: row.slice(-DIGEST_LENGTH), archive: archiveOf(line), ...known };
}

export function moduleRow(scope: string, name: { package: string; module: string }): string {
  return `${scope}/${shortHash([name.package, name.module])}`;
}

export function ownKeyRow(scope: string, ownKey: string): string {
  return `${scope}/${shortHash(["own key", ownKey])}`;
}

/** Of the entries with this own key that were built against just these builds. */
export function exactRow(scope: string, ownKey: string, importBuilds: (string | null | undefined)[]): string {
  return `${scope}/${shortHash(["imports", ownKey, importBuilds])}`;
}

/** Of the untrusted scopes that last stored an entry under this key. No scope has a name that starts so. */
export const holdersRow = (key: string) => `_holders/${key.slice(0, 32)}`;

const shortHash = (parts: unknown[]) => sha256(JSON.stringify(parts)).slice(0, 32);

/** The ways to entries other than their key. All lie in `modules`. */
const HISTORIES: History[] = [
  { length: 16, rowOf: ({ stored, body }) => moduleRow(stored.scope, body) },
  { length: 8, rowOf: ({ stored, body }) => ownKeyRow(stored.scope, ownKeyOf(body)) },
  {
    length: 4,
    rowOf: ({ stored, body }) =>
      exactRow(
        stored.scope,
        ownKeyOf(body),
        body.imports.map(({ build }) => build),
      ),
  },
  {
    length: 8,
    covers: ({ stored }) => trustOf(stored.scope) === "untrusted",
    rowOf: ({ body }) => holdersRow(body.key),
    mentionOf: ({ stored }) => stored.scope,
  },
];

interface History {
  length: number;
  /** By default, every entry. */
  covers?(entry: ParsedEntry): boolean;
  rowOf(entry: ParsedEntry): string;
  /** An entry's line in the row. By default, its key and the start of its content id. */
  mentionOf?(entry: ParsedEntry): string;
}

/** The keys in a row of a history, newest first. */
export function keysInHistory(row: string | undefined): string[] {
  return [...new Set(linesOf(row).map((mention) => mention.slice(0, DIGEST_LENGTH)))];
}

/**
 * Changes rows of entries, and the modules' histories and the totals with them. `edit` returns what a row should
 * hold. The result has the new totals, unless nothing changed.
 */
export async function editEntries(
  transaction: Transaction,
  rows: readonly string[],
  edit: (row: string, entries: readonly ParsedEntry[]) => readonly ParsedEntry[],
): Promise<{ added: ParsedEntry[]; removed: ParsedEntry[]; totals?: Totals }> {
  const { texts, write } = await openEntryRows(transaction, rows);
  const added: ParsedEntry[] = [];
  const removed: ParsedEntry[] = [];
  const departures: Departure[] = [];
  for (const [position, row] of rows.entries()) {
    const before = linesOf(texts[position]).map(parseEntry);
    const after = edit(row, before);
    const arrived = after.filter((entry) => !before.includes(entry));
    const left = before.filter((entry) => !after.includes(entry));
    if (arrived.length + left.length === 0) continue;
    write(row, after.map(({ line }) => line).join("\n"));
    added.push(...arrived.reverse());
    removed.push(...left);
    departures.push(...left.map((entry) => ({ entry, stayed: after })));
  }
  if (added.length + removed.length === 0) return { added, removed };

  for (const history of HISTORIES) await updateHistory(transaction, history, added, departures);
  const totals = await readTotals(transaction);
  for (const entry of added) addToTotals(totals, asCounted(entry));
  for (const entry of removed) addToTotals(totals, asCounted(entry), -1);
  writeTotals(transaction, totals);
  return { added, removed, totals };
}

const asCounted = ({ stored, line }: ParsedEntry) =>
  ({ kind: "entry", scope: stored.scope, protocol: "native", bytes: Buffer.byteLength(line) }) as const;

/** An entry that left its row, and those that stayed there. */
interface Departure {
  entry: ParsedEntry;
  stayed: readonly ParsedEntry[];
}

async function updateHistory(
  transaction: Transaction,
  history: History,
  added: ParsedEntry[],
  departures: Departure[],
) {
  const { length, rowOf, covers = () => true, mentionOf = keyAndContent } = history;
  const isMentionedAlike = (a: ParsedEntry, b: ParsedEntry) => rowOf(a) === rowOf(b) && mentionOf(a) === mentionOf(b);
  const removed = departures
    .filter(({ entry, stayed }) => covers(entry) && !stayed.some((other) => isMentionedAlike(entry, other)))
    .map(({ entry }) => entry);
  const edits = [...removed, ...added.filter(covers)].map((entry, position) => ({
    row: rowOf(entry),
    mention: mentionOf(entry),
    isAdded: position >= removed.length,
  }));
  const rows = [...new Set(edits.map(({ row }) => row))];
  const texts = await transaction.read("modules", rows);
  const histories = new Map(rows.map((row, position) => [row, linesOf(texts[position])]));
  for (const { row, mention, isAdded } of edits) {
    const others = (histories.get(row) ?? []).filter((other) => other !== mention);
    histories.set(row, isAdded ? [mention, ...others].slice(0, length) : others);
  }
  for (const [row, mentions] of histories) transaction.set("modules", row, mentions.join("\n") || null);
}

const keyAndContent = ({ body }: ParsedEntry) => body.key + contentId(body.files).slice(0, 8);
