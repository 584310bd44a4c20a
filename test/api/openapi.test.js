import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { z } from "zod";
import * as adminApi from "#protocol/admin-api.js";
import * as leaseApi from "#protocol/lease-api.js";
import * as scopeApi from "#protocol/scope-api.js";
import * as transferApi from "#protocol/transfer-api.js";
import { ADMIN_TOKEN, startTestServer } from "../support/test-server.js";
import { ROUTE_TABLE, startFilledServer } from "./route-table.js";
import { bearer, send } from "./send.js";
import { assertFits, assertReplyFitsSpec, nameOfRoute, operations, spec } from "./spec.js";

const headers = bearer(ADMIN_TOKEN);
const jsonBodyOf = (operation) => operation.requestBody?.content["application/json"]?.schema;

test("openapi.yaml and the running server agree", async (t) => {
  const server = await startFilledServer(t);

  await t.test("on the routes, and on what each needs", () => {
    assert.deepEqual(
      Object.fromEntries([...operations].map(([name, operation]) => [name, operation["x-needs"]])),
      Object.fromEntries(server.routes.map((route) => [nameOfRoute(route), route.guard.needs])),
    );
  });

  await t.test("on a request to every operation, and its reply", async () => {
    for (const [name, operation] of operations) {
      const request = await server.requestFor(name, "private");
      const inPath = operation.parameters.filter((each) => each.in === "path").map((each) => `{${each.name}}`);
      assert.deepEqual(inPath, name.match(/\{\w+\}/g) ?? [], name);
      for (const used of new URL(request.path, server.url).searchParams.keys()) {
        assert.ok(
          operation.parameters.some((each) => each.name === used),
          `${name} lacks the parameter ${used}`,
        );
      }
      assert.equal(operation.requestBody !== undefined, request.body !== undefined, name);
      if (jsonBodyOf(operation)) assertFits(jsonBodyOf(operation), request.body, `the request to ${name}`);

      const reply = await send(server.url, { ...request, headers });
      const isExpected = ROUTE_TABLE[name].who === "adopt" ? reply.status === 403 : reply.status < 300;
      assert.ok(isExpected, `${name}: ${reply.status} ${reply.body}`);
      assertReplyFitsSpec(name, reply);
    }
  });

  await t.test("on the refusal of a body that is not what the operation takes", async () => {
    for (const [name, operation] of operations) {
      for (const body of operation.requestBody ? ["<html>", "null", '{"keys":[1]'] : []) {
        const reply = await send(server.url, { ...(await server.requestFor(name, "private")), headers, body });
        assert.equal(reply.status, 400, `${name} with ${body}`);
        assertReplyFitsSpec(name, reply);
      }
    }
  });

  await t.test("on conditional requests", async () => {
    const archive = "GET /v1/caches/{cache}/archives/{digest}";
    const cases = [
      [archive, `"${ROUTE_TABLE[archive].digest}"`, 304],
      ["PUT /mathlib/{cache}/{path}", "*", 412],
    ];
    for (const [name, tag, status] of cases) {
      const request = await server.requestFor(name, "private");
      const reply = await send(server.url, { ...request, headers: { ...headers, "if-none-match": tag } });
      assert.equal(reply.status, status);
      assertReplyFitsSpec(name, reply);
    }
  });
});

test("errors from outside any route have the same shape", async (t) => {
  const server = await startTestServer(t);
  const cases = [
    ["GET", "/v2/caches", "no_such_route"],
    ["PATCH", "/v1/caches/default", "no_such_route"],
    ["GET", "/v1/caches/%ff/access", "invalid_request"],
    ["GET", "/assets/..%2Fpage-routes.js", "asset_not_found"],
  ];
  for (const [method, path, code] of cases) {
    const reply = await send(server.url, { method, path, headers });
    assertReplyFitsSpec("GET /healthz", reply);
    assert.equal(reply.json().error.code, code, path);
  }
});

test("openapi.yaml has the fields and bounds of every type in protocol/", () => {
  const types = Object.entries({ ...transferApi, ...adminApi, ...scopeApi, ...leaseApi }).filter(
    ([, type]) => type instanceof z.ZodType,
  );
  for (const [name, type] of types) {
    assert.ok(name in spec.components.schemas, `${name} is not in openapi.yaml`);
    assert.deepEqual(essence(spec.components.schemas[name]), essence(z.toJSONSchema(type, { io: "input" })), name);
  }
});

test("openapi.yaml lists exactly the error codes that the server's source raises", () => {
  const folder = new URL("../../server/", import.meta.url);
  const codes = readdirSync(folder, { recursive: true })
    .filter((path) => path.endsWith(".ts"))
    .flatMap((path) => [...readFileSync(new URL(path, folder), "utf8").matchAll(/ApiError\(\s*\w+,\s*"(\w+)"/g)])
    .map((match) => match[1]);
  assert.deepEqual(Object.keys(spec["x-error-codes"]).sort(), [...new Set(codes)].sort());
});

/** A schema without its prose, and with zod's spellings of a safe integer and of "or null" undone. */
function essence({ $schema, description, contentMediaType, anyOf, properties, items, required, ...rest }) {
  if (anyOf) return essence({ ...anyOf[0], type: anyOf.map(({ type }) => type) });
  if (rest.maximum === Number.MAX_SAFE_INTEGER) delete rest.maximum;
  const fields = Object.entries(properties ?? {}).map(([name, property]) => [name, essence(property)]);
  return { ...rest, required: required?.toSorted(), items: items && essence(items), properties: new Map(fields) };
}
