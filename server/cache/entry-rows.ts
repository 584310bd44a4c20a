// A row of `entries` holds the entries under one key in one scope, newest first, one to a line. A line is the
// archive's digest and then the entry as it goes on the wire, so that a look-up parses nothing.
// A row of a history, such as `modules`, lists where the newest entries of one kind in one scope are.
import { sha256 } from "../../protocol/digest.js";
import { contentId, type EntryBody, type StoredEntry } from "../../protocol/entry.js";
import type { Transaction } from "../journal/draft.js";
import type { Table } from "../journal/tables.js";
import { openEntryRows } from "./entry-table.js";
import { addToTotals, readTotals, type Totals, writeTotals } from "./totals.js";

const DIGEST_LENGTH = 64;
const HISTORY_LENGTH = 16;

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
  const { scope, uploader, uploadedAt } = JSON.parse(`{${line.slice(line.lastIndexOf(',"scope":') + 1)}`);
  return { line, key: row.slice(-DIGEST_LENGTH), archive: archiveOf(line), scope, uploader, uploadedAt };
}

export function moduleRow(scope: string, name: { package: string; module: string }): string {
  return `${scope}/${sha256(JSON.stringify([name.package, name.module])).slice(0, 32)}`;
}

/** The tables that lead to entries by something other than their key. `rowOf` gives undefined to leave an entry out. */
const HISTORIES: History[] = [{ table: "modules", rowOf: ({ stored, body }) => moduleRow(stored.scope, body) }];

interface History {
  table: Table;
  rowOf(entry: ParsedEntry): string | undefined;
}

/** The keys in a row of a history, newest first; with `content`, those that probably have an entry of that content. */
export function keysInHistory(row: string | undefined, content?: string): string[] {
  const mentions = linesOf(row).filter((mention) => content?.startsWith(mention.slice(DIGEST_LENGTH)) ?? true);
  return [...new Set(mentions.map((mention) => mention.slice(0, DIGEST_LENGTH)))];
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
  const { table, rowOf } = history;
  const isMentionedAlike = (a: ParsedEntry, b: ParsedEntry) => rowOf(a) === rowOf(b) && mentionOf(a) === mentionOf(b);
  const removed = departures
    .filter(({ entry, stayed }) => !stayed.some((other) => isMentionedAlike(entry, other)))
    .map(({ entry }) => entry);
  const edits = [...removed, ...added].flatMap((entry, position) => {
    const row = rowOf(entry);
    return row === undefined ? [] : { row, mention: mentionOf(entry), isAdded: position >= removed.length };
  });
  const rows = [...new Set(edits.map(({ row }) => row))];
  const texts = await transaction.read(table, rows);
  const histories = new Map(rows.map((row, position) => [row, linesOf(texts[position])]));
  for (const { row, mention, isAdded } of edits) {
    const others = (histories.get(row) ?? []).filter((other) => other !== mention);
    histories.set(row, isAdded ? [mention, ...others].slice(0, HISTORY_LENGTH) : others);
  }
  for (const [row, mentions] of histories) transaction.set(table, row, mentions.join("\n") || null);
}

const mentionOf = ({ body }: ParsedEntry) => body.key + contentId(body.files).slice(0, 8);
