import assert from "node:assert/strict";
import { test } from "node:test";
import { assertOutlivesLostJobs, SHORT_LEASES, sharedProject } from "../real-lean/shared-jobs.js";
import { createDeployment } from "./deployment.js";

export function sharedBuildTests(s3) {
  async function twoReplicas(t) {
    const deployment = await createDeployment(t, s3);
    return {
      deployment,
      replicas: [await deployment.startReplica(SHORT_LEASES), await deployment.startReplica(SHORT_LEASES)],
    };
  }

  test("a killed job and a frozen one only cost time", async (t) =>
    assertOutlivesLostJobs((await twoReplicas(t)).replicas));

  test("an emptied Redis only costs time", async (t) => {
    const [{ deployment, replicas }, { startJob }] = [await twoReplicas(t), await sharedProject()];
    const jobs = replicas.map((replica) => startJob(replica));
    await Promise.all(jobs.map((job) => job.untilCompiling()));
    await deployment.redis.command("FLUSHALL");
    const ended = await Promise.all(jobs.map((job) => job.assertWhole()));
    assert.ok(ended.some(({ received }) => received > 0));
  });

  test("a dead server only costs time", async (t) => {
    const [{ replicas }, { startJob }] = [await twoReplicas(t), await sharedProject()];
    const jobs = replicas.map((replica) => startJob(replica));
    await Promise.all(jobs.map((job) => job.untilCompiling()));
    await replicas[0].stop("SIGKILL");
    const [cutOff, other] = await Promise.all(jobs.map((job) => job.assertWhole()));
    assert.deepEqual(
      [cutOff, other].map(({ stderr }) => /no longer shared/.test(stderr)),
      [true, false],
    );
  });
}
