import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { z } from "zod";
import { packageVersion } from "../../protocol/version.js";
import type { Server } from "../settings/settings.js";
import type { Slices } from "../support/slices.js";
import { ProxyLimitError, serverError, TransientError, withRetries } from "./failures.js";
import { type HttpReply, send } from "./http.js";
import { ACCEPTED_ENCODINGS, type EncodedBody, readJson, statusFailure } from "./replies.js";

interface Call {
  method: "GET" | "POST" | "PUT" | "DELETE";
  /** Under the server's URL when it starts with a slash, else under the cache. */
  path: string;
  json?: unknown;
  raw?: { type: string; parts: Slices[] };
  timeoutMs?: number;
  /** In place of the connection's own. */
  signal?: AbortSignal;
  /** The encodings that the reader of the reply undoes. Default: none. A proxy may apply any that is offered. */
  accepts?: string;
}

/** Authenticated requests to one cache on one server. */
export interface Connection {
  server: Server;
  signal: AbortSignal | undefined;
  /** Archive and entry bytes moved so far; those who move them add to it. */
  bytes: number;
  /** The credential of the next request. */
  token(): Promise<string | undefined>;
  /** One attempt. `read` gets a successful reply; any other is thrown. */
  attempt<Result>(call: Call, read: (reply: HttpReply, sentBytes: number) => Promise<Result>): Promise<Result>;
  /** A call with a JSON reply, retried. */
  json<Value>(call: Call, schema: z.ZodType<Value>): Promise<{ value: Value; sent: number; received: EncodedBody }>;
  /** A call with no reply, retried. */
  command(call: Call): Promise<void>;
}

const MIN_GZIP_BYTES = 1024;
const READS_SCOPES = /^(access|revocations|lookup|nearest|archives\/download|scopes\/having)/;

export function createConnection(server: Server, env: NodeJS.ProcessEnv, signal?: AbortSignal): Connection {
  const nextToken = tokenSource(server, env, signal);
  const userAgent = `lake-cache/${packageVersion()}`;

  /** For each path, the smallest body that a proxy has refused. Nothing as large is sent again. */
  const refusedBytes = new Map<string, number>();

  function urlOf(path: string): URL {
    if (path.startsWith("/")) return new URL(server.url + path);
    const url = new URL(`${server.url}/v1/caches/${server.cache}/${path}`);
    if (server.scope !== undefined) url.searchParams.append("scope", server.scope);
    if (READS_SCOPES.test(path)) for (const scope of server.reads) url.searchParams.append("read", scope);
    return url;
  }

  const attempt: Connection["attempt"] = async (call, read) => {
    const token = await nextToken();
    const { headers, body } = await encodeBody(call);
    const size = body?.reduce((sum, part) => sum + part.length, 0) ?? 0;
    if (size >= (refusedBytes.get(call.path) ?? Infinity)) throw new ProxyLimitError(urlOf(call.path));
    const reply = await send({
      method: call.method,
      url: urlOf(call.path),
      headers: {
        "user-agent": userAgent,
        "accept-encoding": call.accepts ?? "identity",
        ...headers,
        ...(token && { authorization: `Bearer ${token}` }),
      },
      body,
      timeoutMs: call.timeoutMs ?? server.timeoutMs,
      signal: call.signal ?? signal,
    });
    try {
      if (reply.status >= 300) throw await statusFailure(reply, accessHint(server, token !== undefined));
      return await read(reply, size);
    } catch (error) {
      if (error instanceof ProxyLimitError) refusedBytes.set(call.path, size);
      throw error;
    } finally {
      reply.close();
    }
  };

  return {
    server,
    signal,
    bytes: 0,
    token: nextToken,
    attempt,
    json(call, schema) {
      const read = async (reply: HttpReply, sent: number) => ({ ...(await readJson(reply, schema)), sent });
      return withRetries(() => attempt({ ...call, accepts: ACCEPTED_ENCODINGS }, read), { server, signal });
    },
    command: (call) => withRetries(() => attempt(call, async () => {}), { server, signal }),
  };
}

async function encodeBody({ json, raw }: Call): Promise<{ headers: Record<string, string>; body?: Slices[] }> {
  if (raw !== undefined) return { headers: { "content-type": raw.type }, body: raw.parts };
  if (json === undefined) return { headers: {} };
  const text = Buffer.from(JSON.stringify(json));
  const headers = { "content-type": "application/json" };
  if (text.length < MIN_GZIP_BYTES) return { headers, body: [text] };
  return { headers: { ...headers, "content-encoding": "gzip" }, body: [await promisify(gzip)(text, { level: 1 })] };
}

/** GitHub's tokens last five minutes, and a large upload can take longer. */
const OIDC_REUSE_MS = 120_000;

/** Gives the bearer token for the next request: the user's, else the job's identity on GitHub Actions, else none. */
function tokenSource(
  server: Server,
  env: NodeJS.ProcessEnv,
  signal: AbortSignal | undefined,
): () => Promise<string | undefined> {
  if (server.isInsecure) return async () => undefined;
  const { ACTIONS_ID_TOKEN_REQUEST_URL: issuerUrl, ACTIONS_ID_TOKEN_REQUEST_TOKEN: issuerToken } = env;
  if (server.token !== undefined || !server.namedByUser || !issuerUrl || !issuerToken || !URL.canParse(issuerUrl)) {
    return async () => server.token;
  }
  const url = new URL(issuerUrl);
  url.searchParams.set("audience", env.LAKE_CACHE_OIDC_AUDIENCE || server.url);

  async function requestToken(): Promise<string> {
    const headers = { authorization: `Bearer ${issuerToken}` };
    const reply = await send({ method: "GET", url, headers, timeoutMs: server.timeoutMs, signal });
    try {
      if (reply.status === 200) return (await readJson(reply, z.object({ value: z.string() }))).value.value;
      const failure = await statusFailure(reply);
      if (failure instanceof TransientError) throw failure;
      throw serverError(
        "oidc-refused",
        `GitHub Actions gave this job no OIDC token (status ${reply.status}).`,
        "Grant the job `permissions: id-token: write`, or set LAKE_CACHE_TOKEN.",
      );
    } finally {
      reply.close();
    }
  }

  let latest: { token: string; at: number } | undefined;
  return async () => {
    if (latest === undefined || Date.now() - latest.at > OIDC_REUSE_MS) {
      latest = { token: await requestToken(), at: Date.now() };
    }
    return latest.token;
  };
}

/** The way out when a server refuses us, where the client knows better than the server. */
export function accessHint(server: Server, sentToken: boolean): string | undefined {
  if (server.isInsecure) {
    return `No token is sent to ${server.url}, because it has no TLS. Use an https:// address, or if you trust the network, run \`lake-cache login --allow-http\` or set LAKE_CACHE_ALLOW_HTTP=on.`;
  }
  if (server.tokenWithheld) {
    return `Your token was not sent, because only lake-cache.toml names this server. If you trust it, set LAKE_CACHE_URL=${server.url} or run \`lake-cache login\`.`;
  }
  return sentToken
    ? undefined
    : `Check the cache's name ("${server.cache}"), and run \`lake-cache login\` or set LAKE_CACHE_TOKEN.`;
}
