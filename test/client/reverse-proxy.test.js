// The server behind nginx, set up as its documentation's first example is.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { brotliCompressSync } from "node:zlib";
import { bearer, send } from "../api/send.js";
import { createMachine, startServer } from "../support/commands.js";
import { needs } from "../support/needs.js";
import { runNginx } from "../support/nginx-server.js";
import { build, copyProject } from "../support/stand-in-lake/index.js";
import { builtProject, flatModules, sharedServer } from "./support/fixtures.js";
import { startProxy } from "./support/proxy.js";

const server = sharedServer();

async function behindNginx(t, directives = "") {
  const nginx = await runNginx(`location / { proxy_pass ${server.url}; ${directives} }`);
  t.after(nginx.stop);
  return { url: nginx.url, token: server.token };
}

/** A built project of modules that hold about so many bytes that do not compress. */
function projectOfSizes(sizes) {
  const dir = builtProject(flatModules(sizes.length));
  for (const [n, size] of sizes.entries()) {
    appendFileSync(join(dir, `Demo/M${n}.lean`), `\ndef noise := "${randomBytes(size).toString("hex")}"\n`);
  }
  build(dir);
  return dir;
}

describe("behind nginx", needs({ nginx: "nginx" }), () => {
  test("/metrics names a private cache only to a token, whatever the proxy passes on", async (t) => {
    for (const directives of ["", "proxy_http_version 1.1;", "proxy_http_version 1.1; proxy_set_header Host $host;"]) {
      const { url } = await behindNginx(t, directives);
      const labelsFor = async (headers) =>
        new Set(String((await send(url, { path: "/metrics", headers })).body).match(/(?<=cache=")[^"]+/g));
      assert.deepEqual(await labelsFor({}), new Set(["_private"]));
      assert.deepEqual(await labelsFor(bearer(server.token)), new Set(["default"]));
    }
  });

  test("put sends smaller batches after a 413, and skips only a module that is too large alone", async (t) => {
    const dir = projectOfSizes([100_000, ...Array(12).fill(6000)]);
    const machine = createMachine({ server: await behindNginx(t, "client_max_body_size 50k;") });
    const { uploaded, skipped } = await machine.json(dir, ["put"]);
    assert.deepEqual([uploaded, skipped.map(({ module, code }) => [module, code])], [12, [["Demo.M0", "too-large"]]]);
    assert.match(skipped[0].reason, /client_max_body_size/);
    assert.equal((await createMachine({ server }).json(copyProject(dir), ["get"])).restored, 12);
  });

  test("archives arrive whole through a proxy that compresses every type of reply", async (t) => {
    const dir = builtProject(flatModules(3));
    const front = await behindNginx(t, "gzip on; gzip_types *; gzip_proxied any;");
    assert.equal((await createMachine({ server: front }).json(dir, ["put"])).uploaded, 3);
    assert.equal((await createMachine({ server: front }).json(copyProject(dir), ["get", "--strict"])).restored, 3);
  });

  test("doctor notices open metrics and a low limit on bodies, and neither where there is none", async (t) => {
    const dir = builtProject();
    async function fixes(front) {
      const { checks } = await createMachine({ server: front }).json(dir, ["doctor"]);
      return checks.filter(({ topic, status }) => topic === "server" && status !== "ok").map(({ fix }) => fix);
    }
    const open = await startServer({ args: ["--public-metrics"] });
    t.after(() => open.stop());
    assert.match((await fixes(open)).join(), /without --public-metrics/);
    const [bodies, ...others] = await fixes(await behindNginx(t, "proxy_http_version 1.1;"));
    assert.match(bodies, /client_max_body_size/);
    assert.deepEqual(others, []);
    assert.deepEqual(await fixes(await behindNginx(t, "client_max_body_size 1g;")), []);
    assert.deepEqual(await fixes(server), []);
  });
});

test("audit and purge read their replies behind a proxy that uses Brotli wherever it is offered", async (t) => {
  const proxy = await startProxy(t, server, async ({ headers }, forward) => {
    const reply = await forward();
    if (!/\bbr\b/.test(headers["accept-encoding"])) return reply;
    return { ...reply, headers: { ...reply.headers, "content-encoding": "br" }, body: brotliCompressSync(reply.body) };
  });
  const [dir, machine] = [builtProject(flatModules(1)), createMachine({ server: proxy })];
  await machine.json(dir, ["put"]);
  assert.ok((await machine.json(dir, ["audit"])).entries > 0);
  const [{ key }] = (await machine.json(dir, ["keys"])).modules;
  assert.equal((await machine.json(dir, ["purge", "--key", key])).entries, 1);
});

test("entries and digests are split to fit too, and a size that was refused is not sent again", async (t) => {
  const refused = [];
  const proxy = await startProxy(t, server, ({ path, headers, json }, forward) => {
    if ((json?.entries ?? json?.digests ?? []).length <= 2) return forward();
    refused.push([path.split("/").at(-1), Number(headers["content-length"])]);
    return { status: 413 };
  });
  const { uploaded, skipped } = await createMachine({ server: proxy }).json(builtProject(flatModules(16)), ["put"]);
  assert.deepEqual([uploaded, skipped], [16, []]);
  for (const call of ["missing", "entries"]) {
    const sizes = refused.filter(([name]) => name === call).map(([, size]) => size);
    assert.ok(sizes.length > 1 && sizes.every((size, n) => n === 0 || size < sizes[n - 1]), String(sizes));
  }
});
