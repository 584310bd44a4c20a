import type { ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { blobKey, type StoredObject } from "../cache/object-rows.js";
import type { Core } from "../core.js";

/** Larger objects are streamed. */
const READ_AT_ONCE = 512 * 1024;

interface SendOptions {
  /** The reader's, to which the bytes are counted. */
  scope?: string;
  headers?: Record<string, string>;
  /** Redirect, if the blob store offers a URL. */
  mayRedirect?: boolean;
}

/** The Cache-Control of an object that never changes. A shared cache may keep it only if anybody would get the same. */
export function keepForEver(isShareable: boolean): string {
  return `${isShareable ? "public" : "private"}, max-age=31536000, immutable`;
}

/** Answers a GET or HEAD with an object, and counts the use. False, with nothing sent, if the object has gone. */
export async function sendObject(
  { stores: { blobs }, objects, events }: Core,
  response: ServerResponse,
  object: StoredObject,
  { scope = object.scope, headers = {}, mayRedirect = false }: SendOptions = {},
): Promise<boolean> {
  const { cache, protocol, name, size } = object;
  const sendHead = () =>
    response.writeHead(200, { "Content-Type": "application/octet-stream", "Content-Length": size, ...headers });

  if (response.req.method === "HEAD") {
    const [intact] = await objects.findIntact(object, protocol, [name]);
    if (intact) sendHead().end();
    return intact !== undefined;
  }

  objects.noteUse(object);
  const key = blobKey(object);
  if (mayRedirect && blobs.locate) {
    response.writeHead(307, { Location: await blobs.locate(key), "Cache-Control": "no-store" }).end();
    return true;
  }
  const bytes = size <= READ_AT_ONCE && blobs.readInto ? Buffer.allocUnsafe(size) : undefined;
  if (bytes && blobs.readInto?.(key, bytes)) {
    sendHead().end(bytes);
  } else {
    const body = await objects.open(object);
    if (body === undefined) return false;
    await pipeline(body, sendHead());
  }
  events.emit("transfer", { cache, scope, protocol, direction: "out", bytes: size });
  return true;
}
