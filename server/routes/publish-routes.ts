import { PublishRequest, ReportRequest } from "../../protocol/transfer-api.js";
import { publishEntries } from "../cache/publish-entries.js";
import type { RouteGroup } from "../context.js";
import { parseJson, readJson, receiveJson } from "../http/read-json.js";
import { route } from "../http/route.js";

export const publishRoutes: RouteGroup = ({ core, access }) => [
  route({
    method: "post",
    path: "/v1/caches/:cache/entries",
    guard: access.writer,
    async handle(request, response, grant) {
      const body = await receiveJson(request);
      const results = await publishEntries(core, grant, parseJson(body, PublishRequest).entries);
      core.events.emit("transfer", {
        cache: grant.cache,
        scope: grant.scope,
        protocol: "native",
        direction: "in",
        bytes: body.bytes.length,
      });
      response.json({ results });
    },
  }),

  route({
    method: "post",
    path: "/v1/caches/:cache/reports",
    guard: access.reader,
    async handle(request, response, { cache, scope, anonymous }) {
      core.events.emit("report", { cache, scope, anonymous, report: await readJson(request, ReportRequest) });
      response.status(204).end();
    },
  }),
];
