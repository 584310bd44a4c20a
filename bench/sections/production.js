import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { startServer } from "../../test/support/commands.js";
import { findProgram } from "../../test/support/needs.js";
import { REDIS_PROGRAMS, startRedis } from "../../test/support/redis-server.js";
import { S3_PROGRAMS, startS3 } from "../../test/support/s3-server.js";
import { scratchDir } from "../../test/support/scratch.js";
import { race, runProgram } from "../measure.js";
import { bytes, figureRow, ratioRow, seconds } from "../report.js";

const SERVER = fileURLToPath(new URL("../../dist/server/cli/main.js", import.meta.url));

/** The large workspace from a replica on Ceph and Redis, which run on the same cores. */
export async function* production(fixtures) {
  const absent = Object.keys({ ...S3_PROGRAMS, ...REDIS_PROGRAMS }).filter((program) => !findProgram(program));
  if (absent.length > 0) {
    yield figureRow("a replica on S3 and Redis", `not run: needs ${absent.join(", ")}`);
    return;
  }
  const { server: embedded } = await fixtures.filledServer();
  const [s3, redis] = [await startS3(), await startRedis()];
  const args = ["--s3-bucket", await s3.createBucket(), "--redis-url", redis.url];
  const redisBytes = async () => Number(/used_memory:(\d+)/.exec(await redis.command("INFO", "memory"))[1]);
  const perThousand = (value) => (value * 1000) / fixtures.modules;
  let replica;
  try {
    const emptyRedis = await redisBytes();
    // `migrate` refuses the folder of a running server.
    const stopped = scratchDir();
    symlinkSync(join(embedded.dataDir, "blobs"), join(stopped, "blobs"));
    await runProgram([process.execPath, SERVER, "migrate", "--data-dir", stopped, ...args], s3.env);
    replica = await startServer({ args, env: s3.env });
    const s3Requests = () => replica.metric("lake_cache_s3_requests_total");
    const atStart = await s3Requests();
    const cold = await fixtures.coldGet(replica);
    const afterCold = await s3Requests();
    const { warm, base } = await race(fixtures.runs, {
      warm: () => fixtures.coldGet(replica),
      base: () => fixtures.coldGet(embedded),
    });
    const warmRequests = ((await s3Requests()) - afterCold) / fixtures.runs;

    yield ratioRow("cold `get` from a warm replica, against embedded mode", seconds, warm.seconds, base.seconds, {
      atMost: 1.2,
    });
    yield ratioRow("cold `get` from a cold replica, against embedded mode", seconds, cold.seconds, base.seconds, {
      atMost: 1.5,
    });
    yield figureRow(
      "S3 requests per 1,000 modules",
      `${perThousand(afterCold - atStart).toFixed(0)} cold, ${perThousand(warmRequests).toFixed(1)} warm`,
    );
    yield figureRow("Redis memory per 1,000 modules", bytes(perThousand((await redisBytes()) - emptyRedis)));
  } finally {
    await replica?.stop();
    await redis.stop();
    await s3.stop();
  }
}
