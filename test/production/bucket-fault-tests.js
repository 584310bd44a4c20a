import assert from "node:assert/strict";
import { test } from "node:test";
import { applyBucketPolicy } from "../support/bucket-policy.js";
import { waitUntil } from "../support/daemon.js";
import { sampleModule } from "../support/test-server.js";
import { createDeployment } from "./deployment.js";
import { sampleProject } from "./sample-project.js";

export function bucketFaultTests(s3) {
  test("an object that expired from the bucket is a miss, and the next put heals it", async (t) => {
    const { bucket, keysUnder, startPair, run } = await createDeployment(t, s3);
    const [warm, cold] = await startPair();
    const project = sampleProject();
    await project.put(warm);
    const [first, second] = await keysUnder("v1/objects/");

    // Nobody has noticed this one, and the replica that is asked still has a copy.
    await s3.client.deleteObject({ Bucket: bucket, Key: first });
    const { status, stdout } = await run("verify");
    assert.equal(status, 1);
    assert.ok(stdout.includes(`${first} is missing`));
    assert.equal((await project.put(warm)).uploaded, 1);

    await s3.client.deleteObject({ Bucket: bucket, Key: second });
    assert.notEqual((await project.get(cold)).missed.length, 0);
    assert.equal((await project.put(warm)).uploaded, 1);
    await project.assertRestoredBy(cold);
    assert.equal(await cold.metric("lake_cache_store_errors_total"), 0);
  });

  test("without ListBucket, or with S3 down, a read is a 503 with its cause logged, never a miss", async (t) => {
    const user = await s3.createUser("server");
    const { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY } = user.env;
    const deployment = await createDeployment(t, s3, { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY });
    const { bucket, proxy, keysUnder } = deployment;
    await applyBucketPolicy(s3, bucket, user);
    const replica = await deployment.startReplica(["--disk-cache-size", "0"]);
    const client = replica.client();
    const [expired, intact] = [sampleModule("Expired"), sampleModule("Intact")];
    await client.put([expired, intact]);
    const Key = (await keysUnder("v1/objects/")).find((key) => key.includes(expired.digest));
    await s3.client.deleteObject({ Bucket: bucket, Key });

    async function assertUnavailable({ digest }, cause) {
      const errorsBefore = await replica.metric("lake_cache_store_errors_total", { store: "blobs" });
      const replies = await Promise.all([
        client.request("get", `/archives/${digest}`).expect(503),
        ...["download", "missing"].map((verb) =>
          client
            .request("post", `/archives/${verb}`)
            .send({ digests: [digest] })
            .expect(503),
        ),
      ]);
      assert.ok(replies.every(({ text }) => !text.includes(bucket)));
      assert.ok((await replica.metric("lake_cache_store_errors_total", { store: "blobs" })) >= errorsBefore + 3);
      await waitUntil(`the log says ${cause}`, () => cause.test(replica.output()));
    }

    await applyBucketPolicy(s3, bucket, user, "s3:ListBucket");
    await assertUnavailable(expired, /HTTP 403.*s3:ListBucket/);
    const refused = await deployment.run("serve", "--port", "0");
    assert.equal(refused.status, 1);
    assert.match(refused.stderr, /credentials need s3:ListBucket/);

    await applyBucketPolicy(s3, bucket, user);
    proxy.setFaults(() => ({ status: 503, code: "ServiceUnavailable" }));
    await assertUnavailable(intact, /HTTP 503, ServiceUnavailable/);
    proxy.setFaults();
    assert.deepEqual(await client.stored([intact]), ["Intact"]);
    assert.deepEqual((await client.download([intact.digest])).get(intact.digest), intact.archive);
  });

  test("an archive that is named again while gc is on its way to remove it survives", async (t) => {
    const { proxy, startReplica, run } = await createDeployment(t, s3);
    const client = (await startReplica(["--disk-cache-size", "0"])).client();

    // gc is held once after it has decided, and once between dropping an archive and deleting its blob.
    for (const [round, heldRequest] of [/^GET .*prefix=v1%2Fobjects/, /^POST .*\?delete/].entries()) {
      const old = sampleModule(`Old${round}`);
      const renamed = sampleModule(`Renamed${round}`, { archive: old.archive });
      await client.put([old]);
      let putting;
      proxy.setFaults(({ method, url }) => {
        const isStartUpCheck = !proxy.requests.some((seen) => seen.url.includes("prefix=v1%2Fobjects"));
        if (putting || isStartUpCheck || !heldRequest.test(`${method} ${url}`)) return undefined;
        putting = client.put([renamed]);
        return { delay: putting };
      });
      proxy.requests.length = 0;
      assert.equal((await run("gc", "--max-size", "1")).status, 0);
      assert.deepEqual(await putting, ["stored"]);
      assert.deepEqual(await client.stored([old, renamed]), [renamed.module]);
      assert.deepEqual((await client.download([old.digest])).get(old.digest), old.archive);
    }
  });
}
