// An OIDC issuer on loopback, and the claims that GitHub Actions would put in its tokens.
import { createHash } from "node:crypto";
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

export const mergeQueue = ({ sha }) => ({
  ...MAIN_PUSH,
  sub: `repo:acme/proofs:ref:refs/heads/gh-readonly-queue/main/pr-1-${sha}`,
  ref: `refs/heads/gh-readonly-queue/main/pr-1-${sha}`,
  event_name: "merge_group",
  sha,
});

/** A git commit: its id, its tree's, and its content in base64. */
export function sampleCommit(message, tree = "7".repeat(40)) {
  const content = `tree ${tree}\nauthor A <a@example.org> 0 +0000\ncommitter A <a@example.org> 0 +0000\n\n${message}\n`;
  const sha = createHash("sha1").update(`commit ${content.length}\0${content}`).digest("hex");
  return { sha, tree, object: btoa(content) };
}

/** The merge queue writes an adoptable scope for each commit. */
export const queueRule = (issuer, cache) => `
[[rule]]
issuer = "${issuer}"
audience = "${AUDIENCE}"
claims = { repository = "acme/proofs", event_name = "merge_group" }
caches = "${cache}"
permission = "write"
scope = "queue-{sha}"
adopt = true
`;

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
