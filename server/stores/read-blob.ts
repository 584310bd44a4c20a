import { Readable } from "node:stream";
import type { BlobStore } from "./blob-store.js";

/** For blobs that are known to be small. */
export async function readBlob(blobs: BlobStore, key: string): Promise<Buffer | undefined> {
  const blob = await blobs.get(key);
  return blob && readWhole(blob.body, blob.size);
}

/** Bytes that are all there already are taken at once, since iterating a stream costs more than a small blob does. */
export async function readWhole(body: Readable, size: number): Promise<Buffer> {
  const whole: Buffer | null = body.readableLength === size ? body.read(size) : null;
  if (whole === null) return Buffer.concat(await body.toArray());
  body.resume();
  return whole;
}

export function asBlob(whole: Buffer): { size: number; body: Readable } {
  const body = new Readable();
  body.push(whole);
  body.push(null);
  return { size: whole.length, body };
}
