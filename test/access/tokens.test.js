import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { lakeKeySecret } from "#server/access/token-secrets.js";
import { openEmbeddedStores } from "#server/stores/embedded/embedded-stores.js";
import { basic, bearer, send, sigv4 } from "../api/send.js";
import { createMachine, startServer } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { needs } from "../support/needs.js";
import { REDIS_PROGRAMS, startRedis } from "../support/redis-server.js";
import { S3_PROGRAMS, startS3 } from "../support/s3-server.js";
import { scratchDir } from "../support/scratch.js";
import { ADMIN_TOKEN, startTestServer } from "../support/test-server.js";
import { createToken, requestToken } from "./tokens.js";

const UPLOAD = { method: "PUT", path: "/lake/default/artifacts/a/8ab11d10b816290e.art", body: "hello world\n" };

const access = (url, token) => send(url, { path: "/v1/caches/default/access", headers: bearer(token) });
const list = async (url, token) => (await send(url, { path: "/v1/tokens", headers: bearer(token) })).json().tokens;
const revoke = (url, id, token = ADMIN_TOKEN) =>
  send(url, { method: "DELETE", path: `/v1/tokens/${id}`, headers: bearer(token) });

/** How the server answers a token, and its lakeKey. */
async function statuses(url, { token, lakeKey }) {
  const signed = await send(url, { ...UPLOAD, headers: sigv4(lakeKey, url, UPLOAD) });
  return [(await access(url, token)).status, signed.status];
}

test("a token is listed, and described to its holder, as it was asked for", async (t) => {
  const { url } = await startTestServer(t);
  const wanted = { permission: "write", caches: ["default"], scope: "pr-3", name: "Ada's <laptop>" };
  const { id, token } = await createToken(url, { ...wanted, expiresIn: 3600 });
  const [listed] = await list(url, ADMIN_TOKEN);
  const expiresAt = listed.createdAt + 3_600_000;
  assert.deepEqual(listed, { id, ...wanted, createdAt: listed.createdAt, expiresAt });
  const described = { permission: "write", scope: "pr-3", public: false, subject: wanted.name, tokenId: id, expiresAt };
  const reply = (await access(url, token)).json();
  assert.deepEqual(reply, { ...described, now: reply.now, revocations: {} });
  assert.equal((await send(url, { path: "/v1/caches/default/access", headers: basic(`${token}:`) })).status, 200);
});

/** A chain of admin tokens, each made by the one before, and a writer made by the second. */
async function makeFamily(t) {
  const { url } = await startTestServer(t);
  const family = {};
  for (const [name, maker, permission = "admin"] of [
    ["first"],
    ["second", "first"],
    ["third", "second"],
    ["writer", "second", "write"],
  ]) {
    family[name] = await createToken(url, { permission, name }, family[maker]?.token);
  }
  const left = async () => (await list(url, ADMIN_TOKEN)).map(({ name }) => name).sort();
  const run = (token, ...args) =>
    createMachine({ server: { url, token } }).run(scratchDir(), ["token", "revoke", ...args]);
  return { url, left, run, ...family };
}

test("revoking a token revokes those that it made, at any remove, and says so", async (t) => {
  const { url, left, run, first, third, writer } = await makeFamily(t);
  await createToken(url, { permission: "read", name: "unrelated" });
  const { stdout } = await run(ADMIN_TOKEN, first.id);
  assert.match(stdout, new RegExp(`the 3 tokens made with it.*${third.id} +admin +third`, "s"));
  assert.deepEqual([await left(), await statuses(url, writer)], [["unrelated"], [401, 401]]);
});

test("--keep-created keeps them, until the maker's own maker is revoked", async (t) => {
  const { left, run, first, second } = await makeFamily(t);
  await run(ADMIN_TOKEN, second.id, "--keep-created");
  assert.deepEqual(await left(), ["first", "third", "writer"]);
  await run(ADMIN_TOKEN, first.id);
  assert.deepEqual(await left(), []);
});

test("an admin who revokes the token that made their own keeps theirs", async (t) => {
  const { left, run, first, third, second, writer } = await makeFamily(t);
  const { stdout } = await run(third.token, first.id, "--json");
  assert.deepEqual(JSON.parse(stdout), { revoked: first.id, alsoRevoked: [second.id, writer.id] });
  assert.deepEqual(await left(), ["third"]);
});

test("a request for a token that would not mean what it says is refused", async (t) => {
  const { url } = await startTestServer(t);
  const mistakes = [
    [{ permission: "write", cache: "a" }, /cache/],
    [{ permission: "write", caches: [] }, /caches/],
    [{ permission: "admin", scope: "pr-1" }, /cannot be limited to a scope/],
    [{ permission: "read", expiresIn: 2 ** 52 }, /100 years/],
  ];
  for (const [body, message] of mistakes) {
    const reply = await requestToken(url, body);
    assert.equal(reply.status, 400);
    assert.match(reply.json().error.message, message);
  }
  assert.deepEqual(await list(url, ADMIN_TOKEN), []);
});

test("an expired token is told so, and is forgotten a month later", async (t) => {
  const { url, access: rules } = await startTestServer(t);
  const expiredFor = (days) => rules.tokens.create({ permission: "read", expiresIn: 1 }, Date.now() - days * 864e5);
  await expiredFor(31);
  const recent = await expiredFor(1);
  const fresh = await createToken(url, { permission: "read" });
  assert.match((await access(url, recent.token)).json().error.message, /expired at 20/);
  assert.deepEqual(
    (await list(url, ADMIN_TOKEN)).map(({ id }) => id),
    [recent.id, fresh.id],
  );
});

test("an admin of some caches neither makes, sees nor revokes tokens beyond them, or beyond its expiry", async (t) => {
  const { url } = await startTestServer(t);
  const admin = await createToken(url, { permission: "admin", caches: ["a", "b"], expiresIn: 3600 });
  for (const beyond of [{ caches: undefined }, { caches: ["a", "c"] }, { expiresIn: undefined }, { expiresIn: 7200 }]) {
    const reply = await requestToken(url, { permission: "read", caches: ["a"], expiresIn: 60, ...beyond }, admin.token);
    assert.equal(reply.status, 403, Object.keys(beyond)[0]);
  }
  const own = await createToken(url, { permission: "admin", caches: ["b"], expiresIn: 600 }, admin.token);
  const absent = await revoke(url, "0123456789abcdef", admin.token);
  for (const caches of [undefined, ["a", "default"]]) {
    const other = await createToken(url, { permission: "read", caches });
    const reply = await revoke(url, other.id, admin.token);
    assert.deepEqual([reply.status, reply.json()], [404, absent.json()]);
    assert.equal((await access(url, other.token)).status, 200);
  }
  assert.deepEqual((await list(url, admin.token)).map(({ id }) => id).sort(), [admin.id, own.id].sort());
  assert.equal((await revoke(url, own.id, admin.token)).status, 204);
});

test("a copy of the stores holds no secret, and nothing in it works as one", async (t) => {
  const { url, dataDir, core } = await startTestServer(t);
  const created = await createToken(url, { permission: "write" });
  assert.deepEqual(await statuses(url, created), [200, 200]);

  const files = readdirSync(dataDir, { recursive: true }).map((name) => join(dataDir, name));
  const copy = Buffer.concat(files.filter((path) => statSync(path).isFile()).map((path) => readFileSync(path)));
  assert.ok(copy.includes(created.id));
  const secrets = [ADMIN_TOKEN, created.token.split("_")[2], ...created.lakeKey.split(/[-:]/).slice(1)];
  for (const secret of secrets) assert.ok(!copy.includes(secret));

  const row = await core.ledger.table("tokens").get(created.id);
  for (const stored of [row.tokenHash, row.lakeKeyIdHash, row.lakeKeySalt]) {
    const keyId = `${row.id}-${stored.slice(0, 32)}`;
    const made = { token: `lkc1_${row.id}_${stored.slice(0, 48)}`, lakeKey: `${keyId}:${lakeKeySecret(row, keyId)}` };
    assert.deepEqual(await statuses(url, made), [401, 401]);
  }
});

test("tokens, lakeKeys and revocations outlive the index and a change of the admin token", async (t) => {
  const first = await startTestServer(t);
  const kept = await createToken(first.url, { permission: "write" });
  const revoked = await createToken(first.url, { permission: "write" });
  await revoke(first.url, revoked.id);
  await first.stop();
  rmSync(join(first.dataDir, "index-v1"), { recursive: true });

  const { url } = await startTestServer(t, {
    dataDir: first.dataDir,
    args: ["--admin-token", "the-next-admin-token\n"],
  });
  assert.deepEqual(await statuses(url, kept), [200, 200]);
  assert.deepEqual(await statuses(url, revoked), [401, 401]);
  assert.equal((await access(url, ADMIN_TOKEN)).status, 401);
  assert.equal((await access(url, "the-next-admin-token")).status, 200);
});

test("one first admin token is made, and another only once no admin is left", async (t) => {
  const { url, access: rules } = await startTestServer(t);
  await createToken(url, { permission: "admin", caches: ["default"] });
  const made = (await Promise.all([1, 2, 3].map(() => rules.tokens.createFirstAdmin()))).filter(Boolean);
  assert.equal(made.length, 1);
  await revoke(url, (await access(url, made[0])).json().tokenId, made[0]);
  assert.equal((await access(url, await rules.tokens.createFirstAdmin())).json().permission, "admin");
});

test(
  "another replica refuses a token as soon as it is revoked, and still does when Redis is lost",
  needs({ ...S3_PROGRAMS, ...REDIS_PROGRAMS }),
  async (t) => {
    const [s3, redis] = await Promise.all([startS3(), startRedis()]);
    const args = ["--s3-bucket", await s3.createBucket(), "--redis-url", redis.url];
    const [one, other] = await Promise.all([1, 2].map(() => startServer({ args, env: s3.env })));
    t.after(() => Promise.all([one.stop("SIGKILL"), other.stop("SIGKILL"), s3.stop(), redis.stop()]));

    const kept = await createToken(one.url, { permission: "write" }, one.token);
    const revoked = await createToken(one.url, { permission: "write" }, one.token);
    assert.deepEqual(await statuses(other.url, revoked), [200, 200]);
    await revoke(one.url, revoked.id, one.token);
    assert.deepEqual(await statuses(other.url, revoked), [401, 401]);

    await redis.command("FLUSHALL");
    assert.ok([401, 503].includes((await access(other.url, revoked.token)).status));
    await waitUntil("the index is back", async () => String(await statuses(other.url, kept)) === "200,200");
    assert.deepEqual(await statuses(other.url, revoked), [401, 401]);
  },
);

test("every replica lists a token's last use, which a wrong secret is not", async (t) => {
  const stores = await openEmbeddedStores(scratchDir());
  const [one, other] = [await startTestServer(t, { stores }), await startTestServer(t, { stores })];
  t.after(() => stores.index.close());
  const [used, guessed] = [
    await createToken(one.url, { permission: "read" }),
    await createToken(one.url, { permission: "read" }),
  ];
  const before = Date.now();
  await access(one.url, used.token);
  assert.equal((await access(one.url, guessed.token.replace(/.{48}$/, "0".repeat(48)))).status, 401);
  await one.stop();

  const { tokens, usesRecordedSince } = (
    await send(other.url, { path: "/v1/tokens", headers: bearer(ADMIN_TOKEN) })
  ).json();
  const lastUseOf = ({ id }) => tokens.find((token) => token.id === id).lastUsedAt;
  assert.ok(lastUseOf(used) >= before && usesRecordedSince <= before);
  assert.equal(lastUseOf(guessed), undefined);
});
