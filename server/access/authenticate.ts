import type { IncomingMessage } from "node:http";
import type { TokenInfo } from "../../protocol/admin-api.js";
import { sha256 } from "../../protocol/digest.js";
import type { AccessOptions } from "./access-options.js";
import type { VerifyOidc } from "./oidc/verifier.js";
import type { Principal } from "./principal.js";
import { unauthorized } from "./refusals.js";
import { readSignature, SIGNATURE_SCHEME } from "./sigv4.js";
import { idOfLakeKey } from "./token-secrets.js";
import { isExpired, type Tokens } from "./tokens.js";

const ADMIN: Principal = { subject: "admin", permission: "admin" };

const JWT = /^eyJ[\w-]*\.[\w-]+\.[\w-]*$/;

/** SigV4 as curl sends it leaves the body unsigned, so a lakeKey opens only what the stock clients need. */
const LAKE_KEY_PATHS = /^\/(lake|mathlib)\//;

/** Undefined for a request with no credential. A bad credential is refused, never taken for none. */
export type Authenticate = (request: IncomingMessage) => Promise<Principal | undefined>;

export function createAuthenticate(tokens: Tokens, verifyOidc: VerifyOidc, options: AccessOptions): Authenticate {
  const isAdminToken = secretMatcher(options.adminToken);
  const publicUrl = options.publicUrl === undefined ? undefined : new URL(options.publicUrl);

  async function byLakeKey(request: IncomingMessage, keyId: string, isSecret: (secret: string) => boolean) {
    if (!LAKE_KEY_PATHS.test(request.url ?? "")) {
      throw unauthorized("A lakeKey works only under /lake and /mathlib.", "Send the token that came with it.");
    }
    const token = await tokens.byLakeKey(keyId, isSecret);
    if (token !== undefined) return principalOf(token);
    throw unauthorized(
      "The key is wrong or has been revoked.",
      "Use the lakeKey that `lake-cache token create` printed. Behind a proxy, the server needs --public-url.",
    );
  }

  return async (request) => {
    const header = request.headers.authorization;
    if (!header) return undefined;

    if (header.startsWith(SIGNATURE_SCHEME)) {
      const { method = "", url: target = "", headers } = request;
      const signature = readSignature({ method, target, headers });
      if ("problem" in signature) throw unauthorized(signature.problem);
      return byLakeKey(request, signature.keyId, (secret) => signature.matches(secret, publicUrl));
    }

    const { user, secret } = readCredential(header);
    if (isAdminToken(secret)) return ADMIN;
    if (idOfLakeKey(user) !== undefined) return byLakeKey(request, user, secretMatcher(secret));
    if (JWT.test(secret)) return verifyOidc(secret);
    const token = await tokens.byToken(secret);
    if (token !== undefined) return principalOf(token);
    throw unauthorized(
      "The token is wrong or has been revoked.",
      "Check that it was copied whole and is for this server, or ask the server's admin for a new one.",
    );
  };
}

/** A Bearer token, or a Basic password. `https://TOKEN@host` sends the token as the user, and works too. */
export function readCredential(header: string): { user: string; secret: string } {
  const [, scheme = "", value = ""] = /^(\S+) +(.*)$/.exec(header) ?? [];
  if (scheme.toLowerCase() === "bearer") return { user: "", secret: value };
  if (scheme.toLowerCase() !== "basic") {
    throw unauthorized("The Authorization header holds no token.", "Send `Authorization: Bearer TOKEN`.");
  }
  const [user = "", ...password] = Buffer.from(value, "base64").toString().split(":");
  return { user, secret: password.join(":") || user };
}

/** It compares digests, so the time taken says nothing about the secret. */
export function secretMatcher(expected: string | undefined): (secret: string) => boolean {
  if (expected === undefined) return () => false;
  const digest = sha256(expected);
  return (secret) => sha256(secret) === digest;
}

function principalOf(token: TokenInfo): Principal {
  const { id, name, permission, caches, scope, expiresAt } = token;
  if (isExpired(token)) {
    const when = new Date(expiresAt ?? 0).toISOString();
    throw unauthorized(`The token expired at ${when}.`, "Ask the server's admin for a new one.");
  }
  return { subject: name ?? id, tokenId: id, permission, caches, scope, expiresAt };
}
