// What users stored with the released version opens whole.
import assert from "node:assert/strict";
import { test } from "node:test";
import { needs } from "../support/needs.js";
import { runLake } from "../support/real-lake.js";
import { REDIS_PROGRAMS, startRedis } from "../support/redis-server.js";
import { S3_PROGRAMS, startS3 } from "../support/s3-server.js";
import { scratchDir } from "../support/scratch.js";
import { copyProject } from "../support/stand-in-lake/index.js";
import { assertNoneLost, assertSameValues } from "./compare.js";
import { buildProject, lake, MODULES } from "./project.js";
import { apiOf, ROUTES, withMirror } from "./released-api.js";
import { released, today } from "./versions.js";

const project = await buildProject();
const FILE_ROUTES = ROUTES.filter((name) =>
  /^GET \/(mathlib|lake\/\{cache\}\/(artifacts|revisions))\/|\{digest\}/.test(name),
);

test("a data folder opens, and so does the index that is rebuilt from it", async (t) => {
  const dataDir = scratchDir();
  const { assertWhole } = await fillReleasedServer(t, { dataDir });
  await assertWhole({ dataDir });
  await maintain(["reindex", "--data-dir", dataDir]);
  await assertWhole({ dataDir });
});

test(
  "a bucket opens with its Redis, and with an empty one",
  needs({ ...S3_PROGRAMS, ...REDIS_PROGRAMS }),
  async (t) => {
    const [s3, redis] = await Promise.all([startS3(), startRedis()]);
    t.after(() => Promise.all([s3.stop(), redis.stop()]));
    const bucket = await s3.createBucket();
    const env = { ...s3.env, LAKE_CACHE_SERVER_S3_BUCKET: bucket, LAKE_CACHE_SERVER_REDIS_URL: redis.url };
    const dataDir = scratchDir();
    const { assertWhole, metrics } = await fillReleasedServer(t, { dataDir, env });
    assertNoneLost(metrics, (await assertWhole({ dataDir, env })).metrics, "metrics of production mode");
    await redis.command("FLUSHALL");
    await assertWhole({ dataDir: scratchDir(), env });
  },
);

test("a local store restores without the server", async (t) => {
  const { server, env } = await fillReleasedStore(t);
  await server.stop();
  const machine = today.machine({ server, lake, env });
  const checkout = copyProject(project.dir);
  await runLake(machine, checkout, "resolve-deps");
  await project.restore(machine, ["--offline"], checkout);
});

test("a restored checkout, its lake-cache.toml and a login still serve", async (t) => {
  const { server, env, checkout } = await fillReleasedStore(t);
  const before = released.machine({ lake, env });
  for (const args of [["init"], ["login", "--token", server.token]]) {
    const { status, stderr } = await before.run(checkout, [...args, server.url]);
    assert.equal(status, 0, stderr);
  }
  const machine = today.machine({ lake, env });
  assert.equal((await machine.json(checkout, ["get", "--strict"])).upToDate, MODULES.length);
  assert.equal((await machine.json(checkout, ["put"])).present, MODULES.length);
});

async function fillReleasedStore(t) {
  const server = await released.serve(t);
  const env = { LAKE_CACHE_HOME: scratchDir(), LAKE_CACHE_CONFIG_HOME: scratchDir() };
  await project.upload(released.machine({ server, lake }));
  return { server, env, checkout: await project.restore(released.machine({ server, lake, env })) };
}

/** Stores something of every kind, and stops the server. `assertWhole` starts today's, and looks for all of it. */
async function fillReleasedServer(t, place) {
  const args = await withMirror(t);
  const old = await released.serve(t, { ...place, args });
  const api = apiOf(old);
  await api.fill();
  await project.upload(released.machine({ server: old, lake }));
  await api.call("PUT", "/v1/caches/forks", {});
  await project.upload(released.machine({ server: old, lake }), ["--name", "forks", "--scope", "pr-1"]);
  const [reader, revoked] = [
    await api.callForJson("POST", "/v1/tokens", { permission: "read", caches: ["default"] }),
    await api.callForJson("POST", "/v1/tokens", { permission: "write" }),
  ];
  await api.call("DELETE", `/v1/tokens/${revoked.id}`);
  const keys = (await released.machine({ lake }).json(project.dir, ["keys"])).modules.map(({ key }) => key);

  async function contents({ callForJson, callRoute }) {
    const lookUp = (path) => callForJson("POST", `/v1/caches/${path}`, { keys, purpose: "inspect" });
    return {
      caches: await callForJson("GET", "/v1/caches"),
      tokens: await callForJson("GET", "/v1/tokens"),
      pins: await callForJson("GET", "/v1/caches/private/pins"),
      entries: await Promise.all(["default/lookup", "forks/lookup", "forks/lookup?scope=pr-1"].map(lookUp)),
      files: await Promise.all(FILE_ROUTES.map(async (name) => (await callRoute(name)).body.toString("hex"))),
    };
  }
  const stored = await contents(api);
  assert.deepEqual(
    stored.entries.map(({ entries }) => entries.length),
    [MODULES.length, 0, MODULES.length],
  );
  const metrics = (await api.describeMetrics()).filter((line) => line.startsWith("# TYPE"));
  await old.stop();

  async function assertWhole({ dataDir, env }) {
    const server = await today.serve(t, { dataDir, env, args });
    assertSameValues(stored, await contents(apiOf(server)));
    await project.restore(today.machine({ server: { ...server, token: reader.token }, lake }));
    await assert.rejects(apiOf({ ...server, token: revoked.token }).call("GET", "/v1/caches/default/access"), /: 401/);
    await maintain(["verify", "--data-dir", dataDir], env);
    const metrics = await apiOf(server).describeMetrics();
    await server.stop();
    return { metrics };
  }
  return { assertWhole, metrics };
}

async function maintain(args, env) {
  const { status, stdout, stderr } = await today.run("lake-cache-server", args, env);
  assert.equal(status, 0, stdout + stderr);
}
