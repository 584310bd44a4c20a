import assert from "node:assert/strict";
import { test } from "node:test";
import supertest from "supertest";
import { waitUntil } from "../support/daemon.js";
import { sampleModule } from "../support/test-server.js";
import { createDeployment } from "./deployment.js";
import { sampleProject } from "./sample-project.js";

const readiness = async ({ url }) => (await supertest(url).get("/readyz")).status;
const untilReady = (replicas) =>
  Promise.all(replicas.map((replica) => waitUntil("it is ready", async () => (await readiness(replica)) === 200)));

export function replicaTests(s3) {
  test("put through one replica and get through another, before and after FLUSHALL", async (t) => {
    const deployment = await createDeployment(t, s3, {
      LAKE_CACHE_SERVER_S3_BUCKET: "made-by-the-replicas",
      LAKE_CACHE_SERVER_S3_PREFIX: "/teams/lean",
      LAKE_CACHE_SERVER_CREATE_BUCKET: "true",
    });
    const [one, other] = await deployment.startPair();
    const project = sampleProject();
    assert.equal((await project.put(one)).uploaded, project.size);
    await project.assertRestoredBy(other);
    assert.equal(await other.metric("lake_cache_disk_cache_reads_total", { result: "miss" }), project.size);

    await deployment.redis.command("FLUSHALL");
    await project.assertRestoredBy(other);
    assert.equal((await project.put(one)).present, project.size);
    assert.equal(await other.metric("lake_cache_disk_cache_reads_total", { result: "hit" }), project.size);

    const { Contents } = await s3.client.listObjectsV2({ Bucket: "made-by-the-replicas" });
    assert.ok(Contents.every(({ Key }) => Key.startsWith("teams/lean/v1/")));
    await Promise.all([one.stop(), other.stop()]).then((ends) =>
      assert.deepEqual(
        ends.map(({ status }) => status),
        [0, 0],
      ),
    );
    assert.ok(!one.output().includes(s3.credentials.secretAccessKey));
  });

  test("a job that waits on one replica hears of a key that was finished on the other", async (t) => {
    const [one, other] = await (await createDeployment(t, s3)).startPair();
    const { key } = sampleModule("Shared");
    const ask = (replica, digit, fields) => {
      const idle = { job: digit.repeat(32), holding: [], finished: [], wanted: [], limit: 1, waitMs: 0 };
      return replica.client().post("/leases", { ...idle, ...fields });
    };
    assert.deepEqual((await ask(one, "1", { wanted: [key] })).granted, [key]);
    const waiting = ask(other, "2", { wanted: [key], waitMs: 20_000 });
    await waitUntil("the second job waits", async () => (await ask(one, "1", { holding: [key] })).jobs === 2);
    await ask(one, "1", { finished: [{ key, outcome: "built" }] });
    assert.deepEqual((await waiting).finished, [{ key, outcome: "built" }]);
  });

  test("a lost or outdated Redis is never believed: nothing is missed, and nothing comes back", async (t) => {
    const { redis, proxy, token, startPair } = await createDeployment(t, s3);
    const pair = await startPair();
    const [purged, kept] = [sampleModule("Purged"), sampleModule("Kept")];
    const admin = (method, path) => supertest(pair[0].url)[method](path).auth(token, { type: "bearer" });
    const { body: revoked } = await admin("post", "/v1/tokens").send({ permission: "read" });
    await pair[0].client().put([purged]);
    assert.deepEqual(await pair[1].client({ token: revoked.token }).stored([purged]), ["Purged"]);
    await redis.command("SAVE");
    await pair[0].client().post("/purge", { module: "Purged" });
    await admin("delete", `/v1/tokens/${revoked.id}`).expect(204);
    await pair[0].client().put([kept]);

    for (const lose of [() => redis.stop().then(redis.start), () => redis.command("FLUSHALL")]) {
      const journal = holdBack(proxy, "/v1/journal/");
      await lose();
      const lookUp = (replica) =>
        replica
          .client({ token: revoked.token })
          .request("post", "/lookup")
          .send({ keys: [purged.key] });
      const [first, second, { status }] = await Promise.all([...pair.map(readiness), lookUp(pair[1])]);
      assert.deepEqual([first, second], [503, 503]);
      assert.ok([401, 503].includes(status));
      journal.release();
      await untilReady(pair);
      for (const replica of pair) {
        assert.deepEqual(await replica.client().stored([purged, kept]), ["Kept"]);
        await lookUp(replica).expect(401);
      }
    }
  });

  test("a cold replica reads a batch in parallel, and each archive once for all its clients", async (t) => {
    const { proxy, startPair } = await createDeployment(t, s3);
    const [one, cold] = await startPair();
    const modules = Array.from({ length: 40 }, (_, n) => sampleModule(`M${n}`, { size: n === 0 ? 2_000_000 : 5000 }));
    const digests = modules.map(({ digest }) => digest);
    const sent = (method) => proxy.requests.filter((r) => r.method === method && r.url.includes("/v1/objects/")).length;

    async function inParallel(method, work) {
      const objects = holdBack(proxy, "/v1/objects/");
      const done = work();
      await waitUntil(`16 ${method} requests are under way together`, () => sent(method) >= 16);
      objects.release();
      return done;
    }

    await inParallel("PUT", () => one.client().put(modules.toReversed()));
    const clients = Array.from({ length: 6 }, () => cold.client());
    for (const archives of await inParallel("GET", () =>
      Promise.all(clients.map((client) => client.download(digests))),
    )) {
      for (const { digest, archive } of modules) assert.ok(archives.get(digest).equals(archive));
    }
    await one.client().download(digests);
    assert.equal(sent("GET"), modules.length);
    const counted = await Promise.all(
      [one, cold].map(({ metric }) => metric("lake_cache_s3_requests_total", { operation: "PutObject" })),
    );
    assert.equal(counted[0] + counted[1], proxy.requests.filter(({ method }) => method === "PUT").length);
  });

  test("with --s3-redirect, clients download from the bucket, and what has expired there is a miss", async (t) => {
    const { bucket, proxy, keysUnder, startReplica } = await createDeployment(t, s3);
    const replica = await startReplica(["--s3-redirect", "--s3-public-endpoint", s3.endpoint]);
    const project = sampleProject();
    await project.put(replica);
    await project.assertRestoredBy(replica);
    assert.equal(await replica.metric("lake_cache_disk_cache_reads_total"), 0);
    assert.ok(!proxy.requests.some(({ url }) => url.includes("X-Amz-Signature")));

    await s3.client.deleteObject({ Bucket: bucket, Key: (await keysUnder("v1/objects/"))[0] });
    assert.notEqual((await project.get(replica)).missed.length, 0);
    assert.equal((await project.put(replica)).uploaded, 1);
    await project.assertRestoredBy(replica);
  });
}

/** Makes S3 requests for these keys wait. */
function holdBack(proxy, pathPart) {
  const held = {};
  const delay = new Promise((resolve) => {
    held.release = resolve;
  });
  proxy.setFaults(({ url }) => url.includes(pathPart) && { delay });
  return held;
}
