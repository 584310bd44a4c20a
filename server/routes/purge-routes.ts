import type { Response } from "express";
import { PURGE_LINES_TYPE, type PurgeProgress, type PurgeReply, PurgeRequest } from "../../protocol/admin-api.js";
import { Name } from "../../protocol/schemas.js";
import { listRevocations } from "../cache/revocations.js";
import type { RouteGroup } from "../context.js";
import { readJson, validate } from "../http/read-json.js";
import { route } from "../http/route.js";
import { asApiError, errorReply } from "../http/send-error.js";
import { createPurgeRuns } from "../maintenance/purge-runs.js";

/** A purge that ends sooner is answered like any other request, with a status that tells how it went. */
const QUIET_MS = 2000;

export const purgeRoutes: RouteGroup = (context) => {
  const { core, access } = context;
  const seeThrough = createPurgeRuns(core, context);
  return [
    route({
      method: "post",
      path: "/v1/caches/:cache/purge",
      guard: access.cacheAdmin,
      async handle(request, response, { cache }) {
        const conditions = await readJson(request, PurgeRequest);
        const inLines = request.query.progress === "true";
        const resume = typeof request.query.resume === "string" ? request.query.resume : undefined;
        const gone = new AbortController();
        response.once("close", () => gone.abort());

        const quietUntil = Date.now() + QUIET_MS;
        function onProgress(progress: PurgeProgress): void {
          if (inLines) send(response, PURGE_LINES_TYPE, `${JSON.stringify(progress)}\n`);
          // JSON may start with spaces, which keep clients and proxies from giving up.
          else if (Date.now() > quietUntil) send(response, "application/json", " ");
        }

        try {
          const entries = await seeThrough(cache, conditions, { resume, signal: gone.signal, onProgress });
          const reply: PurgeReply = { entries };
          if (response.headersSent) response.end(`${JSON.stringify(reply)}\n`);
          else response.json(reply);
        } catch (error) {
          if (gone.signal.aborted) return;
          if (!inLines || !response.headersSent) throw error;
          const refusal = asApiError(error);
          if (refusal.status >= 500) core.reportFailure(error, "a purge");
          response.end(`${JSON.stringify(errorReply(refusal))}\n`);
        }
      },
    }),

    route({
      method: "get",
      path: "/v1/caches/:cache/revocations",
      guard: access.readerOfScopes,
      async handle(request, response, { cache, scope }) {
        const of = validate(Name, request.query.of ?? scope, "scope in `of`");
        const after = typeof request.query.after === "string" ? request.query.after : undefined;
        response.json(await listRevocations(core.ledger.partition(cache), of, after));
      },
    }),
  ];
};

function send(response: Response, type: string, text: string): void {
  // nginx would otherwise hold the reply back until it had a buffer's worth.
  if (!response.headersSent) response.type(type).setHeader("X-Accel-Buffering", "no");
  response.write(text);
}
