import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import express, { type NextFunction, type Request, type Response } from "express";
import type { Core } from "../core.js";
import { ApiError } from "../errors.js";
import type { Metrics } from "../metrics.js";
import type { Route } from "./route.js";
import { sendError } from "./send-error.js";

/** The status recorded for a reply that never reached its end, as nginx has it. */
const CUT_SHORT = 499;

export interface App {
  /** It expects `checkContinue` events too, so that a refused upload is never sent. */
  listener: RequestListener;
  /** A handler may outlast its client's connection. */
  isBusy(): boolean;
}

interface Dependencies {
  core: Core;
  access: { admit(request: IncomingMessage): void };
  metrics: Metrics;
}

export function createApp(routes: readonly Route[], { core, access, metrics }: Dependencies): App {
  const app = express().disable("x-powered-by").disable("etag").enable("case sensitive routing");
  const routeOf = new WeakMap<IncomingMessage, Route>();
  let running = 0;

  async function run(route: Route, response: ServerResponse, handling: Promise<void>): Promise<void> {
    routeOf.set(response.req, route);
    running++;
    try {
      await handling;
    } catch (error) {
      sendError(core, response, error, route);
    } finally {
      running--;
    }
  }

  async function handle(route: Route, request: Request, response: Response): Promise<void> {
    access.admit(request);
    const caller = await route.guard.check(request);
    if (request.headers.expect?.toLowerCase() === "100-continue") response.writeContinue();
    await route.handle(request, response, caller);
  }

  for (const route of routes) {
    app[route.method](route.path, (request, response) => run(route, response, handle(route, request, response)));
  }
  app.use((request) => {
    access.admit(request);
    throw new ApiError(404, "no_such_route", `This lake-cache server has no such ${request.method} route.`, {
      hint: "Check the server's URL, and that the client is not newer than the server.",
    });
  });
  app.use((error: unknown, _request: Request, response: Response, _next: NextFunction) =>
    sendError(core, response, error, undefined),
  );

  function record(request: IncomingMessage, response: ServerResponse, milliseconds: number): void {
    // Never the URL, which may hold a secret and would make labels unbounded.
    const route = routeOf.get(request)?.path ?? "unmatched";
    const method = routeOf.has(request) ? (request.method ?? "") : "other";
    const status = response.writableFinished ? response.statusCode : CUT_SHORT;
    metrics.observeRequest({ method, route, status }, milliseconds / 1000);
    const isRoutine = (method === "GET" || method === "HEAD") && (status < 400 || status === 404);
    core.log[isRoutine ? "debug" : "info"]({ method, route, status, ms: Math.round(milliseconds) }, "request");
  }

  const withShortcuts = routes.filter((route) => route.shortcut);
  const listener: RequestListener = (request, response) => {
    const began = performance.now();
    // A CDN keeps a 200 that says nothing against it. A route whose replies may be kept says so.
    response.setHeader("Cache-Control", "no-store");
    response.setHeader("X-Content-Type-Options", "nosniff");
    response.on("close", () => record(request, response, performance.now() - began));
    for (const route of withShortcuts) {
      const answer = route.shortcut?.(request, response);
      if (answer) return void run(route, response, answer);
    }
    app(request, response);
  };
  return { listener, isBusy: () => running > 0 };
}
