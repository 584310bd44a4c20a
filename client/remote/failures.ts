import { setTimeout as sleep } from "node:timers/promises";
import { errorCode } from "../../protocol/support/error-code.js";
import type { Server } from "../settings/settings.js";
import { errorMessage, LakeCacheError } from "../support/errors.js";

/** A server or network failure that may pass. */
export class TransientError extends LakeCacheError {
  constructor(
    code: "unreachable" | "stalled" | "cut-short" | "server-busy",
    message: string,
    hint: string,
    readonly retryAfterMs?: number,
  ) {
    super(code, message, { hint, blame: "server" });
  }
}

/** A 413 from a proxy in front of the server, which may pass a smaller request. */
export class ProxyLimitError extends LakeCacheError {
  constructor(url: URL) {
    super("too-large", `${url.host} answered 413.`, { hint: RAISE_PROXY_LIMIT, blame: "server" });
  }
}

export const RAISE_PROXY_LIMIT = "Raise the limit on request bodies in the proxy (in nginx, client_max_body_size 1g).";

export function serverError(code: string, message: string, hint?: string): LakeCacheError {
  return new LakeCacheError(code, message, { hint, blame: "server" });
}

/** Whether the server answered, and will not let this caller do that. */
export function isRefusal(error: unknown): error is LakeCacheError {
  return error instanceof LakeCacheError && ["unauthorized", "forbidden", "read-only"].includes(error.code);
}

export function stalled(url: URL, timeoutMs: number): TransientError {
  return new TransientError(
    "stalled",
    `${url.host} sent nothing for ${timeoutMs / 1000} s.`,
    "Check the server and the network. On a slow link, raise LAKE_CACHE_TIMEOUT.",
  );
}

export function cutShort(url: URL, cause: string): TransientError {
  return new TransientError(
    "cut-short",
    `The connection to ${url.host} broke (${cause}).`,
    "Run the command again: what has arrived is kept.",
  );
}

export function notOurServer(url: URL, what: string): LakeCacheError {
  return serverError(
    "not-lake-cache",
    `${url.host} answered with ${what}, which is not a lake-cache reply.`,
    "Check the URL, and whether a proxy or a Wi-Fi sign-in page is in the way.",
  );
}

/** Puts an error from a socket into the user's terms. */
export function networkFailure(url: URL, error: unknown): LakeCacheError {
  if (error instanceof LakeCacheError) return error;
  const code = errorCode(error) ?? "";
  if (/CERT|UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER/.test(code)) {
    return serverError(
      "bad-certificate",
      `The certificate of ${url.host} was refused: ${errorMessage(error)}.`,
      "For a private certificate authority, set NODE_EXTRA_CA_CERTS to its PEM file. Otherwise check the URL's host name and the certificate's dates.",
    );
  }
  if (code === "EPROTO" || code.startsWith("ERR_SSL")) {
    return serverError(
      "bad-tls",
      `${url.host} does not speak TLS.`,
      "Check whether the URL should start with http://.",
    );
  }
  if (["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "EHOSTUNREACH", "ENETUNREACH", "ETIMEDOUT"].includes(code)) {
    return new TransientError(
      "unreachable",
      `Cannot reach ${url.host} (${code}).`,
      "Check the URL, that the server runs, and HTTPS_PROXY and NO_PROXY if you use a proxy.",
    );
  }
  return cutShort(url, code || errorMessage(error));
}

/** A server that is down costs seconds, while one that is merely flaky gets many chances. */
const MAX_FAILURES = { unreachable: 5, stalled: 4, "cut-short": 8, "server-busy": 8 } as Record<string, number>;
const FIRST_DELAY_MS = 100;
const MAX_DELAY_MS = 4000;

/**
 * Repeats `attempt` after transient failures, backing off with jitter.
 * An attempt that calls `madeProgress` starts the count afresh.
 */
export async function withRetries<Result>(
  attempt: (madeProgress: () => void) => Promise<Result>,
  { server, signal }: { server: Server; signal: AbortSignal | undefined },
): Promise<Result> {
  let failures: string[] = [];
  let firstFailedAt = 0;
  function madeProgress(): void {
    if (failures.length > 0) failures = [];
  }
  for (;;) {
    try {
      return await attempt(madeProgress);
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof TransientError)) throw error;
      const backOffMs = Math.min(FIRST_DELAY_MS * 2 ** failures.length, MAX_DELAY_MS) * (0.5 + Math.random() / 2);
      const delayMs = (error.retryAfterMs ?? 0) + backOffMs;
      if (failures.length === 0) firstFailedAt = performance.now();
      failures.push(error.code);
      if (error.retryAfterMs !== undefined) {
        if (performance.now() + delayMs - firstFailedAt > server.patienceMs) throw error;
      } else if (failures.filter((code) => code === error.code).length >= (MAX_FAILURES[error.code] ?? 0)) throw error;
      // The other failures are over, one way or the other, before anybody wonders.
      if (error.retryAfterMs !== undefined || error.code === "stalled") server.onWait(error.message);
      await sleep(delayMs, undefined, { signal });
    }
  }
}
