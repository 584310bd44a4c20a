// Every route, with who may use it and a request that succeeds. A new route needs a row here.
import assert from "node:assert/strict";
import { sampleCommit } from "../access/issuer.js";
import { makeLtar } from "../stock/support/ltar.js";
import { startMockUpstream } from "../stock/support/mock-upstream.js";
import { oneFileClient } from "../support/built-client.js";
import { ADMIN_TOKEN, sampleModule, startTestServer, uploadBody } from "../support/test-server.js";
import { bearer, send } from "./send.js";

const MODULE = sampleModule("Sample.Basic");
const HASH = "8ab11d10b816290e";
const ARTIFACT = "hello world\n";
const MAPPINGS = `"2026-03-17"\n["0123456789abcdef","${HASH}.ltar"]\n`;
const LTAR = makeLtar();
const REPORT = { restored: 1, upToDate: 0, unconfirmed: 0, missed: 1, missedModules: ["Sample.Missed"] };

async function newToken(admin) {
  return { id: (await admin("POST", "/v1/tokens", { permission: "read", caches: ["default"] })).id };
}

async function newPin(admin) {
  await admin("PUT", "/v1/caches/private/pins/doomed", { keys: [MODULE.key] });
  await admin("PUT", "/v1/caches/public/pins/doomed", { keys: [MODULE.key] });
  return { pin: "doomed" };
}

/** The other rows need `private` and `public`, so one that is just as open is deleted in their place. */
async function spareCache(admin, cache) {
  if (cache === "missing") return {};
  await admin("PUT", `/v1/caches/spare-${cache}`, { public: cache === "public" });
  return { cache: `spare-${cache}` };
}

async function newLink(admin) {
  const { data } = await admin("POST", "/lake/private/packages/acme/proofs/artifacts", [HASH]);
  return { file: `${HASH}.art${new URL(data[0]).search}` };
}

const reservoirRows = (kind) => ({
  [`GET /lake/{cache}/${kind}/{path}/build-outputs`]: { who: "read", path: "acme/proofs", query: "?rev=abc" },
  [`GET /lake/{cache}/${kind}/{path}/artifacts/{file}`]: { who: "read", path: "acme/proofs", file: `${HASH}.art` },
  [`POST /lake/{cache}/${kind}/{path}/artifacts`]: { who: "read", path: "acme/proofs", body: [HASH] },
});

/** A row's other fields fill the path. `prepare` makes what the request uses up, and returns more of them. */
export const ROUTE_TABLE = {
  "GET /": { who: "all" },
  "GET /assets/{file}": { who: "all", file: "page.js" },
  "GET /install.sh": { who: "all" },
  "GET /install.ps1": { who: "all" },
  "GET /clients/{digest}": { who: "all", digest: oneFileClient.digest },
  "GET /healthz": { who: "all" },
  "GET /readyz": { who: "all" },
  "GET /v1/info": { who: "all" },
  "GET /metrics": { who: "monitor" },
  "GET /v1/status": { who: "visit", query: "?period=week" },
  "GET /v1/caches": { who: "visit" },

  "GET /v1/tokens": { who: "tokens" },
  "POST /v1/tokens": { who: "tokens", body: { permission: "read", caches: ["default"], scope: "a", expiresIn: 60 } },
  "DELETE /v1/tokens/{id}": { who: "tokens", prepare: newToken },

  "PUT /v1/caches/{cache}": { who: "admin", body: { maxIdle: 86_400 } },
  "POST /v1/caches/{cache}/purge": { who: "admin", body: { module: "Sample.Other" } },
  "DELETE /v1/caches/{cache}": { who: "admin", prepare: spareCache },
  "GET /v1/caches/{cache}/usage": { who: "admin" },
  "GET /v1/caches/{cache}/scopes": { who: "read" },
  "GET /v1/caches/{cache}/scopes/check": { who: "read" },
  "GET /v1/caches/{cache}/scopes/find": { who: "read", query: "?pr=1" },
  "POST /v1/caches/{cache}/scopes/having": { who: "read", body: { keys: [MODULE.key] } },
  "PUT /v1/caches/{cache}/scopes/commit": { who: "adopt", body: { object: sampleCommit("queued").object } },
  "POST /v1/caches/{cache}/promote": { who: "promote", body: { from: "pr-1", entries: [MODULE.entry] } },
  "GET /v1/caches/{cache}/entries": { who: "admin" },
  "POST /v1/caches/{cache}/entries/remove": {
    who: "admin",
    body: { entries: [{ scope: "trusted", key: MODULE.key, body: MODULE.digest }] },
  },
  "GET /v1/caches/{cache}/pins": { who: "read" },
  "PUT /v1/caches/{cache}/pins/{pin}": { who: "pin", pin: "v1", body: { keys: [MODULE.key] } },
  "DELETE /v1/caches/{cache}/pins/{pin}": { who: "pin", prepare: newPin },

  "GET /v1/caches/{cache}/access": { who: "read" },
  "GET /v1/caches/{cache}/revocations": { who: "read", query: "?of=trusted&after=1-1" },
  "POST /v1/caches/{cache}/lookup": { who: "read", body: { keys: [MODULE.key] } },
  "POST /v1/caches/{cache}/lookup-own": {
    who: "read",
    body: {
      modules: [{ package: "sample", module: MODULE.module, ownKeys: ["0".repeat(32)], imports: [] }],
      toolchain: "",
    },
  },
  "POST /v1/caches/{cache}/nearest": { who: "read", body: { modules: [{ package: "sample", module: MODULE.module }] } },
  "POST /v1/caches/{cache}/reports": { who: "read", body: REPORT },
  "POST /v1/caches/{cache}/archives/download": { who: "read", body: { digests: [MODULE.digest] } },
  "GET /v1/caches/{cache}/archives/{digest}": { who: "read", digest: MODULE.digest },
  "POST /v1/caches/{cache}/archives/missing": { who: "write", body: { digests: [MODULE.digest, MODULE.key] } },
  "POST /v1/caches/{cache}/archives/upload": { who: "write", body: uploadBody([MODULE.archive]) },
  "POST /v1/caches/{cache}/entries": { who: "write", body: { entries: [MODULE.entry] } },
  "POST /v1/caches/{cache}/leases": {
    who: "write",
    body: { job: "0".repeat(32), holding: [], finished: [], wanted: [MODULE.key], limit: 1, waitMs: 0 },
  },
  "POST /v1/caches/{cache}/leases/watch": { who: "read", body: { keys: [MODULE.key], waitMs: 0 } },

  "PUT /lake/{cache}/artifacts/{path}": { who: "write", path: `acme/proofs/${HASH}.art`, body: ARTIFACT },
  "GET /lake/{cache}/artifacts/{path}": { who: "read", path: `acme/proofs/${HASH}.art` },
  "PUT /lake/{cache}/revisions/{path}": { who: "write", path: "acme/proofs/abc.jsonl", body: MAPPINGS },
  "GET /lake/{cache}/revisions/{path}": { who: "read", path: "acme/proofs/abc.jsonl" },
  ...reservoirRows("packages"),
  ...reservoirRows("repositories"),
  "GET /lake/{cache}/links/{file}": { who: "link", prepare: newLink },

  "PUT /mathlib/{cache}/{path}": { who: "write", path: `f/acme/mathlib4/${HASH}.ltar`, body: LTAR },
  "GET /mathlib/{cache}/{path}": { who: "read", path: `f/acme/mathlib4/${HASH}.ltar` },
};

/** A server with every route, whose caches `private` and `public` hold all that the table's requests read. */
export async function startFilledServer(t, args = []) {
  const upstream = await startMockUpstream();
  t.after(upstream.stop);
  const server = await startTestServer(t, { args: ["--mathlib-upstream", upstream.url, ...args] });

  async function admin(method, path, body) {
    const reply = await send(server.url, { method, path, body, headers: bearer(ADMIN_TOKEN) });
    assert.ok(reply.status < 300, `${method} ${path}: ${reply.status} ${reply.body}`);
    return reply.body.length > 0 ? reply.json() : undefined;
  }

  async function requestFor(name, cache) {
    const row = ROUTE_TABLE[name];
    const [method, pattern] = name.split(" ");
    const fields = { cache, ...row, ...(await row.prepare?.(admin, cache)) };
    const path = pattern.replace(/\{(\w+)\}/g, (_, field) => fields[field]) + (row.query ?? "");
    return { method, path, body: row.body };
  }

  await admin("PUT", "/v1/caches/private", {});
  await admin("PUT", "/v1/caches/public", { public: true });
  for (const cache of ["private", "public"]) {
    for (const name of Object.keys(ROUTE_TABLE).filter((each) => ROUTE_TABLE[each].who === "write")) {
      const { method, path, body } = await requestFor(name, cache);
      await admin(method, path, body);
    }
    await admin("PUT", `/v1/caches/${cache}/pins/v1`, { keys: [MODULE.key] });
  }
  return { ...server, upstream, admin, requestFor };
}
