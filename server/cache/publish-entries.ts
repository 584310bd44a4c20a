import { checkUntilFault, parseBounded } from "../../protocol/bounded-json.js";
import { type Entry, EntryBody } from "../../protocol/entry.js";
import { verifySignature } from "../../protocol/signature.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import type { PublishReply } from "../../protocol/transfer-api.js";
import { ApiError, describeError } from "../errors.js";
import type { Transaction } from "../journal/draft.js";
import type { Ledger } from "../journal/ledger.js";
import { PAGE_BYTES } from "../journal/page.js";
import { admitEntry } from "./admit-entry.js";
import { editEntries, entryRow, makeEntry, type ParsedEntry } from "./entry-rows.js";
import type { Events } from "./events.js";
import type { LastUse } from "./last-use.js";
import type { Writer } from "./model.js";
import { findObjects, markNamed, type StoredObject } from "./object-rows.js";
import { noteWriter } from "./origins.js";
import { checkQuota } from "./quota.js";
import { readRevoked } from "./revocations.js";
import type { Space } from "./space.js";

/** What an entry adds to a commit besides its own text. */
const ENTRY_OVERHEAD = 1000;

export type Outcome = PublishReply["results"][number];

export interface Publishing {
  ledger: Ledger;
  space: Space;
  lastUse: LastUse;
  events: Events;
}

/**
 * Stores each entry that is not revoked, and whose archive the writer can read. If any is malformed or falsely signed,
 * none is stored. `commit` stores a commit's worth of checked entries in another way.
 */
export async function publishEntries(
  core: Publishing,
  writer: Writer,
  entries: readonly Entry[],
  commit?: (offered: ParsedEntry[]) => Promise<Outcome[]>,
) {
  const chunks = [...inChunks(entries, PAGE_BYTES, (entry) => entry.body.length + ENTRY_OVERHEAD)];
  for (const chunk of chunks) {
    const modules = chunk.map(({ body }) => parseBody(body).module);
    await Promise.all(chunk.map((entry, position) => checkSignature(entry, modules[position])));
    // Lets other requests be answered.
    await new Promise(setImmediate);
  }

  const [quota] = await Promise.all([core.space.quotaOf(writer), core.space.checkStores()]);
  const results: Outcome[] = [];
  const published = { writer, modules: [] as { package: string; module: string }[], bytes: 0 };
  for (const chunk of chunks) {
    // Parsed again, a chunk at a time: a whole batch of parsed bodies would take several times its size.
    const known = { scope: writer.scope, uploader: writer.uploader, uploadedAt: Date.now() };
    const offered = chunk.map((entry) => makeEntry({ ...entry, ...known }, JSON.parse(entry.body)));
    const outcomes = await (commit?.(offered) ??
      core.ledger.partition(writer.cache).transact((transaction) => addEntries(transaction, writer, offered, quota)));
    results.push(...outcomes);
    const present = offered.filter((_, position) => outcomes[position] === "present");
    core.lastUse.note(writer.cache, present.map(rowOf));
    for (const { body } of offered.filter((_, position) => outcomes[position] === "stored")) {
      published.modules.push({ package: body.package, module: body.module });
      published.bytes += body.archive.size;
    }
  }
  if (published.modules.length > 0) core.events.emit("publish", published);
  return results;
}

const rowOf = ({ stored, body }: ParsedEntry) => entryRow(stored.scope, body.key);

export async function addEntries(transaction: Transaction, writer: Writer, offered: ParsedEntry[], quota: number) {
  const digests = offered.map(({ body }) => body.archive.digest);
  const found = await findObjects(transaction, writer, "native", digests);
  const isRevoked = await readRevoked(transaction, writer.scope, offered);
  const archives = new Map<ParsedEntry, StoredObject>();
  const byRow = new Map<string, ParsedEntry[]>();
  for (const [position, entry] of offered.entries()) {
    const archive = found[position];
    if (archive === undefined || isRevoked(entry)) continue;
    if (archive.size !== entry.body.archive.size) {
      throw invalidEntry(`The entry of ${entry.body.module} gives the wrong size for its archive of ${archive.size}.`);
    }
    archives.set(entry, archive);
    byRow.set(rowOf(entry), [...(byRow.get(rowOf(entry)) ?? []), entry]);
  }

  const { added, totals } = await editEntries(transaction, [...byRow.keys()], (row, current) => {
    // A purge may leave other entries of the content that it revoked. A rebuild replaces those, or it would be `present`.
    const valid = current.filter((entry) => !isRevoked(entry));
    return (byRow.get(row) ?? []).reduce<readonly ParsedEntry[]>(admitEntry, valid);
  });
  if (totals) checkQuota(totals, writer, quota);
  if (added.length > 0) await noteWriter(transaction, writer);
  const stored = new Set(added);
  for (const [entry, archive] of archives) if (stored.has(entry)) markNamed(transaction, archive);
  return offered.map((entry): Outcome => {
    if (isRevoked(entry)) return "revoked";
    if (!archives.has(entry)) return "archive-missing";
    return stored.has(entry) ? "stored" : "present";
  });
}

async function checkSignature(entry: Entry, module: string | undefined): Promise<void> {
  if (entry.signature && !(await verifySignature(entry.body, entry.signature))) {
    throw new ApiError(400, "invalid_signature", `The signature on the entry of ${module} does not match it.`);
  }
}

function parseBody(text: string): EntryBody {
  try {
    const { data, error } = checkUntilFault(EntryBody, parseBounded(text));
    if (error) throw error;
    return data;
  } catch (error) {
    throw invalidEntry(`An entry's body is not valid: ${describeError(error)}.`);
  }
}

function invalidEntry(message: string): ApiError {
  return new ApiError(400, "invalid_entry", message, { hint: "Upgrade the server if the client is newer." });
}
