// A cold replica reads thousands of small archives, and the SDK's middleware and signer cost more than the rest of such
// a read. So a read repeats the SDK's last GetObject for another key, on the SDK's connections and with its credentials.
// Anything but a plain success is left to the SDK, which knows how to retry and what went wrong.
import type { Readable } from "node:stream";
import type { S3 } from "@aws-sdk/client-s3";
import { EMPTY_PAYLOAD_HASH, SIGNATURE_SCHEME, signatureOf, signingKey } from "../../aws-signature.js";

type Request = Parameters<Awaited<ReturnType<S3["config"]["signer"]>>["sign"]>[0];
type Credentials = Awaited<ReturnType<S3["config"]["credentials"]>>;

/** Gives a small object whole, a larger one as it arrives, or undefined if the SDK must be asked. */
export type QuickGet = (key: string) => Promise<Buffer | { size: number; reply: Readable } | undefined>;

const WHOLE_BYTES = 256 * 1024;
/** Other kinds of signature are the SDK's alone. */
const SIGNED_FOR = new RegExp(`^${SIGNATURE_SCHEME} Credential=\\S+/\\d{8}/([^/]+)/s3/aws4_request`);

export function createQuickGet(client: S3, prefix: string, observe?: (status: number | undefined) => void): QuickGet {
  /** The request's path lacks the key. */
  let model: { request: Request; region: string } | undefined;
  const sign = createSigner();

  client.middlewareStack.add(
    (next, context) => (args) => {
      if (context.commandName === "GetObjectCommand") learn(args.request as Request, args.input as { Key: string });
      return next(args);
    },
    // The request has been signed by then.
    { step: "deserialize" },
  );

  function learn(request: Request, { Key }: { Key: string }): void {
    const key = Key.slice(prefix.length);
    const region = SIGNED_FOR.exec(request.headers.authorization ?? "")?.[1];
    if (region === undefined || !request.path.endsWith(key)) return;
    model = { request: { ...request, path: request.path.slice(0, -key.length), query: {} }, region };
  }

  return async (key) => {
    if (model === undefined) return undefined;
    const { credentials, requestHandler, systemClockOffset } = client.config;
    const request = { ...model.request, path: model.request.path + key };
    let status: number | undefined;
    try {
      request.headers = sign(request, model.region, await credentials(), Date.now() + systemClockOffset);
      const { statusCode, headers, body } = (await requestHandler.handle(request)).response;
      const size = Number(headers["content-length"]);
      status = statusCode;
      if (status === 200 && headers.etag && size >= 0) {
        return size <= WHOLE_BYTES ? await gather(body) : { size, reply: body };
      }
      body.on("error", () => {}).resume();
      return undefined;
    } catch {
      return undefined;
    } finally {
      observe?.(status);
    }
  };
}

function gather(reply: Readable): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (reply.destroyed) return reject(reply.errored);
    const chunks: Buffer[] = [];
    reply.on("data", (chunk) => chunks.push(chunk)).on("error", reject);
    reply.on("end", () => resolve(Buffer.concat(chunks)));
  });
}

/** Gives the headers of a GET without a query, by AWS Signature Version 4. */
function createSigner() {
  let derived: { from: string; key: Buffer } | undefined;

  return ({ path, headers }: Request, region: string, credentials: Credentials, now: number) => {
    const { accessKeyId, secretAccessKey, sessionToken } = credentials;
    const time = new Date(now).toISOString().replace(/[-:]|\.\d+/g, "");
    const scope = `${time.slice(0, 8)}/${region}/s3/aws4_request`;
    const from = scope + secretAccessKey;
    if (derived?.from !== from) derived = { from, key: signingKey(secretAccessKey, scope) };

    // In alphabetical order.
    const signed: Record<string, string> = {
      host: headers.host ?? "",
      "x-amz-content-sha256": EMPTY_PAYLOAD_HASH,
      "x-amz-date": time,
    };
    if (sessionToken) signed["x-amz-security-token"] = sessionToken;
    const names = Object.keys(signed).join(";");
    const canonical = {
      method: "GET",
      path,
      query: "",
      headers: Object.entries(signed),
      payloadHash: EMPTY_PAYLOAD_HASH,
    };
    const signature = signatureOf(canonical, derived.key, scope, time).toString("hex");
    const authorization = `${SIGNATURE_SCHEME} Credential=${accessKeyId}/${scope}, SignedHeaders=${names}, Signature=${signature}`;
    return { ...signed, authorization, "user-agent": headers["user-agent"] ?? "" };
  };
}
