import { CreateTokenRequest } from "../../protocol/admin-api.js";
import type { Core } from "../core.js";
import { ApiError } from "../errors.js";
import { readJson } from "../http/read-json.js";
import { type Route, route } from "../http/route.js";
import type { Access } from "./access.js";
import { coversCaches, type Principal } from "./principal.js";
import { forbidden } from "./refusals.js";
import { isTokenId } from "./token-secrets.js";

const CENTURY = 36_525 * 24 * 60 * 60;

export const tokenRoutes = ({ core, access }: { core: Core; access: Access }): Route[] => [
  route({
    method: "post",
    path: "/v1/tokens",
    guard: access.tokenAdmin,
    async handle(request, response, admin) {
      const wanted = await readJson(request, CreateTokenRequest);
      checkMeaningful(wanted);
      checkWithin(admin, wanted);
      const created = await access.tokens.create({ ...wanted, createdBy: admin.tokenId });
      core.log.info({ id: created.id, granted: wanted, by: admin.tokenId ?? admin.subject }, "token created");
      response.status(201).json(created);
    },
  }),

  route({
    method: "get",
    path: "/v1/tokens",
    guard: access.tokenAdmin,
    async handle(_request, response, admin) {
      const tokens = (await access.tokens.list()).filter(({ caches }) => coversCaches(admin, caches));
      response.json({ tokens, usesRecordedSince: await access.tokens.usesRecordedSince() });
    },
  }),

  route({
    method: "delete",
    path: "/v1/tokens/:id",
    guard: access.tokenAdmin,
    async handle(request, response, admin) {
      const id = String(request.params.id);
      const token = isTokenId(id) ? await access.tokens.byId(id) : undefined;
      if (token === undefined || !coversCaches(admin, token.caches)) {
        throw new ApiError(404, "token_not_found", "No token that you can manage has this id.", {
          hint: "`lake-cache token list` shows the ids.",
        });
      }
      // An admin who replaces the token that made their own must not be locked out.
      const keepsAll = request.query.keepCreated === "true";
      const alsoRevoked = await access.tokens.revoke(id, (made) => keepsAll || made.id === admin.tokenId);
      for (const ended of [token, ...alsoRevoked]) {
        core.log.info({ id: ended.id, by: admin.tokenId ?? admin.subject }, "token revoked");
      }
      if (alsoRevoked.length > 0) response.json({ alsoRevoked });
      else response.status(204).end();
    },
  }),
];

function checkMeaningful({ permission, scope, expiresIn = 0 }: CreateTokenRequest): void {
  if (permission === "admin" && scope !== undefined) {
    throw new ApiError(400, "invalid_request", "An admin token cannot be limited to a scope.", {
      hint: "It could make itself a token without the limit. Ask for a write token.",
    });
  }
  if (expiresIn > CENTURY) {
    throw new ApiError(400, "invalid_request", "A token can expire in 100 years at most.", {
      hint: "Leave the expiry out for a token that never expires.",
    });
  }
}

function checkWithin(admin: Principal, { caches, expiresIn = Infinity }: CreateTokenRequest): void {
  if (!coversCaches(admin, caches)) {
    throw forbidden(
      `Your token can make tokens only for these caches: ${admin.caches?.join(", ")}.`,
      "Limit the new token to some of them.",
    );
  }
  if (admin.expiresAt !== undefined && Date.now() + expiresIn * 1000 > admin.expiresAt) {
    throw forbidden(
      `Your token expires at ${new Date(admin.expiresAt).toISOString()}, and cannot make one that outlives it.`,
      "Give the new token an earlier expiry.",
    );
  }
}
