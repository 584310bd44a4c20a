import { promisify } from "node:util";
import { brotliDecompress, gunzip } from "node:zlib";

export const ACCEPTED_ENCODINGS = "br, gzip";
export const MAX_JSON_BYTES = 256 * 1024 * 1024;
/** Room for a usual reply in one piece, which then needs no copy. */
const CHUNK_BYTES = 8 * 1024 * 1024;

/** A reply's bytes as they travelled, and its `Content-Encoding`. */
export interface EncodedBody {
  bytes: Buffer;
  encoding: string | undefined;
}

/** Throws if the body is damaged or too large. */
export async function parseEncodedJson({ bytes, encoding }: EncodedBody): Promise<unknown> {
  const options = { maxOutputLength: MAX_JSON_BYTES, chunkSize: CHUNK_BYTES };
  let plain = bytes;
  if (encoding === "br") plain = await promisify(brotliDecompress)(bytes, options);
  if (encoding === "gzip") plain = await promisify(gunzip)(bytes, options);
  return JSON.parse(plain.toString());
}
