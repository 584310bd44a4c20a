import type { IncomingMessage } from "node:http";
import { gunzipSync } from "node:zlib";
import type { z } from "zod";
import { checkUntilFault, JsonTooLarge, parseBounded } from "../../protocol/bounded-json.js";
import { LIMITS } from "../../protocol/limits.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { ApiError, describeError } from "../errors.js";

/** A JSON body as it came. Until it is parsed, it takes no more memory than its sender has paid for. */
export interface SentJson {
  bytes: Buffer;
  isGzipped: boolean;
}

/** A request's body, plain or gzipped, within the stated limits and valid by the schema. */
export async function readJson<Schema extends z.ZodType>(request: IncomingMessage, schema: Schema) {
  return parseJson(await receiveJson(request), schema);
}

export async function receiveJson(request: IncomingMessage): Promise<SentJson> {
  const encoding = request.headers["content-encoding"]?.toLowerCase() ?? "identity";
  if (encoding !== "identity" && encoding !== "gzip") {
    throw new ApiError(415, "unsupported_encoding", "A JSON body may be plain or gzipped.");
  }
  return { bytes: await readBody(request, LIMITS.jsonBytes), isGzipped: encoding === "gzip" };
}

/** Synchronous, so that however many bombs arrive together, only one is ever inflated. */
export function parseJson<Schema extends z.ZodType>(sent: SentJson, schema: Schema): z.output<Schema> {
  const bytes = sent.isGzipped ? inflate(sent.bytes) : sent.bytes;
  return validate(schema, parse(bytes));
}

/** For a body, or a part of the URL that `name` names. */
export function validate<Schema extends z.ZodType>(schema: Schema, value: unknown, name = "request"): z.output<Schema> {
  const result = checkUntilFault(schema, value);
  if (result.success) return result.data;
  const message = `The ${name} is not valid: ${describeError(result.error)}.`;
  const [issue] = result.error.issues;
  const isOverLimit = issue?.code === "too_big" && (issue.origin === "array" || issue.maximum === LIMITS.entryBytes);
  throw isOverLimit ? new ApiError(413, "too_large", message) : new ApiError(400, "invalid_request", message);
}

export async function readBody(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  if (Number(request.headers["content-length"]) > maxBytes) throw tooLarge(maxBytes);
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunksOf(request)) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge(maxBytes);
    chunks.push(chunk);
  }
  return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
}

/** A body that can be abandoned half-way without closing the connection on which the refusal has to go. */
export function chunksOf(request: IncomingMessage): AsyncIterable<Buffer> {
  return request.iterator({ destroyOnReturn: false });
}

function inflate(bytes: Buffer): Buffer {
  try {
    return gunzipSync(bytes, { maxOutputLength: LIMITS.jsonBytes, chunkSize: 128 * 1024 });
  } catch (error) {
    if (errorCode(error) === "ERR_BUFFER_TOO_LARGE") throw tooLarge(LIMITS.jsonBytes);
    throw new ApiError(400, "invalid_request", `The body is not valid gzip: ${describeError(error)}.`);
  }
}

function parse(bytes: Buffer): unknown {
  try {
    return parseBounded(bytes.toString().replace(/^\uFEFF/, ""));
  } catch (error) {
    if (error instanceof JsonTooLarge) throw new ApiError(413, "too_large", `${error.message}.`);
    throw new ApiError(400, "invalid_request", `The body is not valid JSON: ${describeError(error)}.`);
  }
}

function tooLarge(maxBytes: number): ApiError {
  return new ApiError(413, "too_large", `This body may have ${maxBytes} bytes at most.`, {
    hint: "Split the work into smaller requests.",
  });
}
