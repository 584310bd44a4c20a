// What each release's server stored opens whole.
import assert from "node:assert/strict";
import { test } from "node:test";
import { needs } from "../support/needs.js";
import { needsLean } from "../support/real-lake.js";
import { REDIS_PROGRAMS, startRedis } from "../support/redis-server.js";
import { S3_PROGRAMS, startS3 } from "../support/s3-server.js";
import { scratchDir } from "../support/scratch.js";
import { apiOf, routesOf, withMirror } from "./api.js";
import { assertNoneLost, assertSameValues } from "./compare.js";
import { buildFileTargets, buildModules, countOf, lake, NONE } from "./project.js";
import { release, today } from "./versions.js";

const modules = await buildModules();
const fileTargets = needsLean(23).skip ? [] : [await buildFileTargets()];
const FILE_ROUTE = /^GET \/(mathlib\/|lake\/\{cache\}\/(artifacts|revisions)\/|v1\/.*\{digest\})/;

for (const [old, projects] of [
  [release("0b7813a"), [modules]],
  [release("b03b164"), [modules, ...fileTargets]],
  [release("f163bb1"), [modules, ...fileTargets]],
]) {
  test(`a data folder of ${old.name} opens, and so does the index that is rebuilt from it`, async (t) => {
    const dataDir = scratchDir();
    const { assertWhole } = await fillServer(t, old, projects, { dataDir });
    await assertWhole({ dataDir });
    await maintain(["reindex", "--data-dir", dataDir]);
    await assertWhole({ dataDir });
  });

  test(
    `a bucket of ${old.name} opens with its Redis, and with an empty one`,
    needs({ ...S3_PROGRAMS, ...REDIS_PROGRAMS }),
    async (t) => {
      const [s3, redis] = await Promise.all([startS3(), startRedis()]);
      t.after(() => Promise.all([s3.stop(), redis.stop()]));
      const bucket = await s3.createBucket();
      const env = { ...s3.env, LAKE_CACHE_SERVER_S3_BUCKET: bucket, LAKE_CACHE_SERVER_REDIS_URL: redis.url };
      const dataDir = scratchDir();
      const { assertWhole, metrics } = await fillServer(t, old, projects, { dataDir, env });
      assertNoneLost(metrics, (await assertWhole({ dataDir, env })).metrics, "metrics of production mode");
      await redis.command("FLUSHALL");
      await assertWhole({ dataDir: scratchDir(), env });
    },
  );
}

/** Stores something of every kind, and stops the server. `assertWhole` starts today's, and looks for all of it. */
async function fillServer(t, old, projects, place) {
  const args = await withMirror(t);
  const oldServer = await old.serve(t, { ...place, args });
  const api = await apiOf(oldServer, old);
  const { signingKey, publicKey } = await old.machine().json(modules.dir, ["keygen"]);
  const inScope = ["--name", "forks", "--scope", "pr-1"];
  await api.fill();
  await api.call("PUT", "/v1/caches/forks", {});
  for (const project of projects) {
    await project.upload(old.machine({ server: oldServer, lake }), ["--signing-key", signingKey]);
    await project.upload(old.machine({ server: oldServer, lake }), inScope);
  }
  const [reader, revoked] = [
    await api.callForJson("POST", "/v1/tokens", { permission: "read", caches: ["default", "forks"] }),
    await api.callForJson("POST", "/v1/tokens", { permission: "write" }),
  ];
  await api.call("DELETE", `/v1/tokens/${revoked.id}`);
  const keys = (await old.machine({ lake }).json(modules.dir, ["keys"])).modules.map(({ key }) => key);
  const fileRoutes = routesOf(old).filter((name) => FILE_ROUTE.test(name));

  async function contents({ callForJson, callRoute }) {
    const lookUp = (path) => callForJson("POST", `/v1/caches/${path}`, { keys, purpose: "inspect" });
    return {
      caches: await callForJson("GET", "/v1/caches"),
      tokens: (await callForJson("GET", "/v1/tokens")).tokens,
      pins: await callForJson("GET", "/v1/caches/private/pins"),
      entries: await Promise.all(["default/lookup", "forks/lookup", "forks/lookup?scope=pr-1"].map(lookUp)),
      files: await Promise.all(fileRoutes.map(async (name) => (await callRoute(name)).body.toString("hex"))),
    };
  }
  const stored = await contents(api);
  assert.deepEqual(
    stored.entries.map(({ entries }) => entries.length),
    [keys.length, 0, keys.length],
  );
  const metrics = (await api.describeMetrics()).filter((line) => line.startsWith("# TYPE"));
  await oldServer.stop();

  async function assertWhole({ dataDir, env }) {
    const server = await today.serve(t, { dataDir, env, args });
    const api = await apiOf(server, old);
    assertSameValues(stored, await contents(api));
    const newMachine = () => today.machine({ server: { ...server, token: reader.token }, lake });
    for (const project of projects) {
      await project.restore(newMachine(), ["--trusted-keys", publicKey]);
      await project.restore(newMachine(), inScope);
      const outsideScope = await newMachine().json(await project.clone(), ["get", "--strict", "--name", "forks"]);
      assert.deepEqual(countOf("restored", outsideScope), NONE);
    }
    const { call } = await apiOf({ ...server, token: revoked.token }, old);
    await assert.rejects(call("GET", "/v1/caches/default/access"), /: 401/);
    await maintain(["verify", "--data-dir", dataDir], env);
    const metrics = await api.describeMetrics();
    await server.stop();
    return { metrics };
  }
  return { assertWhole, metrics };
}

async function maintain(args, env) {
  const { status, stdout, stderr } = await today.run("lake-cache-server", args, env);
  assert.equal(status, 0, stdout + stderr);
}
