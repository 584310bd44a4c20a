import type { IncomingMessage, ServerResponse } from "node:http";
import type { Request, Response } from "express";
import type { ApiError } from "../errors.js";

/** Decides who may use a route. `check` throws an `ApiError`, or gives what the handler needs to know of the caller. */
export interface Guard<Caller> {
  /** Names the rule, for tests that go through every route. */
  needs: string;
  check(request: Request): Promise<Caller>;
}

export interface Route<Caller = unknown> {
  /** `get` answers HEAD too. */
  method: "get" | "post" | "put" | "delete";
  /** As Express spells it. It is also the route's label in metrics and logs. */
  path: string;
  guard: Guard<Caller>;
  handle(request: Request, response: Response, caller: Caller): Promise<void> | void;
  /** Replaces the JSON shape of errors. The status and headers are already set. */
  renderError?(response: ServerResponse, error: ApiError): void;
  /**
   * Answers a request ahead of Express, for a route where Express would be most of the cost. It returns undefined
   * for a request that it does not take, and must itself call `access.admit` and check the caller.
   */
  shortcut?(request: IncomingMessage, response: ServerResponse): Promise<void> | undefined;
}

/** Infers the handler's caller from the guard. */
export function route<Caller>(definition: Route<Caller>): Route {
  return definition;
}

export const OPEN_TO_ALL: Guard<void> = { needs: "nothing", check: async () => {} };
