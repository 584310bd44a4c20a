import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { AUDIENCE, githubRules, MAIN_PUSH, pullRequest, startIssuer } from "../access/issuer.js";
import { createMachine, startProgram, startServer } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule } from "../support/stand-in-lake/index.js";
import { builtProject, CLIENT, sharedServer, uploadedProject } from "./support/fixtures.js";
import { listen, startProxy } from "./support/proxy.js";

const server = sharedServer();
const naming = (dir, url) => writeFiles(copyProject(dir), { "lake-cache.toml": `url = "${url}"\n` });
const credentialsSeen = (proxy) => [...new Set(proxy.calls.map(({ headers }) => headers.authorization))];

/** The endpoint from which a GitHub Actions job gets its OIDC token. */
async function actionsEnvironment(t, sign) {
  const audiences = [];
  const url = await listen(t, async (request, response) => {
    assert.equal(request.headers.authorization, "Bearer job-secret");
    const aud = new URL(request.url, url).searchParams.get("audience");
    audiences.push(aud);
    response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify({ value: await sign(aud) }));
  });
  return {
    audiences,
    env: { ACTIONS_ID_TOKEN_REQUEST_URL: `${url}/?api-version=2`, ACTIONS_ID_TOKEN_REQUEST_TOKEN: "job-secret" },
  };
}

test("a server that only lake-cache.toml names gets neither the token nor the job's identity", async (t) => {
  const proxy = await startProxy(t, server);
  const dir = naming(await uploadedProject(server), proxy.url);
  const actions = await actionsEnvironment(t, () => "a.b.c");
  const machine = createMachine({ env: { LAKE_CACHE_TOKEN: server.token, ...actions.env } });
  for (const args of [["get"], ["put"], ["doctor"], ["token", "list"]]) {
    const { stdout, stderr } = await machine.run(dir, args);
    assert.match(stdout + stderr, /only lake-cache.toml names this server/);
  }
  await machine.run(dir, ["get"], { LAKE_CACHE_TOKEN: undefined });
  assert.deepEqual(credentialsSeen(proxy), [undefined]);
  assert.deepEqual(actions.audiences, []);
});

/** A name that no DNS knows, which a proxy on loopback answers for. */
const ELSEWHERE = "http://cache.example.invalid";

test("over plain HTTP, another machine gets no credential without the user's leave", async (t) => {
  const network = await startProxy(t, server);
  const origin = await uploadedProject(server);
  const actions = await actionsEnvironment(t, () => "a.b.c");
  const env = { HTTP_PROXY: network.url, LAKE_CACHE_URL: ELSEWHERE };
  const machine = createMachine({ env });
  for (const credential of [{ LAKE_CACHE_TOKEN: server.token }, actions.env]) {
    for (const args of [["get"], ["put"], ["build"], ["doctor"], ["token", "list"]]) {
      const { stdout, stderr } = await machine.run(copyProject(origin), args, credential);
      assert.match(stdout + stderr, /login --allow-http` or set LAKE_CACHE_ALLOW_HTTP=on/, args[0]);
    }
  }
  const login = await machine.run(origin, ["login", "--token", server.token]);
  assert.deepEqual([login.status, /add --allow-http/.test(login.stderr)], [2, true]);
  assert.deepEqual([credentialsSeen(network), actions.audiences], [[undefined], []]);

  const allowed = { LAKE_CACHE_TOKEN: server.token, LAKE_CACHE_ALLOW_HTTP: "1" };
  assert.equal((await machine.json(copyProject(origin), ["get", "--strict"], allowed)).restored, 4);
});

test("a public cache is read over plain HTTP without the token, and `build` says why it uploads nothing", async (t) => {
  await createMachine({ server }).json(scratchDir(), ["cache", "create", "plain", "--public"]);
  const origin = await uploadedProject(server, { env: { LAKE_CACHE_NAME: "plain" } });
  const network = await startProxy(t, server);
  const env = { HTTP_PROXY: network.url, LAKE_CACHE_NAME: "plain" };
  const machine = createMachine({ server: { url: ELSEWHERE, token: server.token }, env });
  const { stdout, stderr } = await machine.run(copyProject(origin), ["build"]);
  assert.match(stdout, /4 restored/);
  assert.match(stderr, /LAKE_CACHE_ALLOW_HTTP/);
  assert.deepEqual(credentialsSeen(network), [undefined]);
});

test("`login --allow-http` gives lasting leave, for that server alone", async (t) => {
  const network = await startProxy(t, server);
  const origin = await uploadedProject(server);
  const machine = createMachine({ env: { HTTP_PROXY: network.url } });
  const login = await machine.run(origin, ["login", ELSEWHERE, "--allow-http", "--token", server.token]);
  assert.equal(login.status, 0, login.stderr);
  assert.equal((await machine.json(naming(origin, ELSEWHERE), ["get", "--strict"])).restored, 4);

  network.calls.length = 0;
  await machine.run(copyProject(origin), ["get", "--url", "http://other.example.invalid", "--token", server.token]);
  await machine.run(naming(origin, ELSEWHERE), ["get"], { LAKE_CACHE_ALLOW_HTTP: "off" });
  assert.deepEqual(credentialsSeen(network), [undefined]);
});

test("a redirect keeps the token on the same origin, and drops it for another", async (t) => {
  const origin = await uploadedProject(server);
  const elsewhere = await startProxy(t, server);
  const moved = (base) => (call, forward) =>
    call.path.startsWith("/old")
      ? { status: 308, headers: { location: base + call.path.slice("/old".length) } }
      : forward();
  const get = async (base) => {
    const { url, token } = await startProxy(t, server, moved(base));
    return createMachine({ server: { url: `${url}/old`, token } }).json(copyProject(origin), ["get"]);
  };
  assert.equal((await get("")).restored, 4);
  assert.equal((await get(elsewhere.url)).restored, 0);
  assert.deepEqual(credentialsSeen(elsewhere), [undefined]);
});

test("login checks a token and keeps it, privately, for that server alone", async (t) => {
  const origin = await uploadedProject(server);
  const dir = naming(origin, server.url);
  const machine = createMachine();
  const login = (typed) => {
    const { child, done } = startProgram([process.execPath, CLIENT, "login"], {
      cwd: dir,
      env: machine.env,
      stdio: "pipe",
    });
    child.stdin.end(typed);
    return done;
  };
  assert.equal((await login("lkc_wrong\n")).status, 1);
  assert.equal((await login("")).status, 2);
  assert.equal((await login(`${server.token}\r\n`)).status, 0);
  if (process.platform !== "win32") {
    assert.equal(statSync(join(machine.env.LAKE_CACHE_CONFIG_HOME, "logins.json")).mode & 0o077, 0);
  }
  assert.equal((await machine.json(dir, ["get"])).restored, 4);

  const other = await startProxy(t, server);
  await machine.run(naming(origin, other.url), ["get"]);
  assert.deepEqual(credentialsSeen(other), [undefined]);

  const outsideProject = async (env) => (await machine.run(scratchDir(), ["token", "list"], env)).status;
  assert.equal(await outsideProject(), 0);
  assert.equal(await outsideProject({ LAKE_CACHE_TOKEN: "for-another-server" }), 2);
  await machine.run(dir, ["login", other.url, "--token", server.token]);
  assert.equal(await outsideProject(), 2);

  await machine.run(dir, ["logout"]);
  assert.equal((await machine.json(naming(origin, server.url), ["get"])).restored, 0);
});

test("a logins file that has lost a token is named", async () => {
  const machine = createMachine();
  const logins = JSON.stringify({ version: 1, servers: { [server.url]: { token: null } } });
  writeFiles(machine.env.LAKE_CACHE_CONFIG_HOME, { "logins.json": logins });
  const { status, stderr } = await machine.run(scratchDir(), ["token", "list", "--url", server.url]);
  assert.deepEqual([status, /logins\.json: a server in it has no token/.test(stderr)], [2, true]);
});

test("on GitHub Actions, main writes the trusted scope and a pull request only its own", async (t) => {
  const issuer = await startIssuer();
  const config = join(writeFiles(scratchDir(), { "oidc.toml": githubRules(issuer.url, "default") }), "oidc.toml");
  const own = await startServer({ args: ["--oidc-config", config] });
  t.after(() => Promise.all([own.stop(), issuer.stop()]));
  const job = async (claims) => {
    const { env } = await actionsEnvironment(t, (aud) => issuer.sign({ ...claims, aud }));
    return createMachine({ server: { url: own.url }, env: { ...env, LAKE_CACHE_OIDC_AUDIENCE: AUDIENCE } });
  };
  const [main, seven, eight] = await Promise.all([MAIN_PUSH, pullRequest(7), pullRequest(8)].map(job));

  const dir = builtProject();
  assert.equal((await main.json(dir, ["put"])).scope, "trusted");
  editModule(dir, "Demo.Top", "def fromFork := 1");
  build(dir);
  const put = await seven.json(dir, ["put"]);
  assert.deepEqual([put.uploaded, put.present], [1, 3]);
  assert.notEqual(put.scope, "trusted");

  const restoredBy = async (machine) => (await machine.json(copyProject(dir), ["get", "--strict"])).restored;
  assert.deepEqual([await restoredBy(seven), await restoredBy(eight), await restoredBy(main)], [4, 3, 3]);
});

test("the job's identity is asked for with the server's URL as audience", async (t) => {
  const actions = await actionsEnvironment(t, () => "a.b.c");
  await createMachine({ server: { url: `${server.url}/` }, env: actions.env }).run(copyProject(builtProject()), [
    "get",
  ]);
  assert.deepEqual(actions.audiences, [server.url]);
});

test("a job whose identity the server refuses still reads a public cache", async (t) => {
  await createMachine({ server }).json(scratchDir(), ["cache", "create", "open", "--public"]);
  const origin = await uploadedProject(server, { env: { LAKE_CACHE_NAME: "open" } });
  const { env } = await actionsEnvironment(t, () => "a.b.c");
  const job = createMachine({ server: { url: server.url }, env: { ...env, LAKE_CACHE_NAME: "open" } });
  const { stdout, stderr } = await job.run(copyProject(origin), ["get", "--strict"]);
  assert.match(stdout, /4 restored/);
  assert.match(stderr, /401.*Reading the public cache without it/);
});
