// Real server processes on real S3 and Redis. The suites share one S3 server.
import { after, before, describe } from "node:test";
import { needs } from "../support/needs.js";
import { needsLean } from "../support/real-lake.js";
import { REDIS_PROGRAMS } from "../support/redis-server.js";
import { S3_PROGRAMS, startS3 } from "../support/s3-server.js";
import { bucketFaultTests } from "./bucket-fault-tests.js";
import { chaosTests } from "./chaos-tests.js";
import { migrateTests } from "./migrate-tests.js";
import { monitoringTests } from "./monitoring-tests.js";
import { replicaTests } from "./replica-tests.js";
import { sharedBuildTests } from "./shared-build-tests.js";
import { statusPageTests } from "./status-page-tests.js";

describe("production mode", needs({ ...S3_PROGRAMS, ...REDIS_PROGRAMS }), () => {
  const s3 = {};
  before(async () => Object.assign(s3, await startS3()));
  after(() => s3.stop());

  describe("replicas", () => replicaTests(s3));
  describe("faults of the bucket", () => bucketFaultTests(s3));
  describe("everything at once", () => chaosTests(s3));
  describe("a shared build", { ...needsLean(33), concurrency: true }, () => sharedBuildTests(s3));
  describe("migrate", () => migrateTests(s3));
  describe("the status page", needs({ chromium: "chromium", nginx: "nginx", openssl: "openssl" }), () =>
    statusPageTests(s3),
  );
  describe("monitoring", needs({ prometheus: "prometheus" }), () => monitoringTests(s3));
});
