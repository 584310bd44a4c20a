// The stores' contracts, on the servers that people run in place of Ceph and Redis.
import { randomUUID } from "node:crypto";
import { after, before, describe } from "node:test";
import { openRedisIndex } from "#server/stores/redis/redis-index.js";
import { parseRedisUrl } from "#server/stores/redis/redis-url.js";
import { needsFromConda } from "../support/needs.js";
import { MINIO_PROGRAMS, SEAWEEDFS_PROGRAMS, startMinio, startSeaweedFs } from "../support/other-s3-servers.js";
import { startRedis } from "../support/redis-server.js";
import { indexContract } from "./index-contract.js";
import { recordingLog } from "./recording-log.js";
import { s3Contract } from "./s3-contract.js";

/** Runs a server for the suite that is being declared. */
function running(start) {
  let server;
  before(async () => {
    server = await start();
  });
  after(() => server?.stop());
  return () => server;
}

describe("blobs in SeaweedFS", needsFromConda(SEAWEEDFS_PROGRAMS), () => s3Contract(running(startSeaweedFs)));
describe("blobs in MinIO", needsFromConda(MINIO_PROGRAMS), () => s3Contract(running(startMinio)));

describe("the index in Valkey", needsFromConda({ "valkey-server": "valkey-server" }), () => {
  const valkey = running(() => startRedis({ program: "valkey-server" }));
  indexContract(() => {
    const settings = { address: parseRedisUrl(valkey().url), namespace: randomUUID(), timeoutMs: 30_000 };
    return Promise.all([openRedisIndex(settings, recordingLog()), openRedisIndex(settings, recordingLog())]);
  });
});
