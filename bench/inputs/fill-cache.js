import { randomBytes } from "node:crypto";
import { editEntries, entryRow, makeEntry } from "#server/cache/entry-rows.js";
import { addObjectToTotals, blobKey, writeObject } from "#server/cache/object-rows.js";
import { readTotals, sumOf, writeTotals } from "#server/cache/totals.js";
import { createDraft } from "#server/journal/draft.js";
import { openJournal } from "#server/journal/journal.js";
import { lifelikeModule } from "../../test/support/lifelike-module.js";

const ENTRIES_PER_COMMIT = 500;
/** Each has a tenth of the entries, spread over the whole journal. */
export const UPLOADERS = 10;

/**
 * Writes the journal that uploads of `entries` modules would leave in the default cache, never compacted, without a
 * server or an index. `putBlobs` stores archives, as pairs of key and bytes. Returns the bytes that the cache holds.
 */
export async function fillCache(blobs, putBlobs, { entries, entriesPerArchive }) {
  const journal = openJournal(blobs, "default");
  let totalsRow;
  let totals;
  for (let base = 0; base * ENTRIES_PER_COMMIT < entries; base++) {
    const first = base * ENTRIES_PER_COMMIT;
    const known = { scope: "trusted", uploader: `uploader-${base % UPLOADERS}`, uploadedAt: Date.now() };
    const modules = Array.from({ length: Math.min(ENTRIES_PER_COMMIT, entries - first) }, (_, n) =>
      lifelikeModule(first + n, { signed: false, archiveOf: first + n - (n % entriesPerArchive) }),
    );
    const archives = modules.filter((_, n) => n % entriesPerArchive === 0);
    const objects = archives.map(({ digest, archive }) => ({
      ...{ cache: "default", protocol: "native", scope: known.scope, name: digest, size: archive.length },
      ...{
        upload: randomBytes(8).toString("hex"),
        storedAt: known.uploadedAt,
        uploader: known.uploader,
        namedIn: base + 1,
      },
    }));
    await putBlobs(objects.map((object, n) => [blobKey(object), archives[n].archive]));

    // No two commits share a row but the totals, so that is all the index that they need.
    const read = async (_cache, table, keys) => ({
      head: String(base),
      rows: keys.map(() => (table === "totals" ? totalsRow : undefined)),
    });
    const draft = createDraft({ read }, "default", base);
    totals = await draft.run(async (transaction) => {
      const byRow = new Map(
        modules.map(({ key, entry }) => [
          entryRow(known.scope, key),
          makeEntry({ ...entry, ...known }, JSON.parse(entry.body)),
        ]),
      );
      await editEntries(transaction, [...byRow.keys()], (row) => [byRow.get(row)]);
      const sums = await readTotals(transaction);
      for (const object of objects) {
        writeObject(transaction, object);
        addObjectToTotals(sums, object);
      }
      writeTotals(transaction, sums);
      return sums;
    });
    totalsRow = JSON.stringify(totals);
    await journal.append(base + 1, draft.changes());
  }
  return sumOf(totals.trusted, "bytes");
}
