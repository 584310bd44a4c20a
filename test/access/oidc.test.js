import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { SignJWT, UnsecuredJWT } from "jose";
import { bearer, send } from "../api/send.js";
import { waitUntil } from "../support/daemon.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { sampleModule, startTestServer } from "../support/test-server.js";
import { AUDIENCE, githubRules, MAIN_PUSH, pullRequest, startIssuer } from "./issuer.js";

const configFlag = (content) => ["--oidc-config", join(writeFiles(scratchDir(), { rules: content }), "rules")];

async function issuerFor(t) {
  const issuer = await startIssuer();
  t.after(issuer.stop);
  return issuer;
}

async function setUp(t, { edit = (rules) => rules, args = [] } = {}) {
  const issuer = await issuerFor(t);
  const rules = edit(githubRules(issuer.url, "default"), issuer);
  const server = await startTestServer(t, { args: [...configFlag(rules), ...args] });
  const access = (jwt, headers) =>
    send(server.url, { path: "/v1/caches/default/access", headers: { ...bearer(jwt), ...headers } });
  return { issuer, server, access };
}

test("main writes the trusted scope, and each pull request its own", async (t) => {
  const { issuer, server } = await setUp(t);
  const job = async (claims) => server.client({ token: await issuer.sign(claims) });
  const modules = [sampleModule("OnMain"), sampleModule("InSeven")];
  await (await job(MAIN_PUSH)).put([modules[0]]);
  await (await job(pullRequest(7))).put([modules[1]]);

  assert.deepEqual(await (await job(pullRequest(7))).stored(modules), ["InSeven", "OnMain"]);
  assert.deepEqual(await (await job(pullRequest(8))).stored(modules), ["OnMain"]);
  assert.deepEqual(await (await job(MAIN_PUSH)).stored(modules), ["OnMain"]);
  assert.equal((await server.client().lookup([modules[0].key]))[0].uploader, MAIN_PUSH.sub);
  assert.deepEqual(issuer.requests, ["/.well-known/openid-configuration", "/keys"]);
});

test("a token that is not right is refused, with the reason", async (t) => {
  const { issuer, access } = await setUp(t);
  const impostor = await issuerFor(t);
  const claims = { ...MAIN_PUSH, iss: issuer.url, aud: AUDIENCE, exp: 2 ** 32 };
  const symmetric = new SignJWT(claims).setProtectedHeader({ alg: "HS256", kid: "one" });
  const cases = [
    [issuer.sign({ ...MAIN_PUSH, exp: 1 }), 401, /expired/],
    [issuer.sign({ ...MAIN_PUSH, exp: undefined }), 401, /"exp"/],
    [issuer.sign({ ...MAIN_PUSH, nbf: 2 ** 32 }), 401, /"nbf"/],
    [issuer.sign({ ...MAIN_PUSH, aud: "https://other.test" }), 401, /LAKE_CACHE_OIDC_AUDIENCE/],
    [issuer.sign(MAIN_PUSH, { kid: "two" }), 401, /no applicable key/],
    [impostor.sign(claims, { jku: `${impostor.url}/keys` }), 401, /signature/],
    [impostor.sign(MAIN_PUSH), 401, /this issuer/],
    [new UnsecuredJWT(claims).encode(), 401, /"alg"/],
    [symmetric.sign(Buffer.alloc(32)), 401, /"alg"/],
    ["eyJ.x.y", 401, /not one/],
    [issuer.sign({ ...MAIN_PUSH, repository: "evil/proofs" }), 403, /repository = "evil\/proofs"/],
    [issuer.sign({ ...MAIN_PUSH, event_name: "pull_request_target" }), 403, /event_name = "pull_request_target"/],
  ];
  for (const [jwt, status, reason] of cases) {
    const reply = await access(await jwt);
    assert.match(Object.values(reply.json().error).join(" "), reason);
    assert.equal(reply.status, status, String(reason));
  }
  assert.deepEqual(impostor.requests, [], "keys are never fetched from an issuer that is not configured");
  assert.equal((await access(await issuer.sign(MAIN_PUSH))).status, 200);
});

test("a forged token of any algorithm is not taken for a failure of the issuer", async (t) => {
  const { issuer, access } = await setUp(t);
  const [, claims, signature] = (await issuer.sign(MAIN_PUSH)).split(".");
  for (const alg of ["RS512", "PS256", "ES256", "ES512", "EdDSA", "HS256", "none", 5]) {
    for (const kid of ["one", undefined, {}]) {
      const header = Buffer.from(JSON.stringify({ alg, kid })).toString("base64url");
      assert.equal((await access([header, claims, signature].join("."))).status, 401, `${alg} ${kid}`);
    }
  }
});

test("the audience defaults to --public-url, and never to the Host header", async (t) => {
  const edit = (rules) => rules.replaceAll(/audience.*/g, "");
  const { issuer, access } = await setUp(t, { edit, args: ["--public-url", "https://Cache.Test/"] });
  assert.equal((await access(await issuer.sign(MAIN_PUSH))).status, 200);
  const replayed = await issuer.sign({ ...MAIN_PUSH, aud: "http://other.test" });
  assert.equal((await access(replayed, { host: "other.test" })).status, 401);
});

test("an issuer that is down is a 503 and not a bad token, until it is back", async (t) => {
  const { issuer, server, access } = await setUp(t);
  const jwt = await issuer.sign(MAIN_PUSH);
  issuer.status = 500;
  const reply = await access(jwt);
  assert.deepEqual([reply.status, reply.headers["retry-after"]], [503, "2"]);
  assert.match(JSON.stringify(server.logs), /openid-configuration answered 500/);
  issuer.status = 200;
  await waitUntil("the token is accepted", async () => (await access(jwt)).status === 200);
});

test("keys on another host are fetched only if the configuration names it", async (t) => {
  const elsewhere = await issuerFor(t);
  const discovered = await setUp(t);
  discovered.issuer.jwksUri = elsewhere.jwksUri;
  assert.equal((await discovered.access(await discovered.issuer.sign(MAIN_PUSH))).status, 503);
  assert.deepEqual(elsewhere.requests, []);

  const named = await setUp(t, { edit: (rules) => `${rules}jwks_url = "${elsewhere.jwksUri}"` });
  assert.equal((await named.access(await elsewhere.sign({ ...MAIN_PUSH, iss: named.issuer.url }))).status, 200);
  assert.deepEqual(named.issuer.requests, []);
});

test("a file with a byte-order mark works, and a bad or absent one stops the server with its name", async (t) => {
  const { issuer, access } = await setUp(t, { edit: (rules) => `\uFEFF${rules}` });
  assert.equal((await access(await issuer.sign(MAIN_PUSH))).status, 200);
  const broad = configFlag(githubRules(issuer.url, "default").replaceAll("acme/proofs", "*"));
  await assert.rejects(startTestServer(t, { args: broad }), /SettingsError.*rules:\n {2}rule 1: .*\n {2}rule 2: /);
  const utf16 = configFlag(Buffer.from("\uFEFF[[rule]]", "utf16le"));
  await assert.rejects(startTestServer(t, { args: utf16 }), /SettingsError: cannot read .*utf-8/);
  const absent = ["--oidc-config", join(scratchDir(), "absent.toml")];
  await assert.rejects(startTestServer(t, { args: absent }), /SettingsError: cannot read .*absent\.toml/);
});
