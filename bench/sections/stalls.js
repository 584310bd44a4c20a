import { randomBytes } from "node:crypto";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { sha256 } from "#protocol/digest.js";
import { FRAMES_CONTENT_TYPE } from "#protocol/frames.js";
import { startServer } from "../../test/support/commands.js";
import { findProgram } from "../../test/support/needs.js";
import { REDIS_PROGRAMS, startRedis } from "../../test/support/redis-server.js";
import { S3_PROGRAMS, startS3 } from "../../test/support/s3-server.js";
import { cacheClient, uploadBody } from "../../test/support/test-server.js";
import { expectCount, usageProbe } from "../measure.js";
import { bytes, figureRow, ratioRow } from "../report.js";

const DOWNLOADS = 200;
const UPLOADS = 100;
const QUIET_MS = 3000;

/** The memory of a replica without a disk cache, whose clients stop reading or sending. */
export async function* stalls() {
  const absent = Object.keys({ ...S3_PROGRAMS, ...REDIS_PROGRAMS }).filter((program) => !findProgram(program));
  if (absent.length > 0) {
    yield figureRow("stalled transfers", `not run: needs ${absent.join(", ")}`);
    return;
  }
  const [s3, redis] = [await startS3(), await startRedis()];
  const args = ["--s3-bucket", await s3.createBucket(), "--redis-url", redis.url, "--disk-cache-size", "0"];

  async function peakDuring(work) {
    const probe = usageProbe();
    const replica = await startServer({ args, env: { ...s3.env, ...probe.env } });
    try {
      await work(replica);
    } finally {
      await replica.stop();
    }
    return probe.peakBytes();
  }

  try {
    // Together they are far more than a socket's buffers take.
    const archives = Array.from({ length: 100 }, () => randomBytes(250_000));
    const digests = archives.map((archive) => sha256(archive));
    await peakDuring(({ url, token }) => cacheClient(url, { token }).upload(archives));
    const idle = await peakDuring(() => sleep(QUIET_MS));

    const downloads = await peakDuring((replica) => stall(replica, DOWNLOADS, (post) => download(post, digests)));
    yield ratioRow(`replica's peak memory, ${DOWNLOADS} stalled downloads, against idle`, bytes, downloads, idle);
    const body = uploadBody([randomBytes(8_000_000)]);
    const uploads = await peakDuring((replica) => stall(replica, UPLOADS, (post) => upload(post, body)));
    yield ratioRow(`replica's peak memory, ${UPLOADS} stalled uploads, against idle`, bytes, uploads, idle);
  } finally {
    await redis.stop();
    await s3.stop();
  }
}

/** Starts transfers, each of which resolves once it has stalled, and holds them until the replica has come to rest. */
async function stall(replica, count, start) {
  const started = [];
  function post(path, type) {
    const headers = { authorization: `Bearer ${replica.token}`, "content-type": type };
    started.push(request(`${replica.url}/v1/caches/default/archives/${path}`, { method: "POST", headers }));
    return started.at(-1);
  }
  await Promise.all(Array.from({ length: count }, () => start(post)));
  const reads = () => replica.metric("lake_cache_s3_requests_total", { operation: "GetObject" });
  for (let before = -Infinity; (await reads()) - before > 10; await sleep(QUIET_MS)) before = await reads();
  expectCount("transfers still open", started.filter(({ destroyed }) => !destroyed).length, count);
  for (const transfer of started) transfer.destroy();
}

function download(post, digests) {
  return new Promise((resolve, reject) => {
    const transfer = post("download", "application/json").on("error", reject).end(JSON.stringify({ digests }));
    transfer.on("response", ({ statusCode }) => (statusCode === 200 ? resolve() : reject(new Error(`${statusCode}`))));
  });
}

function upload(post, body) {
  return new Promise((resolve, reject) => {
    const transfer = post("upload", FRAMES_CONTENT_TYPE).on("error", reject);
    transfer.on("response", () => transfer.destroy()).write(body.subarray(0, -1), resolve);
  });
}
