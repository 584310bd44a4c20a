import type { IncomingMessage } from "node:http";
import { type Permission, TRUSTED_SCOPE } from "../../protocol/names.js";
import { Name } from "../../protocol/schemas.js";
import type { Caches } from "../cache/caches.js";
import type { Writer } from "../cache/model.js";
import { ApiError } from "../errors.js";
import { validate } from "../http/read-json.js";
import type { Authenticate } from "./authenticate.js";
import { asMember, type Principal, permits } from "./principal.js";
import { forbidden, tokenNeeded } from "./refusals.js";

/** What the caller may do in one cache. */
export interface Grant extends Writer {
  permission: Permission;
  isPublic: boolean;
  /** Anybody would get the same reply, so a shared HTTP cache may keep it. */
  isShareable: boolean;
  /** The caller is let in only because the cache is public. */
  anonymous: boolean;
  /** Present if its token, and not the request, chose the scope. */
  fixedScope?: string;
  principal?: Principal;
}

/** `cache` and `scope` are as the request gave them. */
export type Authorize = (
  request: IncomingMessage,
  needs: Permission,
  cache: unknown,
  scope?: unknown,
) => Promise<Grant>;

export function createAuthorize(authenticate: Authenticate, caches: Caches): Authorize {
  return async (request, needs, cacheGiven, scopeGiven) => {
    const principal = await authenticate(request);
    const cache = validate(Name, cacheGiven, "cache's name");
    const asked = scopeGiven === undefined ? undefined : validate(Name, scopeGiven, "scope");
    const settings = await caches.settings(cache);

    const member = asMember(principal, cache);
    // An outsider's refusal is made from nothing that differs between a private cache and an absent one.
    if (member === undefined && !(settings?.public && needs === "read")) throw refuseOutsider(principal);
    if (settings === undefined) {
      throw new ApiError(404, "cache_not_found", `There is no cache named ${cache}.`, {
        hint: "Check the name. An admin can create the cache.",
      });
    }
    if (member !== undefined) checkPermission(member, needs);

    const scope = chooseScope(member, asked);
    return {
      cache,
      scope,
      scopeLabel: member?.scopeLabel,
      job: member?.job,
      uploader: member?.tokenId ?? member?.subject ?? "anonymous",
      permission: member?.permission ?? "read",
      isPublic: settings.public,
      isShareable: settings.public && scope === TRUSTED_SCOPE,
      anonymous: member === undefined,
      fixedScope: member?.scope,
      principal,
    };
  };
}

export function refuseOutsider(principal: Principal | undefined): ApiError {
  if (principal === undefined) return tokenNeeded();
  return forbidden(
    `This token is only for these caches: ${principal.caches?.join(", ")}.`,
    "Check the cache's name, or use another token.",
  );
}

export function checkPermission({ permission }: Principal, needs: Permission): void {
  if (permits(permission, needs)) return;
  throw forbidden(`This needs ${needs} permission, and the token has ${permission}.`, "Use another token.");
}

function chooseScope(member: Principal | undefined, asked: string | undefined): string {
  const scope = member?.scope ?? asked ?? TRUSTED_SCOPE;
  if (asked === undefined || asked === scope) return scope;
  throw forbidden(`This token is only for the scope ${scope}.`, "Name no scope, or use another token.");
}
