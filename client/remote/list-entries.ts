import { EntriesPage } from "../../protocol/admin-api.js";
import type { StoredEntry } from "../../protocol/entry.js";
import type { Connection } from "./connection.js";
import { cutShort } from "./failures.js";
import { readJsonLines } from "./json-lines.js";
import { expectContentType } from "./replies.js";

/** Well above a page of the journal whose last key has the largest entries that there can be. */
const MAX_LINE_BYTES = 256 * 1024 * 1024;

/** One attempt at listing every scope's entries, a page at a time. A listing that fails must start from nothing. */
export function listEntries(connection: Connection, receive: (entries: StoredEntry[]) => Promise<void>) {
  return connection.attempt({ method: "GET", path: "entries", accepts: "gzip" }, async (reply) => {
    expectContentType(reply, "application/x-ndjson");
    for await (const { entries, end } of readJsonLines(reply, EntriesPage, MAX_LINE_BYTES)) {
      await receive(entries);
      if (end !== undefined) return end;
    }
    throw cutShort(reply.url, "the listing ended early");
  });
}
