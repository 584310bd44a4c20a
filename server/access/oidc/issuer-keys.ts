import { once } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import { createRemoteJWKSet, customFetch, errors, type JWTVerifyGetKey } from "jose";
import { z } from "zod";
import { createAgent } from "../../../protocol/support/proxy-agent.js";

const TIMEOUT_MS = 5000;
const MAX_DOCUMENT_BYTES = 1024 * 1024;
/** After a failure, so that a stream of tokens does not become a stream of requests to the issuer. */
const RETRY_AFTER_MS = 2000;

const httpsAgent = createAgent("https:");

const Discovery = z.object({ issuer: z.string(), jwks_uri: z.string() });

/** The issuer's keys could not be had, which says nothing about the token. */
export class IssuerError extends Error {}

/** The signing keys of one configured issuer, fetched when first needed and again when it rotates them. */
export function issuerKeys(issuer: string, jwksUrl: string | undefined): JWTVerifyGetKey {
  let keySet: Promise<JWTVerifyGetKey> | undefined;
  let failure: { error: IssuerError; until: number } | undefined;

  async function openKeySet(): Promise<JWTVerifyGetKey> {
    return createRemoteJWKSet(new URL(jwksUrl ?? (await discoverJwksUrl(issuer))), { [customFetch]: fetchDocument });
  }

  return async (header, token) => {
    if (failure !== undefined && Date.now() < failure.until) throw failure.error;
    try {
      keySet ??= openKeySet();
      return await (await keySet)(header, token);
    } catch (cause) {
      if (cause instanceof errors.JWKSNoMatchingKey || cause instanceof errors.JWKSMultipleMatchingKeys) throw cause;
      keySet = undefined;
      const error = new IssuerError(`cannot fetch the keys of ${issuer}: ${reasonOf(cause)}`, { cause });
      failure = { error, until: Date.now() + RETRY_AFTER_MS };
      throw error;
    }
  };
}

/** Whoever can change the keys in transit can mint tokens. */
export function isSafeToFetch(url: string): boolean {
  if (!URL.canParse(url)) return false;
  const { protocol, hostname } = new URL(url);
  return protocol === "https:" || (protocol === "http:" && ["localhost", "127.0.0.1", "[::1]"].includes(hostname));
}

async function discoverJwksUrl(issuer: string): Promise<string> {
  const url = `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
  const reply = await fetchDocument(url);
  const document = Discovery.safeParse(await reply.json().catch(() => undefined)).data;
  if (document?.issuer !== issuer) throw new Error(`${url} does not describe this issuer; check the spelling`);
  if (!document.jwks_uri.startsWith(`${new URL(issuer).origin}/`)) {
    throw new Error(`it keeps them on another host; to trust that host, set jwks_url = "${document.jwks_uri}"`);
  }
  return document.jwks_uri;
}

/** Node's own `fetch` ignores the proxy variables. This follows no redirect. */
async function fetchDocument(url: string): Promise<Response> {
  const headers = { Accept: "application/json, application/jwk-set+json", "User-Agent": "lake-cache" };
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  // Plain HTTP is safe only while it stays on this machine, so it never takes a proxy.
  const request =
    new URL(url).protocol === "https:"
      ? https.get(url, { headers, signal, agent: httpsAgent })
      : http.get(url, { headers, signal, agent: false });
  // Once the reply has begun, its body reports a failure too.
  request.on("error", () => {});
  try {
    // A request that is still waiting for a proxy's tunnel does not notice the signal by itself.
    const reply: http.IncomingMessage = (await once(request, "response", { signal }))[0];
    if (reply.statusCode !== 200) throw new Error(`${url} answered ${reply.statusCode}`);
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of reply) {
      size += chunk.length;
      if (size > MAX_DOCUMENT_BYTES) throw new Error(`${url} has more than ${MAX_DOCUMENT_BYTES} bytes`);
      chunks.push(chunk);
    }
    return new Response(Buffer.concat(chunks));
  } finally {
    request.destroy();
  }
}

function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause instanceof Error ? error.cause.message : error.message;
}
