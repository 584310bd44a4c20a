// Loading this file loads the AWS SDK and ioredis, so only production mode imports it.
import { join } from "node:path";
import type { Logger } from "pino";
import { Registry } from "prom-client";
import { describeError, SettingsError } from "../errors.js";
import { openRedisLeases } from "../leases/redis-leases.js";
import { withCopies } from "./disk-cache/cached-blobs.js";
import { type Copies, openCopies } from "./disk-cache/copies.js";
import { countS3Requests, measureDiskCache, measureRedis } from "./production-metrics.js";
import type { ProductionSettings } from "./production-options.js";
import { openRedisIndex } from "./redis/redis-index.js";
import { openBucket } from "./s3/bucket.js";
import { checkBucket } from "./s3/check-bucket.js";
import { createS3Blobs } from "./s3/s3-blobs.js";
import type { Stores } from "./stores.js";

interface Context {
  log: Logger;
  registry?: Registry;
  /** A server's folder, for copies of archives and parts of uploads. Without it, every read goes to the bucket. */
  dataDir?: string;
  /** Only a server has leases. */
  isServer?: boolean;
}

const WARNING_INTERVAL_MS = 60_000;

/** Checks the bucket and Redis, and rejects with a `StoreError` that says what is wrong with either. */
export async function openProductionStores(
  settings: ProductionSettings,
  { log, registry = new Registry(), dataDir, isServer }: Context,
): Promise<Stores> {
  const { name, prefix, timeoutMs } = settings.bucket;
  const [cacheDir, spoolDir] = dataDir ? [join(dataDir, "s3-cache-v1"), join(dataDir, "s3-parts")] : [];
  const copies = cacheDir && settings.diskCacheBytes > 0 && openDiskCache(cacheDir, settings.diskCacheBytes, log);
  const bucket = await openBucket({ ...settings.bucket, spoolDir }, countS3Requests(registry));
  const direct = createS3Blobs(bucket, settings.redirectTo && (await openBucket(settings.redirectTo)));
  try {
    await checkBucket(bucket, { create: settings.createBucket, log });
    const namespace = `${name}/${prefix}`.replace(/\/$/, "");
    const redis = { address: settings.redis, namespace, timeoutMs };
    const index = await openRedisIndex(redis, log);
    const leases = !isServer
      ? undefined
      : await openRedisLeases(redis).catch(async (error) => {
          await index.close();
          throw error;
        });
    measureRedis(registry, index);
    return { index, leases, blobs: copies ? withCopies(direct, copies, measureDiskCache(registry, copies)) : direct };
  } catch (error) {
    await direct.close();
    throw error;
  }
}

function openDiskCache(dir: string, maxBytes: number, log: Logger): Copies {
  let quietUntil = 0;
  function warn(error: unknown): void {
    if (Date.now() < quietUntil) return;
    quietUntil = Date.now() + WARNING_INTERVAL_MS;
    log.warn({ cause: describeError(error) }, "the disk cache has a fault, so archives are read from S3 again");
  }
  try {
    return openCopies(dir, maxBytes, warn);
  } catch (error) {
    const hint = "Give a writable --data-dir, or --disk-cache-size 0.";
    throw new SettingsError(`the disk cache cannot be opened: ${describeError(error)}`, hint);
  }
}
