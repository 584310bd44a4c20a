import { createHash } from "node:crypto";
import type { Agent } from "node:http";
import { tmpdir } from "node:os";
import { S3, type S3ClientConfig } from "@aws-sdk/client-s3";
import { createAgent } from "../../../protocol/support/proxy-agent.js";
import { StoreError } from "../store-error.js";
import { explainFailure, isOutOfSpace, type Permission, statusOf } from "./failures.js";

export interface BucketSettings {
  name: string;
  /** Empty, or ends in `/`. */
  prefix: string;
  /** These two default to the SDK's variables. */
  endpoint?: string;
  region?: string;
  /** By default, "path" at any endpoint but Amazon's own. */
  addressing?: "path" | "virtual";
  /** How long S3 may stay silent in one attempt at a request. */
  timeoutMs: number;
  /** Where parts of uploads wait when memory is short. By default, the system's temporary folder. */
  spoolDir?: string;
}

export interface Bucket {
  client: S3;
  name: string;
  prefix: string;
  spoolDir: string;
  /** A key as the SDK takes it. */
  address(key: string): { Bucket: string; Key: string };
  /** Why an operation that needs `permission` failed, for the operator. */
  failure(permission: Permission, key: string, cause: unknown): StoreError;
}

/** Told of every HTTP request, retries included. `status` is undefined if no reply came. */
export type RequestObserver = (operation: string, status: number | undefined) => void;

const CONNECT_TIMEOUT_MS = 5000;
/** Most S3 servers have no regions, but a signature needs one. */
const DEFAULT_REGION = "us-east-1";

/** Makes no request. Credentials come from the SDK's chain, and it retries with back-off: three attempts by default. */
export async function openBucket(settings: BucketSettings, observe?: RequestObserver): Promise<Bucket> {
  // The SDK's release is pinned, so its notice about later ones is only noise in a structured log.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  // These have no limit on sockets, since the SDK's timeouts count the wait for one as a failure. Callers set their own.
  const agents = { httpAgent: createAgent("http:"), httpsAgent: createAgent("https:") };
  const client = new S3(await clientConfig(settings, agents));
  sendContentMd5WithDeletes(client);
  if (observe) observeRequests(client, observe);

  const { name, prefix, spoolDir = tmpdir() } = settings;
  return {
    client,
    name,
    prefix,
    spoolDir,
    address: (key) => ({ Bucket: name, Key: prefix + key }),
    failure(permission, key, cause) {
      const message = `${permission} on s3://${name}/${prefix}${key} failed: ${explainFailure(permission, cause)}`;
      const proxy = agents.httpsAgent.lastProxy ?? agents.httpAgent.lastProxy;
      const route = proxy ? ` Requests go through the proxy ${proxy}, unless NO_PROXY lists their host.` : "";
      return new StoreError("blobs", message + route, { cause, full: isOutOfSpace(cause) });
    },
  };
}

async function clientConfig(
  { endpoint, region, addressing, timeoutMs }: BucketSettings,
  agents: Record<"httpAgent" | "httpsAgent", Agent>,
): Promise<S3ClientConfig> {
  const ownEndpoint = endpoint || process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL;
  return {
    endpoint,
    region: region || process.env.AWS_REGION || (ownEndpoint ? DEFAULT_REGION : await amazonRegion()),
    forcePathStyle: addressing === undefined ? Boolean(ownEndpoint) : addressing === "path",
    // Several S3 servers refuse the SDK's default checksums. The request's signature covers its body all the same.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    expectContinueHeader: false,
    cacheMiddleware: true,
    requestHandler: {
      connectionTimeout: Math.min(CONNECT_TIMEOUT_MS, timeoutMs),
      socketTimeout: timeoutMs,
      ...agents,
    },
  };
}

/** From a profile, or from the machine if it is one of Amazon's. */
function amazonRegion(): Promise<string> {
  return new S3({}).config.region().catch(() => DEFAULT_REGION);
}

/** The SDK now sends a CRC32 in its place, which some servers refuse even beside it. */
function sendContentMd5WithDeletes(client: S3): void {
  client.middlewareStack.add(
    (next, context) => (args) => {
      if (context.commandName === "DeleteObjectsCommand") {
        const request = args.request as { headers: Record<string, string>; body: string };
        request.headers["content-md5"] = createHash("md5").update(request.body).digest("base64");
        delete request.headers["x-amz-checksum-crc32"];
        delete request.headers["x-amz-sdk-checksum-algorithm"];
      }
      return next(args);
    },
    // After the SDK has added its checksum, and before it signs.
    { step: "build", priority: "low" },
  );
}

function observeRequests(client: S3, observe: RequestObserver): void {
  client.middlewareStack.add(
    (next, context) => async (args) => {
      const operation = String(context.commandName).replace(/Command$/, "");
      try {
        const result = await next(args);
        observe(operation, (result.response as { statusCode: number }).statusCode);
        return result;
      } catch (error) {
        observe(operation, statusOf(error));
        throw error;
      }
    },
    // This step lies inside the retry loop.
    { step: "deserialize", priority: "high" },
  );
}
