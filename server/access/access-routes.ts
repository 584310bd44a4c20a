import type { AccessReply } from "../../protocol/transfer-api.js";
import type { Core } from "../core.js";
import { type Route, route } from "../http/route.js";
import type { Access } from "./access.js";
import { tokenRoutes } from "./token-routes.js";

export const accessRoutes = (context: { core: Core; access: Access }): Route[] => [
  route({
    method: "get",
    path: "/v1/caches/:cache/access",
    guard: context.access.reader,
    handle(_request, response, { permission, scope, isPublic, principal }) {
      const { subject, tokenId, expiresAt } = principal ?? {};
      response.json({ permission, scope, public: isPublic, subject, tokenId, expiresAt } satisfies AccessReply);
    },
  }),
  ...tokenRoutes(context),
];
