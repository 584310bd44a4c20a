// The server's own requests obey the proxy variables.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { test } from "node:test";
import { proxyFor } from "#protocol/support/proxy-agent.js";
import { githubRules, MAIN_PUSH, startIssuer } from "../access/issuer.js";
import { bearer, send } from "../api/send.js";
import { listen } from "../client/support/proxy.js";
import { writeCertificate } from "../support/certificate.js";
import { startServer } from "../support/commands.js";
import { freePort } from "../support/free-port.js";
import { needs } from "../support/needs.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const OPENSSL = needs({ openssl: "openssl" });

/** Returns the options for a TLS server, the variables that lead to it through a proxy, and the tunnels so far. */
async function setUp(t) {
  const { cert, key, ca } = writeCertificate();
  const tunnels = [];
  const proxy = createServer().on("connect", ({ url }, socket) => {
    tunnels.push(url);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    pipeline(socket, connect(Number(url.split(":").at(-1)), "127.0.0.1"), socket, () => {});
  });
  const HTTPS_PROXY = (await listen(t, () => {}, proxy)).replace("//", "//user:secret@");
  return { tls: { cert: ca, key: readFileSync(key) }, env: { HTTPS_PROXY, NODE_EXTRA_CA_CERTS: cert }, tunnels };
}

test("an OIDC issuer is reached through HTTPS_PROXY, unless NO_PROXY lists it", OPENSSL, async (t) => {
  const { tls, env, tunnels } = await setUp(t);
  const issuer = await startIssuer(tls);
  t.after(issuer.stop);
  const rules = join(writeFiles(scratchDir(), { rules: githubRules(issuer.url, "default") }), "rules");
  for (const NO_PROXY of ["127.0.0.1", undefined]) {
    const server = await startServer({ args: ["--oidc-config", rules], env: { ...env, NO_PROXY } });
    t.after(() => server.stop());
    const headers = bearer(await issuer.sign(MAIN_PUSH));
    assert.equal((await send(server.url, { path: "/v1/caches/default/access", headers })).status, 200);
    assert.deepEqual([...new Set(tunnels)], NO_PROXY ? [] : [new URL(issuer.url).host]);
  }
});

test("S3 is reached through HTTPS_PROXY, which a failure names without its password", OPENSSL, async (t) => {
  const { tls, env, tunnels } = await setUp(t);
  const refuse = (_, response) => response.writeHead(403).end("<Error><Code>InvalidAccessKeyId</Code></Error>");
  const endpoint = (await listen(t, refuse, createTlsServer(tls))).replace("http:", "https:");
  const args = ["--s3-bucket", "b", "--s3-endpoint", endpoint, "--redis-url", `redis://127.0.0.1:${await freePort()}`];
  const credentials = { AWS_ACCESS_KEY_ID: "id", AWS_SECRET_ACCESS_KEY: "key" };
  await assert.rejects(
    startServer({ args, env: { ...env, ...credentials } }),
    /InvalidAccessKeyId.*through the proxy 127\.0\.0\.1:\d+, unless NO_PROXY/,
  );
  assert.deepEqual(tunnels, [new URL(endpoint).host]);
});

test("a proxy elsewhere is not asked for this machine, and one of an unknown kind is named", (t) => {
  const { env } = process;
  t.after(() => Object.assign(process, { env }));
  process.env = { ALL_PROXY: "http://proxy.test:3128" };
  assert.equal(proxyFor(new URL("https://s3.test")).host, "proxy.test:3128");
  for (const host of ["localhost", "127.0.0.1", "[::1]"]) assert.equal(proxyFor(new URL(`http://${host}`)), undefined);
  process.env = { ALL_PROXY: "socks5://proxy.test:1080" };
  assert.throws(() => proxyFor(new URL("https://s3.test")), /not an http.*list s3\.test in NO_PROXY/);
});
