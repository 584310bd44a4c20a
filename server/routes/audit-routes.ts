// What `lake-cache audit` needs. The server never decodes an archive, so it only lists entries and removes those named.
import { pipeline } from "node:stream/promises";
import { constants, createGzip } from "node:zlib";
import { RemoveRequest } from "../../protocol/admin-api.js";
import { sha256 } from "../../protocol/digest.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { editEntries, entryRow, linesOf, wireFormOf } from "../cache/entry-rows.js";
import { holdsEntries } from "../cache/entry-table.js";
import { revokeEntries } from "../cache/revocations.js";
import type { RouteGroup } from "../context.js";
import type { Core } from "../core.js";
import { readJson } from "../http/read-json.js";
import { route } from "../http/route.js";
import { describeDamage, JournalCompacted, type Snapshot } from "../journal/journal.js";

/** A key's entries can take 32 MiB, and a transaction reads twice that at most. */
const ROWS_PER_TRANSACTION = 2;

export const auditRoutes: RouteGroup = ({ core, access }) => [
  route({
    method: "get",
    path: "/v1/caches/:cache/entries",
    guard: access.cacheAdmin,
    async handle(request, response, { cache }) {
      const lines = pagesOf(await core.ledger.partition(cache).journal.snapshot());
      response.type("application/x-ndjson").vary("Accept-Encoding");
      const gzips = request.acceptsEncodings("gzip") !== false;
      if (gzips) response.setHeader("Content-Encoding", "gzip");
      if (request.method === "HEAD") return void response.end();
      // Each page is flushed, so that the client sees the listing move even where the journal holds no entries.
      if (gzips) await pipeline(lines, createGzip({ level: 1, flush: constants.Z_SYNC_FLUSH }), response);
      else await pipeline(lines, response);
    },
  }),

  route({
    method: "post",
    path: "/v1/caches/:cache/entries/remove",
    guard: access.cacheAdmin,
    async handle(request, response, { cache, uploader }) {
      const entries = await removeEntries(core, cache, await readJson(request, RemoveRequest));
      core.log.info({ cache, entries, by: uploader }, "entries removed");
      response.json({ entries });
    },
  }),
];

async function* pagesOf({ batches, damage }: Snapshot): AsyncGenerator<string> {
  try {
    for await (const rows of batches) {
      const lines = rows.filter(holdsEntries).flatMap(([, , text]) => linesOf(text));
      yield `{"entries":[${lines.map(wireFormOf).join(",")}]}\n`;
    }
  } catch (error) {
    // Without the last line, the client asks again.
    if (error instanceof JournalCompacted) return;
    throw error;
  }
  yield `${JSON.stringify({ entries: [], end: { missingPages: describeDamage(damage).length } })}\n`;
}

/** Revokes them too, pinned or not. An archive that nothing names any more is left to eviction. */
async function removeEntries(core: Core, cache: string, { entries }: RemoveRequest): Promise<number> {
  const named = new Set(entries.map(({ scope, key, body }) => `${entryRow(scope, key)} ${body}`));
  const rows = new Set(entries.map(({ scope, key }) => entryRow(scope, key)));
  // Transactions that wait together share a commit.
  const counts = [...inChunks(rows, ROWS_PER_TRANSACTION)].map(async (chunk) => {
    const { sizes, emptied } = await core.ledger.partition(cache).transact(async (transaction) => {
      const emptied: string[] = [];
      const { removed } = await editEntries(transaction, chunk, (row, current) => {
        const kept = current.filter(({ stored }) => !named.has(`${row} ${sha256(stored.body)}`));
        if (kept.length === 0) emptied.push(row);
        return kept;
      });
      await revokeEntries(transaction, removed);
      return { sizes: removed.map(({ line }) => Buffer.byteLength(line)), emptied };
    });
    await core.lastUse.forget(cache, emptied);
    for (const bytes of sizes) {
      core.events.emit("removal", { cache, protocol: "native", kind: "entry", reason: "purged", bytes });
    }
    return sizes.length;
  });
  return (await Promise.all(counts)).reduce((sum, count) => sum + count, 0);
}
