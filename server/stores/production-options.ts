import { InvalidArgumentError, Option } from "commander";
import { describeError, SettingsError } from "../errors.js";
import { durationOption, sizeOption } from "../quantity-options.js";
import { parseRedisUrl, type RedisAddress } from "./redis/redis-url.js";
import type { BucketSettings } from "./s3/bucket.js";

export interface ProductionOptions {
  s3Bucket?: string;
  s3Prefix?: string;
  s3Endpoint?: string;
  s3Region?: string;
  s3Addressing?: BucketSettings["addressing"];
  createBucket?: boolean;
  s3Redirect?: boolean;
  s3PublicEndpoint?: string;
  redisUrl?: string;
  storeTimeout: number;
  diskCacheSize: number;
}

export interface ProductionSettings {
  bucket: BucketSettings;
  createBucket: boolean;
  /** The bucket as clients reach it, if they are to download from it. */
  redirectTo?: BucketSettings;
  redis: RedisAddress;
  diskCacheBytes: number;
}

const MAX_TIMEOUT_SECONDS = 3600;

export const productionOptions = (): Option[] =>
  [
    new Option("--s3-bucket <name>", "keep everything in this bucket").argParser(parseBucketName),
    new Option("--redis-url <url>", "keep the index here: redis://, rediss:// or redis+sentinel://"),
    new Option("--s3-prefix <folder>", "use only this folder of the bucket").argParser(parsePrefix),
    new Option("--s3-endpoint <url>", "an S3 server other than Amazon's").argParser(parseEndpoint),
    new Option("--s3-region <region>", "the bucket's region (default: AWS_REGION, or us-east-1)"),
    new Option("--s3-addressing <style>", "where URLs name the bucket; path, if an endpoint is set").choices([
      "path",
      "virtual",
    ]),
    new Option("--create-bucket", "create the bucket if it does not exist"),
    new Option("--s3-redirect", "send downloads to presigned URLs of the bucket"),
    new Option("--s3-public-endpoint <url>", "the endpoint in those URLs, if another").argParser(parseEndpoint),
    sizeOption("--disk-cache-size <size>", "copies of archives to keep in --data-dir; 0 for none").default(
      10 * 2 ** 30,
      "10GiB",
    ),
    durationOption("--store-timeout <duration>", "how long S3 or Redis may stay silent").default(10, "10s"),
  ].map((option) => option.helpGroup("Production mode (S3 and Redis):"));

/** Undefined in embedded mode. Half of a production set-up is refused: replicas would each keep their own data. */
export function productionSettings(options: ProductionOptions): ProductionSettings | undefined {
  const { s3Bucket, redisUrl, s3Prefix, s3Endpoint, s3PublicEndpoint, s3Redirect, storeTimeout } = options;
  const { s3Region: region, s3Addressing: addressing, createBucket = false } = options;
  const given = [
    s3Bucket,
    redisUrl,
    s3Prefix,
    s3Endpoint,
    s3PublicEndpoint,
    s3Redirect,
    region,
    addressing,
    createBucket,
  ];
  if (!given.some(Boolean)) return undefined;
  if (!s3Bucket || !redisUrl) {
    const missing = [!s3Bucket && "--s3-bucket", !redisUrl && "--redis-url"].filter(Boolean).join(" and ");
    throw new SettingsError(
      `production mode needs ${missing}`,
      "For embedded mode, leave out every S3 and Redis flag.",
    );
  }
  if (s3PublicEndpoint && !s3Redirect) {
    throw new SettingsError("--s3-public-endpoint is only for redirects", "Add --s3-redirect, or use --s3-endpoint.");
  }
  if (storeTimeout <= 0 || storeTimeout > MAX_TIMEOUT_SECONDS) {
    throw new SettingsError("--store-timeout is out of range", "Give more than 0s, and at most 1h.");
  }

  const timeoutMs = Math.ceil(storeTimeout * 1000);
  const bucket = { name: s3Bucket, prefix: s3Prefix ?? "", endpoint: s3Endpoint, region, addressing, timeoutMs };
  return {
    bucket,
    createBucket,
    redirectTo: s3Redirect ? { ...bucket, endpoint: s3PublicEndpoint ?? s3Endpoint } : undefined,
    redis: readRedisUrl(redisUrl),
    diskCacheBytes: options.diskCacheSize,
  };
}

/** Not an argument parser, because commander would print the URL with its password. */
function readRedisUrl(url: string): RedisAddress {
  try {
    return parseRedisUrl(url);
  } catch (error) {
    throw new SettingsError(
      `--redis-url is not valid: ${describeError(error)}`,
      "Example: redis://:PASSWORD@HOST:6379",
    );
  }
}

function parseBucketName(text: string): string {
  if (/^[\w.-]+$/.test(text.trim())) return text.trim();
  throw new InvalidArgumentError("Give the bare name, without s3:// or a folder; a folder goes in --s3-prefix.");
}

function parsePrefix(text: string): string {
  const folders = text.trim().split("/").filter(Boolean);
  if (folders.every((folder) => /^[\w=-][\w.=-]*$/.test(folder))) return folders.map((name) => `${name}/`).join("");
  throw new InvalidArgumentError("Use letters, digits and . _ = - between slashes, as in teams/lean.");
}

function parseEndpoint(text: string): string {
  if (/^https?:\/\//i.test(text.trim()) && URL.canParse(text)) return new URL(text).href;
  throw new InvalidArgumentError("Give a URL that starts with https:// or http://.");
}
