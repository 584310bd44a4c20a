import { PassThrough, type Readable } from "node:stream";
import type { Bucket } from "./bucket.js";
import { nameOf } from "./failures.js";

/** The SDK tries a request again only until its reply begins. A body that breaks off is resumed here, as many times. */
export async function getBlob(bucket: Bucket, key: string): Promise<{ size: number; body: Readable } | undefined> {
  const failure = (cause: unknown) => bucket.failure("s3:GetObject", key, cause);
  const first = await getObject(bucket, key).catch((error) => {
    // Any other 404 comes from a missing bucket or a proxy, and says nothing of the key.
    if (nameOf(error) !== "NoSuchKey") throw failure(error);
  });
  if (first === undefined) return undefined;
  const { size, etag } = first;
  // The error waits in the stream for a caller that has not begun to read.
  const body = new PassThrough().on("error", () => {});
  let [received, attempts] = [0, 1];

  function relay(reply: Readable): void {
    if (body.destroyed) return void reply.destroy();
    function retry(error: unknown): void {
      reply.unpipe(body);
      resume(error).catch((cause) => body.destroy(failure(cause)));
    }
    if (reply.errored) return void retry(reply.errored);
    body.once("close", () => reply.destroy());
    reply.once("error", retry).pipe(body);
    reply.on("data", (chunk: Buffer) => {
      received += chunk.length;
    });
  }

  async function resume(error: unknown): Promise<void> {
    if (body.destroyed || attempts++ >= (await bucket.client.config.maxAttempts())) throw error;
    if (received === size) return void body.end();
    const rest = await getObject(bucket, key, `bytes=${received}-`);
    if (rest.etag === etag && rest.size === size - received) return relay(rest.reply);
    rest.reply.destroy();
    throw error;
  }

  relay(first.reply);
  return { size, body };
}

async function getObject(bucket: Bucket, key: string, Range?: string) {
  const { Body, ContentLength: size, ETag: etag } = await bucket.client.getObject({ ...bucket.address(key), Range });
  const reply = Body as Readable;
  if (size !== undefined && etag !== undefined) return { size, etag, reply };
  reply.destroy();
  throw new Error("the reply is not S3's");
}
