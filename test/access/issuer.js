// An OIDC issuer on loopback, and the claims that GitHub Actions would put in its tokens.
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { exportJWK, generateKeyPair, SignJWT } from "jose";

export const AUDIENCE = "https://cache.test";

export const MAIN_PUSH = {
  sub: "repo:acme/proofs:ref:refs/heads/main",
  repository: "acme/proofs",
  ref: "refs/heads/main",
  event_name: "push",
};

export const pullRequest = (number) => ({
  ...MAIN_PUSH,
  sub: "repo:acme/proofs:pull_request",
  ref: `refs/pull/${number}/merge`,
  event_name: "pull_request",
});

/** `main` writes the trusted scope of `cache`, and a pull request its own. */
export const githubRules = (issuer, cache) => `
[[rule]]
issuer = "${issuer}"
audience = "${AUDIENCE}"
claims = { repository = "acme/proofs", ref = "refs/heads/main" }
caches = "${cache}"
permission = "write"
scope = "trusted"

[[rule]]
issuer = "${issuer}"
audience = "${AUDIENCE}"
claims = { repository = "acme/proofs", event_name = "pull_request" }
caches = "${cache}"
permission = "write"
scope = "pr-{ref}"
`;

/** Set `status` to make it fail, or `jwksUri` to make it point elsewhere. `requests` lists the paths asked for. */
export async function startIssuer(tls) {
  const { privateKey, publicKey } = await generateKeyPair("RS256");
  const keys = [{ ...(await exportJWK(publicKey)), kid: "one" }];
  const server = (tls ? createTlsServer : createServer)({ ...tls }, (request, response) => {
    issuer.requests.push(request.url);
    const body = request.url === "/keys" ? { keys } : { issuer: url, jwks_uri: issuer.jwksUri };
    response.writeHead(issuer.status, { "content-type": "application/json" }).end(JSON.stringify(body));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
  const issuer = {
    url,
    status: 200,
    jwksUri: `${url}/keys`,
    requests: [],
    sign: (claims, header) =>
      new SignJWT({ iss: url, aud: AUDIENCE, exp: Math.floor(Date.now() / 1000) + 300, ...claims })
        .setProtectedHeader({ alg: "RS256", kid: "one", ...header })
        .sign(privateKey),
    stop: () => server.close().closeAllConnections(),
  };
  return issuer;
}
