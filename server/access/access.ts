import type { IncomingMessage } from "node:http";
import type { Logger } from "pino";
import type { Permission } from "../../protocol/names.js";
import { Name } from "../../protocol/schemas.js";
import type { CacheSettings } from "../cache/caches.js";
import type { Core } from "../core.js";
import { ApiError, SettingsError } from "../errors.js";
import { validate } from "../http/read-json.js";
import type { Guard } from "../http/route.js";
import type { AccessOptions } from "./access-options.js";
import { createAuthenticate } from "./authenticate.js";
import { checkPermission, createAuthorize, type Grant, refuseOutsider } from "./authorize.js";
import { metricsGuard } from "./metrics-guard.js";
import { loadOidc } from "./oidc/load-oidc.js";
import { describeRulesFor, idOfRule } from "./oidc/rule.js";
import { createOidcVerifier } from "./oidc/verifier.js";
import { withOtherScopes } from "./other-scopes.js";
import { asMember, coversCache, type Principal } from "./principal.js";
import { clientAddress, requestOrigin } from "./proxies.js";
import { createRateLimiter } from "./rate-limiter.js";
import { tokenNeeded } from "./refusals.js";
import { createTokens } from "./tokens.js";

export type { Grant };

/** The caller of a route that lists caches, who needs no credential. */
export interface Visitor {
  principal?: Principal;
  mayRead(cache: string, settings: CacheSettings): boolean;
}

export type Access = ReturnType<typeof createAccess>;

const SHORTEST_STRONG_TOKEN = 20;

/** Who may do what: a guard for each kind of route. */
export function createAccess(core: Core, options: AccessOptions) {
  checkSecrets(options, core.log);
  const tokens = createTokens(core.ledger, core.lastUse);
  const oidc = loadOidc(options);
  const authenticate = createAuthenticate(tokens, createOidcVerifier(oidc, core.log), options);
  const authorize = createAuthorize(authenticate, core.caches);

  const inCache = (needs: Permission): Guard<Grant> => ({
    needs,
    check: (request) => authorize(request, needs, request.params.cache, request.query.scope),
  });

  /** A reader, who may name further scopes with `?read=`. */
  const readerOfScopes: Guard<Grant> = {
    needs: "read",
    async check(request) {
      const { scope, read } = request.query;
      const grant = await authorize(request, "read", request.params.cache, scope);
      return read === undefined ? grant : withOtherScopes(core.ledger.partition(grant.cache), grant, read);
    },
  };

  const tokenAdmin: Guard<Principal> = {
    needs: "admin",
    async check(request) {
      const principal = await authenticate(request);
      if (principal === undefined) throw tokenNeeded();
      checkPermission(principal, "admin");
      return principal;
    },
  };

  /** An admin of the cache in the path, which need not exist yet. */
  const cacheCreator: Guard<{ cache: string }> = {
    needs: "admin",
    async check(request) {
      const principal = await tokenAdmin.check(request);
      const cache = validate(Name, request.params.cache, "cache's name");
      if (!coversCache(principal, cache)) throw refuseOutsider(principal);
      return { cache };
    },
  };

  const visitor: Guard<Visitor> = {
    needs: "anyone",
    async check(request) {
      const principal = await authenticate(request);
      return { principal, mayRead: (cache, settings) => settings.public || asMember(principal, cache) !== undefined };
    },
  };

  return {
    reader: inCache("read"),
    readerOfScopes,
    writer: inCache("write"),
    cacheAdmin: inCache("admin"),
    cacheCreator,
    tokenAdmin,
    visitor,
    monitor: metricsGuard(authenticate, options),
    /** What the guards of a cache do, for a request that has not been through Express. */
    authorize,
    /** Sees every request before its guard does, and may throw to refuse it. */
    admit: limitRate(options),
    tokens,
    adoptRules: new Set(oidc.rules.filter(({ adopt }) => adopt).map(idOfRule)),
    oidcRulesFor: (cache: string) => describeRulesFor(oidc.rules, cache),

    /** Where the caller reaches this server, with no slash at the end. */
    publicUrlOf: (request: IncomingMessage) => options.publicUrl ?? requestOrigin(request, options.trustedProxies),

    /** A new admin token to show once, if the server has none. */
    ensureAdminToken: async () => (options.adminToken === undefined ? tokens.createFirstAdmin() : undefined),
  };
}

function limitRate({ rateLimit, trustedProxies }: AccessOptions): (request: IncomingMessage) => void {
  const secondsToWait = createRateLimiter(rateLimit);
  return (request) => {
    // A load balancer's probes may share an address with its clients, and a refused probe takes the replica out.
    if (rateLimit === 0 || request.url === "/healthz" || request.url === "/readyz") return;
    const seconds = secondsToWait(clientAddress(request, trustedProxies));
    if (seconds === 0) return;
    throw new ApiError(429, "rate_limited", `One address may send ${rateLimit} requests a minute.`, {
      hint: "Try again shortly. The operator can raise --rate-limit, and behind a proxy should set --trusted-proxies.",
      headers: { "Retry-After": String(seconds) },
    });
  };
}

function checkSecrets({ adminToken, metricsToken, publicMetrics }: AccessOptions, log: Logger): void {
  if (publicMetrics && metricsToken !== undefined) {
    throw new SettingsError("--public-metrics would make --metrics-token pointless", "Give only one of them.");
  }
  if (adminToken !== undefined && adminToken.length < SHORTEST_STRONG_TOKEN) {
    log.warn("the admin token is short enough to guess; make one with `openssl rand -hex 32`");
  }
}
