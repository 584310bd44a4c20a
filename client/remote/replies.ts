import { promisify } from "node:util";
import { brotliDecompress, gunzip } from "node:zlib";
import type { z } from "zod";
import { checkUntilFault, JsonTooLarge, parseBounded } from "../../protocol/bounded-json.js";
import { ErrorReply } from "../../protocol/errors.js";
import type { LakeCacheError } from "../support/errors.js";
import { cutShort, notOurServer, ProxyLimitError, serverError, TransientError } from "./failures.js";
import type { HttpReply } from "./http.js";

async function readBytes(reply: HttpReply, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of reply.body) {
    length += chunk.length;
    if (length > maxBytes) throw notOurServer(reply.url, "more bytes than were asked for");
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export function expectContentType(reply: HttpReply, type: string): void {
  const actual = reply.headers["content-type"]?.split(";")[0]?.trim().toLowerCase();
  if (actual !== type)
    throw notOurServer(reply.url, actual === "text/html" ? "a web page" : (actual ?? "untyped data"));
}

export async function readJson<Value>(
  reply: HttpReply,
  schema: z.ZodType<Value>,
): Promise<{ value: Value; received: EncodedBody }> {
  expectContentType(reply, "application/json");
  const received = { bytes: await readBytes(reply, MAX_JSON_BYTES), encoding: reply.headers["content-encoding"] };
  const json = await parseEncodedJson(received).catch((error) => {
    if (error instanceof JsonTooLarge) throw notOurServer(reply.url, "JSON that is too deep or has too many values");
    throw cutShort(reply.url, "the reply is damaged");
  });
  const parsed = checkUntilFault(schema, json);
  if (!parsed.success) throw notOurServer(reply.url, "JSON of another shape");
  return { value: parsed.data, received };
}

/** The error for a reply whose status is not a success. `accessHint` is the way out of a refusal. */
export async function statusFailure(reply: HttpReply, accessHint?: string): Promise<LakeCacheError> {
  const said = await readJson(reply, ErrorReply).then(
    ({ value }) => value.error,
    () => undefined,
  );
  const { status, url } = reply;
  const message = `${url.host} answered ${status}${said === undefined ? "." : `: ${said.message}`}`;
  if ([408, 429, 500, 502, 503, 504].includes(status)) {
    const hint = said?.hint ?? "Try again later. The server's log has the cause.";
    return new TransientError("server-busy", message, hint, retryAfterMs(reply.headers["retry-after"]));
  }
  if (status === 407) return serverError("proxy-refused", message, "Put the proxy's user and password in HTTPS_PROXY.");
  if (status === 413 && said === undefined) return new ProxyLimitError(url);
  if (said === undefined) return notOurServer(url, `status ${status}`);
  return serverError(
    said.code.replaceAll("_", "-"),
    message,
    ([401, 403, 404].includes(status) ? accessHint : undefined) ?? said.hint,
  );
}

function retryAfterMs(header: string | undefined): number | undefined {
  if (header === undefined) return undefined;
  const delay = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Number.isNaN(delay) ? undefined : Math.max(0, delay);
}

/** Those that `readJson` undoes. */
export const ACCEPTED_ENCODINGS = "br, gzip";
const MAX_JSON_BYTES = 256 * 1024 * 1024;
/** Room for a usual reply in one piece, which then needs no copy. */
const CHUNK_BYTES = 8 * 1024 * 1024;

/** A reply's bytes as they travelled, and its `Content-Encoding`. */
export interface EncodedBody {
  bytes: Buffer;
  encoding: string | undefined;
}

/** Throws if the body is damaged or too large. */
export async function parseEncodedJson({ bytes, encoding }: EncodedBody): Promise<unknown> {
  const options = { maxOutputLength: MAX_JSON_BYTES, chunkSize: CHUNK_BYTES };
  let plain = bytes;
  if (encoding === "br") plain = await promisify(brotliDecompress)(bytes, options);
  if (encoding === "gzip") plain = await promisify(gunzip)(bytes, options);
  return parseBounded(plain.toString());
}
