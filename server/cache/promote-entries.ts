// Promotion publishes in the trusted scope builds that an untrusted one holds. No bytes are copied: a blob's key names no
// scope, so the archive's row moves to the trusted scope, where the source's entries still find it.
import { contentId, type Entry, ownKeyOf } from "../../protocol/entry.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { Reader, Transaction } from "../journal/draft.js";
import {
  entryRow,
  exactRow,
  keysInHistory,
  linesOf,
  makeEntry,
  ownKeyRow,
  type ParsedEntry,
  parseEntry,
} from "./entry-rows.js";
import { streamEntryRows } from "./entry-table.js";
import type { Writer } from "./model.js";
import { findObjects, moveObjects, readObjects } from "./object-rows.js";
import type { Objects } from "./objects.js";
import { addEntries, type Outcome, type Publishing, publishEntries } from "./publish-entries.js";
import { readRevoked } from "./revocations.js";

export interface Promotion {
  from: string;
  entries: readonly Entry[];
  /** Runs first in each commit, and throws if `from` may no longer be promoted. */
  checkSource(reader: Reader): Promise<void>;
}

/** `promoter` writes the trusted scope. */
export async function promoteEntries(core: Publishing & { objects: Objects }, promoter: Writer, promotion: Promotion) {
  const { cache } = promoter;
  const { from, entries, checkSource } = promotion;
  const results = await publishEntries(core, promoter, entries, async (offered) => {
    // Forgets the archives that have gone from the blob store, so that the commit does not count on them.
    const digests = [...new Set(offered.map(({ body }) => body.archive.digest))];
    for (const scope of [TRUSTED_SCOPE, from]) await core.objects.findIntact({ cache, scope }, "native", digests);
    return core.ledger.partition(cache).transact(async (transaction) => {
      await checkSource(transaction);
      return addPromoted(transaction, promoter, from, offered);
    });
  });
  core.events.emit("promotion", { cache, entries: results.filter((result) => result === "stored").length });
  return results;
}

async function addPromoted(transaction: Transaction, promoter: Writer, from: string, offered: ParsedEntry[]) {
  const sources = await findSources(transaction, from, offered);
  const isRevoked = await readRevoked(transaction, from, offered);
  const refusals = new Map<ParsedEntry, Outcome>();
  const accepted: ParsedEntry[] = [];
  for (const entry of offered) {
    const source = sources.get(entry)?.find((each) => !isRevoked(each));
    // Only the source can show that revoked content was compiled again. A purge takes the source away.
    const builtAt = source && Math.min(entry.body.builtAt ?? 0, source.body.builtAt ?? 0);
    const inSource = { ...entry, stored: { ...entry.stored, scope: from }, body: { ...entry.body, builtAt } };
    if (isRevoked(inSource)) refusals.set(entry, "revoked");
    else if (source === undefined) refusals.set(entry, "archive-missing");
    else accepted.push(withFirstUploader(entry, source));
  }

  const { cache } = promoter;
  const digests = [...new Set(accepted.map(({ body }) => body.archive.digest))];
  const trusted = await findObjects(transaction, promoter, "native", digests);
  const lacking = digests.filter((_, position) => trusted[position] === undefined);
  const held = await readObjects(
    transaction,
    lacking.map((name) => ({ cache, protocol: "native", scope: from, name })),
  );
  await moveObjects(
    transaction,
    held.filter((archive) => archive !== undefined),
    TRUSTED_SCOPE,
  );
  const outcomes = (await addEntries(transaction, promoter, accepted, 0)).values();
  return offered.map((entry) => refusals.get(entry) ?? (outcomes.next().value as Outcome));
}

/** So that a purge reaches the entry by either of its uploaders, and by either time. */
function withFirstUploader({ stored, body }: ParsedEntry, { stored: first }: ParsedEntry): ParsedEntry {
  const history = { uploader: first.uploader, promotedBy: stored.uploader, firstUploadedAt: first.uploadedAt };
  return makeEntry({ ...stored, ...history }, body);
}

/** For each offered entry, those of `scope` that are the same build. Those under its own `key` come first. */
async function findSources(reader: Reader, scope: string, offered: ParsedEntry[]) {
  const histories = await reader.read(
    "modules",
    offered.flatMap(({ body }) => {
      const importBuilds = body.imports.map(({ build }) => build);
      return [exactRow(scope, ownKeyOf(body), importBuilds), ownKeyRow(scope, ownKeyOf(body))];
    }),
  );
  const reads = offered.flatMap((entry, position) => {
    const listed = histories.slice(2 * position, 2 * position + 2).flatMap(keysInHistory);
    return [...new Set([entry.body.key, ...listed])].map((key) => ({ entry, row: entryRow(scope, key) }));
  });

  const sources = new Map(offered.map((entry): [ParsedEntry, ParsedEntry[]] => [entry, []]));
  const rows = reads.map(({ row }) => row);
  for await (const texts of streamEntryRows(reader, rows)) {
    for (const [position, { entry }] of reads.splice(0, texts.length).entries()) {
      const held = linesOf(texts[position]).map(parseEntry);
      sources.get(entry)?.push(...held.filter((source) => isSameBuild(source, entry)));
    }
  }
  return sources;
}

function isSameBuild({ body: a }: ParsedEntry, { body: b }: ParsedEntry): boolean {
  const isSameTarget = a.key === b.key || ownKeyOf(a) === ownKeyOf(b);
  return isSameTarget && a.archive.digest === b.archive.digest && contentId(a.files) === contentId(b.files);
}
