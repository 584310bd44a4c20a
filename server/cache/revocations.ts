// A purge revokes the builds that it removes, so that the machines which hold them do not upload them again.
// `revocations` is each scope's log, which clients follow: row `SCOPE/N` is its Nth revocation, and row `SCOPE` is the
// cursor of its last. `revoked` answers uploads: row `SCOPE/CONTENT` is when that content was last revoked.
import { isBuiltAfterRevocation, shortContentId } from "../../protocol/revocation.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import type { Revocation, RevocationsReply } from "../../protocol/transfer-api.js";
import type { Reader, Transaction } from "../journal/draft.js";
import type { Partition } from "../journal/ledger.js";
import type { ParsedEntry } from "./entry-rows.js";
import { scopesReadBy } from "./model.js";

/** A revocation names at most the 2,000 entries of one commit, so a reply stays far below `LIMITS.jsonValues`. */
const ROWS_PER_READ = 32;
const ROWS_PER_COMMIT = 5000;
const REPLY_BYTES = 1024 * 1024;

/** The time tells a revocation from one that took its number after the cache was deleted, or restored from a backup. */
const cursorOf = (number: number, { at }: Revocation) => `${number}-${at}`;
const numberIn = (cursor: string | undefined) => Number(/^\d{1,15}(?=-)/.exec(cursor ?? "")?.[0] ?? 0);
const logRow = (scope: string, number: number) => `${scope}/${number}`;
const contentRow = (scope: string, content: string) => `${scope}/${content}`;

/** Revokes each of these entries in its own scope. A listing is not a build, and is never revoked. */
export async function revokeEntries(transaction: Transaction, entries: readonly ParsedEntry[]): Promise<void> {
  const builds = entries.filter(({ body }) => body.listing === undefined);
  for (const scope of new Set(builds.map(({ stored }) => stored.scope))) {
    const bodies = builds.filter(({ stored }) => stored.scope === scope).map(({ body }) => body);
    await appendRevocation(transaction, scope, {
      at: Date.now(),
      contents: [...new Set(bodies.map(({ files }) => shortContentId(files)))],
    });
  }
}

export async function appendRevocation(transaction: Transaction, scope: string, revocation: Revocation): Promise<void> {
  const [last] = await transaction.read("revocations", [scope]);
  const number = numberIn(last) + 1;
  transaction.set("revocations", logRow(scope, number), JSON.stringify(revocation));
  transaction.set("revocations", scope, cursorOf(number, revocation));
  const rows = revocation.contents.map((content) => contentRow(scope, content));
  const earlier = await transaction.read("revoked", rows);
  for (const [position, row] of rows.entries()) {
    transaction.set("revoked", row, String(Math.max(revocation.at, Number(earlier[position] ?? 0))));
  }
}

/** Gives a test of whether an entry is revoked, for entries of `scope` with the content of one of these. */
export async function readRevoked(reader: Reader, scope: string, entries: readonly ParsedEntry[]) {
  const scopes = [...(await readCursors(reader, scopesReadBy(scope))).keys()];
  const rows = scopes.flatMap((each) => entries.map(({ body }) => contentRow(each, shortContentId(body.files))));
  const times = rows.length > 0 ? await reader.read("revoked", rows) : [];
  return revocationTest(new Map(rows.map((row, position) => [row, times[position]])));
}

/** The same test for any entry of the cache. It holds every revoked content in memory. */
export const readAllRevoked = async (reader: Reader) => revocationTest(await reader.readAll("revoked"));

function revocationTest(revokedAt: ReadonlyMap<string, string | undefined>) {
  return ({ body, stored }: ParsedEntry): boolean => {
    if (revokedAt.size === 0 || body.listing !== undefined) return false;
    const content = shortContentId(body.files);
    return scopesReadBy(stored.scope).some((scope) => {
      const at = revokedAt.get(contentRow(scope, content));
      return at !== undefined && !isBuiltAfterRevocation(body.builtAt, Number(at), stored.uploadedAt);
    });
  };
}

/** The cursor of the last revocation of each of these scopes that has any. */
export async function readCursors(reader: Reader, scopes: readonly string[]): Promise<Map<string, string>> {
  const cursors = await reader.read("revocations", scopes);
  return new Map(scopes.flatMap((scope, position) => (cursors[position] ? [[scope, cursors[position]]] : [])));
}

/** A scope's revocations after a cursor, oldest first; from the start if the cursor is not one of this log's. */
export async function listRevocations(reader: Reader, scope: string, after?: string): Promise<RevocationsReply> {
  const [last, seen] = await reader.read("revocations", [scope, logRow(scope, numberIn(after))]);
  const isKnown = numberIn(after) <= numberIn(last) && cursorOf(numberIn(after), parseRevocation(seen)) === after;
  const revocations: Revocation[] = [];
  let cursor = isKnown ? after : "";
  for (let bytes = 0; bytes < REPLY_BYTES && numberIn(cursor) < numberIn(last); ) {
    const first = numberIn(cursor) + 1;
    const length = Math.min(ROWS_PER_READ, numberIn(last) - numberIn(cursor));
    const rows = Array.from({ length }, (_, offset) => logRow(scope, first + offset));
    for (const [offset, text] of (await reader.read("revocations", rows)).entries()) {
      const revocation = parseRevocation(text);
      revocations.push(revocation);
      cursor = cursorOf(first + offset, revocation);
      bytes += text?.length ?? 0;
    }
  }
  return { revocations, cursor, more: numberIn(cursor) < numberIn(last) };
}

/** For a deleted cache. The log goes last, so that an interrupted attempt is noticed. */
export async function forgetRevocations(partition: Partition): Promise<void> {
  for (const table of ["withdrawals", "revoked", "revocations"] as const) {
    for (const rows of inChunks((await partition.readAll(table)).keys(), ROWS_PER_COMMIT)) {
      await partition.transact(async (transaction) => {
        for (const row of rows) transaction.set(table, row, null);
      });
    }
  }
}

/** A row within the log is absent only if its page of the journal was lost. */
function parseRevocation(text: string | undefined): Revocation {
  return text === undefined ? { at: 0, contents: [] } : JSON.parse(text);
}
