import type { IncomingMessage, ServerResponse } from "node:http";
import { finished } from "node:stream/promises";
import type { ErrorReply } from "../../protocol/errors.js";
import { FrameError } from "../../protocol/frames.js";
import { errorCode } from "../../protocol/support/error-code.js";
import type { Core } from "../core.js";
import { endsWithin } from "../ends-within.js";
import { ApiError } from "../errors.js";
import { StoreError } from "../stores/store-error.js";
import type { Route } from "./route.js";

/** How long the rest of a refused body is taken, so that the client gets as far as reading the refusal. */
const DISCARD_BODY_MS = 5000;
const AWAIT_BODY_MS = 1000;
const CLIENT_GONE = new Set(["ECONNRESET", "EPIPE", "ERR_STREAM_PREMATURE_CLOSE", "ERR_STREAM_DESTROYED"]);
/** A handler may have set these for the reply that it could not send. */
const SUCCESS_HEADERS = ["content-length", "content-type", "content-encoding", "etag", "location"];

/** Answers a request whose handler threw. What a store said is logged, and never sent. */
export function sendError(core: Core, response: ServerResponse, error: unknown, route: Route | undefined): void {
  const request = response.req;
  if (request.socket.destroyed && CLIENT_GONE.has(errorCode(error) ?? "")) return;
  const refusal = asApiError(error);
  if (refusal !== error && refusal.status >= 500) core.reportFailure(error, `${request.method} ${route?.path}`);
  if (response.headersSent) {
    // Ending it in good order would pass a part off as the whole.
    response.destroy();
    return;
  }
  for (const name of SUCCESS_HEADERS) response.removeHeader(name);
  response.statusCode = refusal.status;
  response.setHeader("Cache-Control", "no-store");
  for (const [name, value] of Object.entries(refusal.details.headers ?? {})) response.setHeader(name, value);
  const render = () => (route?.renderError ?? renderJson)(response, refusal);
  // Node closes such a connection as soon as the reply ends, and a client still sending would get only a reset.
  const wouldReset = !response.shouldKeepAlive && !request.complete && request.headers.expect === undefined;
  discardBody(request);
  if (wouldReset) void endsWithin(finished(request), AWAIT_BODY_MS).then(render, () => {});
  else render();
}

export function asApiError(error: unknown): ApiError {
  if (error instanceof ApiError) return error;
  if (error instanceof FrameError) return new ApiError(400, "invalid_frames", `Bad upload: ${error.message}.`);
  if (error instanceof URIError) return new ApiError(400, "invalid_request", "The path has a bad percent escape.");
  const hint = "The server's log has the cause.";
  if (!(error instanceof StoreError)) return new ApiError(500, "internal", "The server failed.", { hint });
  if (error.full) {
    return new ApiError(507, "storage_full", "The server is out of space.", {
      hint: "Downloads still work. Ask its operator to free space or to lower the caches' size caps.",
    });
  }
  const store = error.store === "index" ? "index" : "blob store";
  return new ApiError(503, "store_unavailable", `The server's ${store} is failing.`, {
    hint,
    headers: { "Retry-After": "1" },
  });
}

export function errorReply({ code, message, details }: ApiError): ErrorReply {
  return { error: { code, message, hint: details.hint } };
}

function renderJson(response: ServerResponse, error: ApiError): void {
  response.setHeader("Content-Type", "application/json; charset=utf-8");
  response.end(JSON.stringify(errorReply(error)));
}

function discardBody(request: IncomingMessage): void {
  if (request.complete) return;
  const timer = setTimeout(() => request.complete || request.socket.destroy(), DISCARD_BODY_MS).unref();
  // An abandoned iterator leaves a listener that would keep the stream paused.
  request.removeAllListeners("readable");
  request.once("close", () => clearTimeout(timer)).resume();
}
