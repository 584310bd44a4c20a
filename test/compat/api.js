// Requests as a version's own tests make them, and what a server shows in reply.
import assert from "node:assert/strict";
import { parse } from "yaml";
import { bearer, send } from "../api/send.js";
import { startMockUpstream } from "../stock/support/mock-upstream.js";
import { fieldsOf } from "./compare.js";

/** Names such as `GET /v1/caches/{cache}/pins`. */
export const routesOf = (version) =>
  Object.entries(parse(version.text("openapi.yaml")).paths).flatMap(([path, item]) =>
    Object.keys(item)
      .filter((key) => key !== "parameters")
      .map((method) => `${method.toUpperCase()} ${path}`),
  );

/** The flags that turn on the routes for Mathlib's client, with a mock as the upstream. */
export async function withMirror(t) {
  const upstream = await startMockUpstream();
  t.after(upstream.stop);
  return ["--mathlib-upstream", upstream.url];
}

/**
 * Returns the admin's `call(method, path, body)`, and `callRoute(name)`, which makes the request of `version`'s tests
 * in the cache `private`.
 */
export async function apiOf({ url, token }, version) {
  const { ROUTE_TABLE } = await version.import("test/api/route-table.js");

  async function call(method, path, body) {
    const reply = await send(url, { method, path, body, headers: bearer(token) });
    assert.ok(reply.status < 300, `${method} ${path}: ${reply.status} ${reply.body}`);
    return reply;
  }
  const callForJson = (...request) => call(...request).then((reply) => reply.json());

  async function callRoute(name) {
    const row = ROUTE_TABLE[name];
    const [method, pattern] = name.split(" ");
    const fields = { cache: "private", ...row, ...(await row.prepare?.(callForJson)) };
    return call(method, pattern.replace(/\{(\w+)\}/g, (_, field) => fields[field]) + (row.query ?? ""), row.body);
  }

  /** Stores an entry, a pin, and files of Lake's and Mathlib's own clients. */
  async function fill() {
    await call("PUT", "/v1/caches/private", { maxIdle: 86_400 });
    await call("PUT", "/v1/caches/public", { public: true });
    for (const [name, { who }] of Object.entries(ROUTE_TABLE)) if (who === "write") await callRoute(name);
    await callRoute("PUT /v1/caches/{cache}/pins/{pin}");
  }

  /** Calls every route, and lists each reply's status, type and fields. */
  async function describeRoutes() {
    const lines = [];
    for (const name of routesOf(version)) {
      // Only an OIDC token can use it, and its reply has no body.
      if (ROUTE_TABLE[name].who === "adopt") continue;
      const { status, headers, json } = await callRoute(name);
      const type = headers["content-type"]?.split(";")[0];
      lines.push(`${name}: ${status} ${type}`, ...(type === "application/json" ? fieldsOf(json(), name) : []));
    }
    const refusal = await send(url, { path: "/v1/tokens" });
    return [
      ...lines,
      `refusal: ${refusal.status} ${refusal.json().error.code}`,
      ...fieldsOf(refusal.json(), "refusal"),
    ];
  }

  /** Lists each metric's type, and the names of its labels. Node's own metrics depend on Node. */
  async function describeMetrics() {
    const lines = String((await call("GET", "/metrics")).body).split("\n");
    const types = lines.filter((line) => line.startsWith("# TYPE lake_cache_"));
    const labels = lines
      .filter((line) => line.startsWith("lake_cache_"))
      .flatMap((line) => [...line.matchAll(/[{,](\w+)="/g)].map(([, label]) => `${line.split("{")[0]}{${label}}`));
    return [...types, ...labels];
  }

  return { call, callForJson, callRoute, fill, describeRoutes, describeMetrics };
}
