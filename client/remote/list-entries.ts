import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { EntriesPage } from "../../protocol/admin-api.js";
import type { StoredEntry } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import type { Connection } from "./connection.js";
import { cutShort, notOurServer } from "./failures.js";
import type { HttpReply } from "./http.js";
import { expectContentType } from "./replies.js";

/** Well above a page of the journal whose last key has the largest entries that there can be. */
const MAX_LINE_BYTES = 256 * 1024 * 1024;
const NEWLINE = 10;

/** One attempt at listing every scope's entries, a page at a time. A listing that fails must start from nothing. */
export function listEntries(connection: Connection, receive: (entries: StoredEntry[]) => Promise<void>) {
  return connection.attempt({ method: "GET", path: "entries" }, async (reply) => {
    expectContentType(reply, "application/x-ndjson");
    for await (const line of linesOf(reply)) {
      const { entries, end } = parsePage(line, reply);
      await receive(entries);
      if (end !== undefined) return end;
    }
    throw cutShort(reply.url, "the listing ended early");
  });
}

async function* linesOf(reply: HttpReply): AsyncGenerator<string> {
  const isGzipped = reply.headers["content-encoding"] === "gzip";
  // A failure reaches the loop below through the last stream.
  const body = isGzipped ? pipeline(Readable.from(reply.body), createGunzip(), () => {}) : reply.body;
  let pieces: Buffer[] = [];
  let length = 0;
  try {
    for await (let chunk of body as AsyncIterable<Buffer>) {
      for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE)) {
        yield Buffer.concat([...pieces, chunk.subarray(0, end)]).toString();
        [pieces, length, chunk] = [[], 0, chunk.subarray(end + 1)];
      }
      pieces.push(chunk);
      length += chunk.length;
      if (length > MAX_LINE_BYTES) throw notOurServer(reply.url, "an endless line");
    }
  } catch (error) {
    throw errorCode(error)?.startsWith("Z_") ? cutShort(reply.url, "the reply is damaged") : error;
  }
}

function parsePage(line: string, reply: HttpReply): EntriesPage {
  try {
    return EntriesPage.parse(JSON.parse(line));
  } catch {
    throw notOurServer(reply.url, "JSON of another shape");
  }
}
