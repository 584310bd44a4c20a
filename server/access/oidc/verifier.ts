import { decodeJwt, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from "jose";
import { LRUCache } from "lru-cache";
import type { Logger } from "pino";
import { sha256 } from "../../../protocol/digest.js";
import { ApiError, describeError } from "../../errors.js";
import type { Principal } from "../principal.js";
import { forbidden, unauthorized } from "../refusals.js";
import { ciJobOf } from "./ci-job.js";
import { IssuerError, issuerKeys } from "./issuer-keys.js";
import type { OidcConfig } from "./parse-config.js";
import { claimText, type Rule, ruleMatches, scopeFor, scopeLabelFor } from "./rule.js";

const ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"];
const CLOCK_SKEW_SECONDS = 30;
/** A job sends one token with thousands of requests. */
const REMEMBERED = { max: 1000, ttl: 60_000 };

/** Those that usually decide whether a rule matches. */
const TELLING_CLAIMS = ["sub", "repository", "project_path", "ref", "ref_path", "event_name", "pipeline_source"];

export type VerifyOidc = (jwt: string) => Promise<Principal>;

/** The first rule that matches a token decides what it may do. */
export function createOidcVerifier({ rules, jwksUrls }: OidcConfig, log: Logger): VerifyOidc {
  const keysOf = new Map(rules.map(({ issuer }) => [issuer, issuerKeys(issuer, jwksUrls.get(issuer))]));
  const verified = new LRUCache<string, Principal>(REMEMBERED);

  async function verifiedClaims(jwt: string): Promise<JWTPayload> {
    // The claim is not yet to be believed. It only chooses among configured issuers, and is never fetched.
    const keys = keysOf.get(issuerOf(jwt));
    if (keys === undefined) {
      throw unauthorized(
        "This server does not accept OIDC tokens from this issuer.",
        "Its operator can add a rule to the file given to --oidc-config.",
      );
    }
    try {
      return await verifyWith(keys, jwt);
    } catch (error) {
      if (!(error instanceof IssuerError)) throw unauthorized(`The OIDC token is not valid: ${describeError(error)}.`);
      log.error({ cause: error.message }, "an OIDC issuer failed");
      throw new ApiError(503, "issuer_unavailable", "The server cannot fetch the keys of the token's issuer.", {
        hint: "The server's log has the cause.",
        headers: { "Retry-After": "2" },
      });
    }
  }

  return async (jwt) => {
    const digest = sha256(jwt);
    const remembered = verified.get(digest);
    if (remembered !== undefined && Date.now() < (remembered.expiresAt ?? 0)) return remembered;

    const claims = await verifiedClaims(jwt);
    const rule = rules.find((candidate) => ruleMatches(candidate, claims));
    if (rule === undefined) throw noRuleFor(claims, rules);
    const label = scopeLabelFor(rule, claims);
    const principal: Principal = {
      subject: plainText(String(claims.sub)),
      permission: rule.permission,
      caches: rule.caches,
      scope: scopeFor(rule, claims),
      scopeLabel: label && plainText(label),
      job: ciJobOf(rule, claims),
      expiresAt: Math.floor(Number(claims.exp) * 1000),
    };
    verified.set(digest, principal);
    return principal;
  };
}

const plainText = (claim: string) => claim.replace(/\p{Cc}/gu, " ").slice(0, 500);

function issuerOf(jwt: string): string {
  try {
    return String(decodeJwt(jwt).iss);
  } catch {
    throw unauthorized("The token looks like a JWT, but is not one.", "Check that it was copied whole.");
  }
}

async function verifyWith(keys: JWTVerifyGetKey, jwt: string): Promise<JWTPayload> {
  const demands = { algorithms: ALGORITHMS, clockTolerance: CLOCK_SKEW_SECONDS, requiredClaims: ["exp", "sub"] };
  try {
    return (await jwtVerify(jwt, keys, demands)).payload;
  } catch (error) {
    throw error instanceof errors.JWTExpired ? new Error("it has expired") : error;
  }
}

/** It repeats only what the caller sent: the rules are not for strangers to read. */
function noRuleFor(claims: JWTPayload, rules: readonly Rule[]): ApiError {
  const audiences = [claims.aud].flat();
  const isForUs = (rule: Rule) => rule.issuer === claims.iss && rule.audiences.some((ours) => audiences.includes(ours));
  if (!rules.some(isForUs)) {
    return unauthorized(
      `The OIDC token is for the audience ${JSON.stringify(claims.aud ?? "")}, which is not this server's.`,
      "Set LAKE_CACHE_OIDC_AUDIENCE to the audience in the server's --oidc-config, or to its --public-url.",
    );
  }
  const shown = TELLING_CLAIMS.filter((name) => name in claims).map(
    (name) => `${name} = ${JSON.stringify(claimText(claims, name))}`,
  );
  return forbidden(
    `No OIDC rule of this server matches the token (${shown.join(", ")}).`,
    "Its operator can add one. A rule for the trusted scope admits pull_request_target and the like only by name.",
  );
}
