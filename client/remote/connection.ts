import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { z } from "zod";
import { packageVersion } from "../../protocol/version.js";
import type { Server } from "../settings/resolve-settings.js";
import { accessHint, tokenSource } from "./credentials.js";
import { ACCEPTED_ENCODINGS, type EncodedBody } from "./encoded-body.js";
import { readJson, statusFailure } from "./replies.js";
import { withRetries } from "./retry.js";
import { type HttpReply, send } from "./send.js";

export interface Call {
  method: "GET" | "POST" | "PUT" | "DELETE";
  /** Under the server's URL when it starts with a slash, else under the cache. */
  path: string;
  json?: unknown;
  raw?: { type: string; parts: Uint8Array[] };
  timeoutMs?: number;
}

/** Authenticated requests to one cache on one server. */
export interface Connection {
  server: Server;
  signal: AbortSignal | undefined;
  /** Archive and entry bytes moved so far; those who move them add to it. */
  bytes: number;
  /** One attempt. `read` gets a successful reply; any other is thrown. */
  attempt<Result>(call: Call, read: (reply: HttpReply, sentBytes: number) => Promise<Result>): Promise<Result>;
  /** A call with a JSON reply, retried. */
  json<Value>(call: Call, schema: z.ZodType<Value>): Promise<{ value: Value; sent: number; received: EncodedBody }>;
  /** A call with no reply, retried. */
  command(call: Call): Promise<void>;
}

const MIN_GZIP_BYTES = 1024;

export function createConnection(server: Server, env: NodeJS.ProcessEnv, signal?: AbortSignal): Connection {
  const nextToken = tokenSource(server, env, signal);
  const commonHeaders = { "user-agent": `lake-cache/${packageVersion()}`, "accept-encoding": ACCEPTED_ENCODINGS };

  function urlOf(path: string): URL {
    if (path.startsWith("/")) return new URL(server.url + path);
    const query = server.scope === undefined ? "" : `?scope=${server.scope}`;
    return new URL(`${server.url}/v1/caches/${server.cache}/${path}${query}`);
  }

  const attempt: Connection["attempt"] = async (call, read) => {
    const token = await nextToken();
    const { headers, body } = await encodeBody(call);
    const reply = await send({
      method: call.method,
      url: urlOf(call.path),
      headers: { ...commonHeaders, ...headers, ...(token && { authorization: `Bearer ${token}` }) },
      body,
      timeoutMs: call.timeoutMs ?? server.timeoutMs,
      signal,
    });
    try {
      if (reply.status >= 300) throw await statusFailure(reply, accessHint(server, token !== undefined));
      return await read(reply, body?.reduce((sum, part) => sum + part.length, 0) ?? 0);
    } finally {
      reply.close();
    }
  };

  return {
    server,
    signal,
    bytes: 0,
    attempt,
    json: (call, schema) =>
      withRetries(() => attempt(call, async (reply, sent) => ({ ...(await readJson(reply, schema)), sent })), signal),
    command: (call) => withRetries(() => attempt(call, async () => {}), signal),
  };
}

async function encodeBody({ json, raw }: Call): Promise<{ headers: Record<string, string>; body?: Uint8Array[] }> {
  if (raw !== undefined) return { headers: { "content-type": raw.type }, body: raw.parts };
  if (json === undefined) return { headers: {} };
  const text = Buffer.from(JSON.stringify(json));
  const headers = { "content-type": "application/json" };
  if (text.length < MIN_GZIP_BYTES) return { headers, body: [text] };
  return { headers: { ...headers, "content-encoding": "gzip" }, body: [await promisify(gzip)(text, { level: 1 })] };
}
