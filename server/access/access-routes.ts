import type { AccessReply } from "../../protocol/transfer-api.js";
import { scopesReadAt } from "../cache/model.js";
import { readCursors } from "../cache/revocations.js";
import type { Core } from "../core.js";
import { type Route, route } from "../http/route.js";
import type { Access } from "./access.js";
import { tokenRoutes } from "./token-routes.js";

export const accessRoutes = (context: { core: Core; access: Access }): Route[] => [
  route({
    method: "get",
    path: "/v1/caches/:cache/access",
    guard: context.access.readerOfScopes,
    async handle(_request, response, grant) {
      const { cache, permission, scope, isPublic, principal, job } = grant;
      const { subject, tokenId, expiresAt } = principal ?? {};
      const cursors = await readCursors(context.core.ledger.partition(cache), scopesReadAt(grant));
      const origin = { repository: job?.repository, adoptable: job?.adopt && (true as const) };
      const rights = { permission, scope, public: isPublic, subject, tokenId, expiresAt, ...origin };
      response.json({ ...rights, now: Date.now(), revocations: Object.fromEntries(cursors) } satisfies AccessReply);
    },
  }),
  ...tokenRoutes(context),
];
