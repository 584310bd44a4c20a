import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import type { z } from "zod";
import { checkUntilFault, parseBounded } from "../../protocol/bounded-json.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { cutShort, notOurServer } from "./failures.js";
import type { HttpReply } from "./http.js";

const NEWLINE = 10;

/** The values of a reply that has one on each line, as they arrive. A last line that was cut short is left out. */
export async function* readJsonLines<Value>(
  reply: HttpReply,
  schema: z.ZodType<Value>,
  maxLineBytes: number,
): AsyncGenerator<Value> {
  const isGzipped = reply.headers["content-encoding"] === "gzip";
  // A failure reaches the loop below through the last stream.
  const body = isGzipped ? pipeline(Readable.from(reply.body), createGunzip(), () => {}) : reply.body;
  let pieces: Buffer[] = [];
  let length = 0;
  try {
    for await (let chunk of body as AsyncIterable<Buffer>) {
      for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE)) {
        yield parseLine(Buffer.concat([...pieces, chunk.subarray(0, end)]), schema, reply.url);
        [pieces, length, chunk] = [[], 0, chunk.subarray(end + 1)];
      }
      pieces.push(chunk);
      length += chunk.length;
      if (length > maxLineBytes) throw notOurServer(reply.url, "a line without an end");
    }
  } catch (error) {
    throw errorCode(error)?.startsWith("Z_") ? cutShort(reply.url, "the reply is damaged") : error;
  }
}

function parseLine<Value>(line: Buffer, schema: z.ZodType<Value>, url: URL): Value {
  try {
    const { data, error } = checkUntilFault(schema, parseBounded(line.toString()));
    if (error) throw error;
    return data;
  } catch {
    throw notOurServer(url, "a line of another shape");
  }
}
