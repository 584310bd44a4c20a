// Every route, against every kind of credential, on a private, a public and an absent cache.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { ROUTE_TABLE, startFilledServer } from "../api/route-table.js";
import { basic, bearer, send, sigv4 } from "../api/send.js";
import { assertReplyFitsSpec, nameOfRoute } from "../api/spec.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { ADMIN_TOKEN } from "../support/test-server.js";
import { githubRules, MAIN_PUSH, mergeQueue, pullRequest, queueRule, sampleCommit, startIssuer } from "./issuer.js";

const METRICS_TOKEN = "a-metrics-token-that-is-only-for-tests";
const OK = "2xx";
const __ = OK;

/**
 * The status for each kind of caller (across) and kind of route (down), on the cache `private`. A caller with a limit
 * on its caches has `default` too, where the table's requests make and revoke tokens.
 */
// biome-ignore format: a table
const KINDS =       ["none", "bad", "reader", "writer", "scoped", "admin", "root", "outsider", "monitor"];
// biome-ignore format: a table
const EXPECTED = {
  all:              [__,     __,    __,       __,       __,       __,      __,     __,         __ ],
  link:             [__,     __,    __,       __,       __,       __,      __,     __,         __ ],
  visit:            [__,     401,   __,       __,       __,       __,      __,     __,         401],
  read:             [401,    401,   __,       __,       __,       __,      __,     403,        401],
  "read if public": [__,     401,   __,       __,       __,       __,      __,     __,         401],
  write:            [401,    401,   403,      __,       __,       __,      __,     403,        401],
  pin:              [401,    401,   403,      __,       403,      __,      __,     403,        401],
  promote:          [401,    401,   403,      __,       403,      __,      __,     403,        401],
  adopt:            [401,    401,   403,      403,      403,      403,     403,    403,        401],
  admin:            [401,    401,   403,      403,      403,      __,      __,     403,        401],
  tokens:           [401,    401,   403,      403,      403,      __,      __,     __,         401],
  monitor:          [401,    401,   403,      403,      403,      403,     __,     403,        __ ],
};

test("every route answers every kind of credential as the table says", async (t) => {
  const issuer = await startIssuer();
  t.after(issuer.stop);
  const rules = (githubRules(issuer.url, "private") + queueRule(issuer.url, "private")).replaceAll(
    '"private"',
    '["private", "public"]',
  );
  const config = join(writeFiles(scratchDir(), { "oidc.toml": rules }), "oidc.toml");
  const server = await startFilledServer(t, ["--oidc-config", config, "--metrics-token", METRICS_TOKEN]);
  const callers = await makeCallers(server, issuer);

  async function ask(name, cache, caller, method) {
    const request = await server.requestFor(name, cache);
    if (method) request.method = method;
    return send(server.url, { ...request, headers: caller.headers(request) });
  }

  await t.test("the table has every route", () => {
    assert.deepEqual(Object.keys(ROUTE_TABLE).sort(), server.routes.map(nameOfRoute).sort());
  });

  for (const [name, { who }] of Object.entries(ROUTE_TABLE)) {
    await t.test(name, async () => {
      for (const caller of callers) {
        const kind = caller.isLakeKey && !/ \/(lake|mathlib)\//.test(name) ? "bad" : caller.kind;
        for (const cache of name.includes("{cache}") && who !== "link" ? ["private", "public"] : ["private"]) {
          const row = EXPECTED[who === "read" && cache === "public" ? "read if public" : who];
          const expected = caller.except?.[who] ?? row[KINDS.indexOf(kind)];
          const reply = await ask(name, cache, caller);
          const what = `${caller.title}, on the ${cache} cache`;
          assert.equal(reply.status < 300 ? OK : reply.status, expected, `${what}: ${reply.body}`);
          assertReplyFitsSpec(name, reply);
          assertSafeBehindCdn(reply, cache === "public" && kind !== "scoped", what);
          if (name.startsWith("GET")) assert.equal((await ask(name, cache, caller, "HEAD")).status, reply.status, what);
        }
      }
    });
  }

  await t.test("an outsider gets the same bytes for a private cache and an absent one", async () => {
    const outsiders = callers.filter(({ kind }) => ["none", "bad", "outsider", "monitor"].includes(kind));
    for (const name of Object.keys(ROUTE_TABLE).filter((each) => each.includes("{cache}"))) {
      for (const caller of outsiders) {
        const replies = [];
        for (const cache of ["private", "missing"]) {
          const request = await server.requestFor(name, cache);
          request.path = request.path.replace(/signature=\w+/, `signature=${"0".repeat(32)}`);
          const { status, headers, body } = await send(server.url, { ...request, headers: caller.headers(request) });
          replies.push({ status, headers: { ...headers, date: "" }, body: String(body) });
        }
        assert.deepEqual(replies[0], replies[1], `${name}, ${caller.title}`);
      }
    }
    for (const path of ["/v1/caches", "/v1/status", "/v1/tokens", "/metrics"]) {
      for (const caller of outsiders.filter(({ kind }) => kind !== "monitor")) {
        const { body } = await send(server.url, { path, headers: caller.headers({ method: "GET", path }) });
        assert.doesNotMatch(String(body), /"private"/, `${path}, ${caller.title}`);
      }
    }
  });

  await t.test("no credential reaches the log", () => {
    const log = JSON.stringify(server.logs);
    assert.match(log, /token created/);
    assert.doesNotMatch(log, new RegExp(`lkc1_|eyJ|Signature=|Basic |${ADMIN_TOKEN}|${METRICS_TOKEN}`));
  });
});

/** A CDN keeps a reply that says nothing, and may ignore the Authorization header. */
function assertSafeBehindCdn({ status, headers }, mayBeShared, what) {
  const safe = mayBeShared && status < 300 ? /^(no-store|no-cache|private|public)\b/ : /^(no-store|no-cache|private)\b/;
  assert.match(headers["cache-control"] ?? "no Cache-Control", safe, what);
}

async function makeCallers({ url, admin, access }, issuer) {
  const caches = ["private", "public", "default", "spare-private", "spare-public"];
  const create = (permission, more) => admin("POST", "/v1/tokens", { permission, caches, ...more });
  const [reader, writer, revoked] = [await create("read"), await create("write"), await create("admin")];
  const scoped = await create("write", { scope: "pr-1" });
  const outsider = await create("admin", { caches: ["default"] });
  const expired = await access.tokens.create({ permission: "admin", expiresIn: 1 }, Date.now() - 2000);
  await admin("DELETE", `/v1/tokens/${revoked.id}`);
  const queued = await issuer.sign(mergeQueue(sampleCommit("queued")));
  const spoil = (secret) => secret.slice(0, -1) + (secret.endsWith("0") ? "1" : "0");

  const fixed = (kind, title, headers) => ({ kind, title, headers: () => headers });
  const signed = (kind, title, key) => ({ kind, title, isLakeKey: true, headers: (sent) => sigv4(key, url, sent) });
  return [
    fixed("none", "no credential", {}),
    fixed("bad", "an unknown scheme", { authorization: "Digest abc" }),
    fixed("bad", "a made-up token", bearer("nonsense")),
    fixed("bad", "a token with a wrong secret", bearer(spoil(writer.token))),
    fixed("bad", "a revoked token", bearer(revoked.token)),
    fixed("bad", "an expired token", bearer(expired.token)),
    fixed("bad", "an expired OIDC token", bearer(await issuer.sign({ ...MAIN_PUSH, exp: 1 }))),
    fixed("bad", "an OIDC token for another server", bearer(await issuer.sign({ ...MAIN_PUSH, aud: "other" }))),
    fixed("bad", "a lakeKey with a wrong secret, by Basic", basic(spoil(writer.lakeKey))),
    signed("bad", "a lakeKey with a wrong secret", spoil(writer.lakeKey)),
    signed("bad", "a revoked lakeKey", revoked.lakeKey),
    signed("bad", "an expired lakeKey", expired.lakeKey),
    fixed("reader", "a read token", bearer(reader.token)),
    fixed("reader", "a read token by Basic", basic(`anybody:${reader.token}`)),
    signed("reader", "a read lakeKey", reader.lakeKey),
    fixed("writer", "a write token", bearer(writer.token)),
    // The table promotes a scope that is not of this repository.
    { ...fixed("writer", "the OIDC token of main", bearer(await issuer.sign(MAIN_PUSH))), except: { promote: 403 } },
    signed("writer", "a write lakeKey", writer.lakeKey),
    { ...fixed("writer", "a write lakeKey by Basic", basic(writer.lakeKey)), isLakeKey: true },
    fixed("scoped", "a scoped token", bearer(scoped.token)),
    fixed("scoped", "the OIDC token of a pull request", bearer(await issuer.sign(pullRequest(1)))),
    { ...fixed("scoped", "the OIDC token of the merge queue", bearer(queued)), except: { adopt: OK } },
    signed("scoped", "a scoped lakeKey", scoped.lakeKey),
    fixed("admin", "an admin of these caches", bearer((await create("admin")).token)),
    fixed("root", "an admin of every cache", bearer((await create("admin", { caches: undefined })).token)),
    fixed("root", "the server's admin token", bearer(ADMIN_TOKEN)),
    fixed("outsider", "an admin of another cache", bearer(outsider.token)),
    signed("outsider", "a lakeKey for another cache", outsider.lakeKey),
    fixed("monitor", "the metrics token", bearer(METRICS_TOKEN)),
  ];
}
