import { setMaxListeners } from "node:events";
import http from "node:http";
import https from "node:https";
import { getProxyForUrl } from "proxy-from-env";
import { usageError } from "../support/errors.js";
import type { Slices } from "../support/slices.js";
import { networkFailure, serverError, stalled } from "./failures.js";

interface HttpRequest {
  method: string;
  url: URL;
  headers?: Record<string, string>;
  body?: Slices[];
  /** How long nothing may move. */
  timeoutMs: number;
  signal: AbortSignal | undefined;
}

export interface HttpReply {
  url: URL;
  status: number;
  headers: http.IncomingHttpHeaders;
  body: AsyncIterable<Buffer>;
  /** Frees the connection if the body was not read to its end. */
  close(): void;
}

const MAX_REDIRECTS = 5;
/** Small enough that a slow link shows progress within the timeout. */
const WRITE_BYTES = 64 * 1024;

/** One attempt at a request. Credentials never follow a redirect to another origin. */
export async function send(first: HttpRequest): Promise<HttpReply> {
  let request = first;
  for (let redirects = 0; ; redirects++) {
    const reply = await sendOnce(request);
    const { location } = reply.headers;
    if (![301, 302, 303, 307, 308].includes(reply.status) || location === undefined) return reply;
    reply.close();
    const url = URL.canParse(location, request.url.href) ? new URL(location, request.url) : undefined;
    const allowed = url?.protocol === "https:" || url?.protocol === request.url.protocol;
    const keepsMethod = request.method === "GET" || reply.status >= 307;
    if (url === undefined || !allowed || !keepsMethod || redirects === MAX_REDIRECTS) {
      throw serverError(
        "bad-redirect",
        `${request.url.host} redirects to ${url?.origin ?? "an invalid address"} in a way that cannot be followed.`,
        "Set the URL to the server's final address.",
      );
    }
    const { authorization: _, ...anonymous } = request.headers ?? {};
    request = { ...request, url, headers: url.origin === request.url.origin ? request.headers : anonymous };
  }
}

async function sendOnce({ method, url, headers, body, timeoutMs, signal }: HttpRequest): Promise<HttpReply> {
  const agent = await agentFor(url);
  signal?.throwIfAborted();
  // Every request in flight listens to the signal, and beyond ten Node would warn of a leak.
  if (signal) setMaxListeners(0, signal);
  const length = body && { "content-length": body.reduce((sum, part) => sum + part.length, 0) };
  const request = (url.protocol === "https:" ? https : http).request(url, {
    method,
    agent,
    signal,
    headers: { ...headers, ...length },
  });
  let timer: NodeJS.Timeout | undefined;
  try {
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      timer = setTimeout(() => reject(stalled(url, timeoutMs)), timeoutMs);
      request.on("response", resolve).on("error", reject);
      writeBody(request, body ?? [], () => timer?.refresh()).catch(reject);
    });
    // An error between reads is thrown by the next one.
    response.on("error", () => {});
    return {
      url,
      status: response.statusCode ?? 0,
      headers: response.headers,
      body: readBody(response, url, timeoutMs),
      close: () => void (response.readableEnded && request.writableFinished ? undefined : request.destroy()),
    };
  } catch (error) {
    request.destroy();
    throw networkFailure(url, error);
  } finally {
    clearTimeout(timer);
    timer = undefined;
  }
}

async function writeBody(request: http.ClientRequest, parts: Slices[], onProgress: () => void): Promise<void> {
  for (const part of parts) {
    for (let start = 0; start < part.length; start += WRITE_BYTES) {
      if (request.write(part.subarray(start, start + WRITE_BYTES))) continue;
      await new Promise((resolve) => request.once("drain", resolve));
      onProgress();
    }
  }
  request.end();
}

/** The clock runs only while we wait for the server, not while the reader is busy. */
async function* readBody(response: http.IncomingMessage, url: URL, timeoutMs: number): AsyncGenerator<Buffer> {
  let waiting = true;
  const timer = setTimeout(() => waiting && response.destroy(stalled(url, timeoutMs)), timeoutMs).unref();
  try {
    for await (const chunk of response) {
      waiting = false;
      yield chunk;
      waiting = true;
      timer.refresh();
    }
  } catch (error) {
    throw networkFailure(url, error);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Node gives up each address of a host but the last after 250 ms, which is less than a round trip to another continent.
 * This also outlasts one lost packet, and leaves a quick call time for the next address.
 */
const CONNECT_ATTEMPT_MS = 1500;

const AGENT_SETTINGS = { keepAlive: true, autoSelectFamilyAttemptTimeout: CONNECT_ATTEMPT_MS };

const agents = new Map<string, Promise<http.Agent>>();

/** A keep-alive agent for the URL's origin. Idle sockets do not keep Node running. */
function agentFor(url: URL): Promise<http.Agent> {
  const proxy = getProxyForUrl(url.href);
  const id = `${url.origin} ${proxy}`;
  const agent = agents.get(id) ?? (proxy === "" ? directAgent(url) : proxyAgent(url));
  agents.set(id, agent);
  return agent;
}

async function directAgent({ protocol }: URL): Promise<http.Agent> {
  return new (protocol === "https:" ? https : http).Agent(AGENT_SETTINGS);
}

/** The libraries for proxies take a noticeable time to load, which only their users should spend. */
async function proxyAgent(url: URL): Promise<http.Agent> {
  const { createAgent, proxyFor } = await import("../../protocol/support/proxy-agent.js");
  try {
    proxyFor(url);
  } catch {
    throw usageError(
      "bad-proxy",
      "The proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY is not an http:// or https:// address.",
      "Correct it, or list the cache's host in NO_PROXY.",
    );
  }
  return createAgent(url.protocol, AGENT_SETTINGS);
}
