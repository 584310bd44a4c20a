import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { test } from "node:test";
import { listFiles } from "#client/support/files.js";
import { FRAMES_CONTENT_TYPE } from "#protocol/frames.js";
import { createMachine } from "../support/commands.js";
import { freePort } from "../support/free-port.js";
import { needs } from "../support/needs.js";
import { scratchDir } from "../support/scratch.js";
import { copyProject, wouldRebuild } from "../support/stand-in-lake/index.js";
import {
  allOf,
  buildFolder,
  builtProject,
  CHAIN,
  flatModules,
  missCodes,
  outputsOf,
  sharedServer,
  uploadedProject,
} from "./support/fixtures.js";
import { archivesIn, framesOf, listen, startProxy } from "./support/proxy.js";

const server = sharedServer();
const isDownload = (call) => call.path.endsWith("/download");

test("after a cut, only what has not arrived is asked for again", async (t) => {
  const origin = await uploadedProject(server, { modules: flatModules(40) });
  const proxy = await startProxy(t, server, async (call, forward) => {
    const isFirst = isDownload(call) && proxy.callsTo("/download").length === 1;
    return { ...(await forward()), fate: isFirst ? "cut" : undefined };
  });
  const copy = copyProject(origin);
  assert.equal((await createMachine({ server: proxy }).json(copy, ["get", "--strict"])).restored, 40);
  assert.deepEqual(outputsOf(copy), outputsOf(origin));
  const [first, second] = proxy.callsTo("/download").map(({ json }) => json.digests.length);
  assert.equal(first, 40);
  assert.ok(second > 0 && second < 30, `${second} were asked for again`);
});

test("429 and 503 are waited out, for as long as Retry-After says", async (t) => {
  const origin = await uploadedProject(server);
  const refusals = [{ status: 429, headers: { "retry-after": "1" } }, { status: 503 }, { status: 503 }];
  const proxy = await startProxy(t, server, (call, forward) => (isDownload(call) && refusals.shift()) || forward());
  assert.equal((await createMachine({ server: proxy }).json(copyProject(origin), ["get", "--strict"])).restored, 4);
  const [first, second, ...rest] = proxy.callsTo("/download");
  assert.ok(second.at - first.at >= 1000);
  assert.equal(rest.length, 2);
});

test("a web page in place of a reply stores nothing, and the message names the host", async (t) => {
  const origin = await uploadedProject(server);
  const page = { status: 200, headers: { "content-type": "text/html" }, body: "<h1>Sign in to the Wi-Fi</h1>" };
  for (const route of ["/access", "/lookup", "/download"]) {
    const proxy = await startProxy(t, server, (call, forward) => (call.path.endsWith(route) ? page : forward()));
    const [machine, copy] = [createMachine({ server: proxy }), copyProject(origin)];
    const { status, stderr } = await machine.run(copy, ["get"]);
    assert.equal(status, 0);
    assert.ok(stderr.includes(`${new URL(proxy.url).host} answered with a web page`), stderr);
    assert.deepEqual(buildFolder(copy), {});
    assert.deepEqual([...listFiles(join(machine.env.LAKE_CACHE_HOME, "archives-1"))], []);
  }
});

test("HTTP_PROXY is used, unless NO_PROXY names the host", async (t) => {
  const origin = await uploadedProject(server);
  const proxy = await startProxy(t, server);
  const get = (env) => createMachine({ server, env }).json(copyProject(origin), ["get", "--strict"]);
  assert.equal((await get({ HTTP_PROXY: proxy.url, NO_PROXY: "127.0.0.1" })).restored, 4);
  assert.equal(proxy.calls.length, 0);
  assert.equal((await get({ HTTP_PROXY: proxy.url })).restored, 4);
  assert.equal(proxy.callsTo("/download").length, 1);
});

test("a proxy of an unknown kind is named, unless the server is on this machine", async () => {
  const copy = copyProject(await uploadedProject(server));
  const machine = createMachine({ server, env: { ALL_PROXY: "socks5://127.0.0.1:1" } });
  assert.equal((await machine.json(copy, ["get", "--strict"])).restored, 4);
  const { status, stdout } = await machine.run(copy, ["put", "--json", "--url", "https://cache.example.invalid"]);
  assert.deepEqual([status, JSON.parse(stdout).error.code], [2, "bad-proxy"]);
});

test(
  "a private authority works, through HTTPS_PROXY too, and a failure says what to set",
  needs({ openssl: "openssl" }),
  async (t) => {
    const origin = await uploadedProject(server);
    const [key, cert] = ["key.pem", "cert.pem"].map((name) => join(scratchDir(), name));
    const request =
      "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=cache -addext subjectAltName=IP:127.0.0.1";
    execFileSync("openssl", [...request.split(" "), "-keyout", key, "-out", cert], { stdio: "ignore" });
    const front = await startProxy(
      t,
      server,
      undefined,
      createTlsServer({ key: readFileSync(key), cert: readFileSync(cert) }),
    );
    const secure = { url: front.url.replace("http:", "https:"), token: server.token };

    const tunnels = [];
    const tunnel = createServer().on("connect", ({ url }, socket) => {
      tunnels.push(url);
      socket.write("HTTP/1.1 200 OK\r\n\r\n");
      pipeline(socket, connect(new URL(front.url).port, "127.0.0.1"), socket, () => {});
    });
    const HTTPS_PROXY = await listen(t, () => {}, tunnel);
    const get = (env) => createMachine({ server: secure, env }).run(copyProject(origin), ["get", "--strict"]);

    const refused = await get({});
    assert.equal(refused.status, 1);
    assert.match(refused.stderr, /NODE_EXTRA_CA_CERTS/);
    assert.match((await get({ NODE_EXTRA_CA_CERTS: cert })).stdout, /4 restored/);
    assert.deepEqual(tunnels, []);
    assert.match((await get({ NODE_EXTRA_CA_CERTS: cert, HTTPS_PROXY })).stdout, /4 restored/);
    assert.equal(tunnels[0], new URL(secure.url).host);
  },
);

for (const fault of ["cut", "stall", "503"]) {
  test(`put and get lose nothing when a fifth of their requests meet a ${fault}`, async (t) => {
    const origin = builtProject(flatModules(30));
    const struck = [];
    let sinceFault = 0;
    const proxy = await startProxy(t, server, async (call, forward) => {
      const name = call.path.split("/").at(-1);
      const isFirstTransfer = ["upload", "download"].includes(name) && !struck.includes(name);
      if (++sinceFault < 5 && !isFirstTransfer) return forward();
      sinceFault = 0;
      struck.push(name);
      return fault === "503" ? { status: 503 } : { ...(await forward()), fate: fault };
    });
    const newMachine = () => createMachine({ server: proxy, env: { LAKE_CACHE_TIMEOUT: "2s" } });
    assert.equal((await newMachine().json(origin, ["put"])).uploaded, 30);
    const copy = copyProject(origin);
    assert.equal((await newMachine().json(copy, ["get", "--strict"])).restored, 30);
    assert.deepEqual(outputsOf(copy), outputsOf(origin));
    assert.ok(struck.includes("upload") && struck.includes("download"), struck.join());
  });
}

test("a dead or silent server is a warning for get, and a failure with --strict and for put", async (t) => {
  const origin = builtProject();
  const url = `http://127.0.0.1:${await freePort()}`;
  // `put` keeps its builds in the local store, where `get` would find them.
  const [dead, builder] = [createMachine({ server: { url } }), createMachine({ server: { url } })];
  const silent = createMachine({ server: { url: await listen(t, () => {}) }, env: { LAKE_CACHE_TIMEOUT: "0.2s" } });
  const [lenient, stalled, strict, put] = await Promise.all([
    dead.json(copyProject(origin), ["get"]),
    silent.json(copyProject(origin), ["get"]),
    dead.run(copyProject(origin), ["get", "--strict", "--json"]),
    builder.run(origin, ["put"]),
  ]);
  assert.deepEqual([lenient.failure.code, stalled.failure.code], ["unreachable", "stalled"]);
  assert.deepEqual(missCodes(lenient), allOf(CHAIN, "server-failed"));
  assert.deepEqual([strict.status, put.status], [1, 1]);
  assert.equal(JSON.parse(strict.stdout).error.code, "unreachable");
});

test("when the server fails for good half way, what arrived is kept and counted truly", async (t) => {
  const origin = await uploadedProject(server, { modules: flatModules(20) });
  const proxy = await startProxy(t, server, async (call, forward) => {
    if (!isDownload(call)) return forward();
    return proxy.callsTo("/download").length === 1 ? { ...(await forward()), fate: "cut" } : { status: 403 };
  });
  const copy = copyProject(origin);
  const result = await createMachine({ server: proxy }).json(copy, ["get"]);
  assert.ok(result.restored > 0 && result.missed.length > 0);
  assert.deepEqual(result.missed.map(({ module }) => module).sort(), wouldRebuild(copy));
});

test("archives that lie elsewhere are fetched without the token, and a 404 there is a miss", async (t) => {
  const origin = await uploadedProject(server, { modules: flatModules(3) });
  const stored = new Map();
  const credentials = [];
  const bucket = await listen(t, ({ url, headers }, response) => {
    credentials.push(headers.authorization);
    const bytes = stored.get(url.slice(1));
    response.writeHead(bytes ? 200 : 404).end(bytes);
  });
  const proxy = await startProxy(t, server, async (call, forward) => {
    if (!isDownload(call)) return forward();
    const archives = await archivesIn((await forward()).body);
    for (const [digest, bytes] of archives.slice(1)) stored.set(digest, bytes);
    const body = framesOf(archives.map(([digest]) => [digest, Buffer.from(`${bucket}/${digest}`), "location"]));
    return { status: 200, headers: { "content-type": FRAMES_CONTENT_TYPE }, body };
  });
  const result = await createMachine({ server: proxy }).json(copyProject(origin), ["get", "--strict"]);
  assert.equal(result.restored, 2);
  assert.deepEqual(Object.values(missCodes(result)), ["archive-gone"]);
  assert.deepEqual(credentials, [undefined, undefined, undefined]);
});

test("requests do not grow with the number of modules", async (t) => {
  const counts = [];
  for (const size of [2, 120]) {
    const proxy = await startProxy(t, server);
    const origin = await uploadedProject(proxy, { modules: flatModules(size) });
    await createMachine({ server: proxy }).json(copyProject(origin), ["get", "--strict"]);
    counts.push(proxy.calls.length);
  }
  assert.equal(counts[1], counts[0]);
});
