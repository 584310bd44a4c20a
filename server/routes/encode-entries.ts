import type { Transform } from "node:stream";
import { constants, createBrotliCompress, createGzip } from "node:zlib";
import type { Request } from "express";
import { wireFormOf } from "../cache/entry-rows.js";

/** On entries, this Brotli takes a fraction of the time of the fastest gzip, and gives fewer bytes. */
const BROTLI = { [constants.BROTLI_PARAM_QUALITY]: 1, [constants.BROTLI_PARAM_LGWIN]: 18 };
const chunkSize = 128 * 1024;

const COMPRESSORS = {
  br: () => createBrotliCompress({ params: BROTLI, chunkSize }),
  gzip: () => createGzip({ level: 1, chunkSize }),
};

export type Encoding = keyof typeof COMPRESSORS | "identity";

export function chooseEncoding(request: Request): Encoding {
  return (["br", "gzip"] as const).find((encoding) => request.acceptsEncodings(encoding)) ?? "identity";
}

/** An `EntriesReply`, piece by piece as its lines come. */
export function encodeEntries(batches: AsyncIterable<string[]>, encoding: Encoding): AsyncIterable<Buffer> {
  return encoding === "identity" ? plain(batches) : compressed(plain(batches), COMPRESSORS[encoding]);
}

async function* plain(batches: AsyncIterable<string[]>): AsyncGenerator<Buffer> {
  let opening = '{"entries":[';
  for await (const lines of batches) {
    if (lines.length === 0) continue;
    yield Buffer.from((opening || ",") + lines.map(wireFormOf).join(","));
    opening = "";
  }
  yield Buffer.from(`${opening}]}`);
}

async function* compressed(pieces: AsyncIterable<Buffer>, create: () => Transform): AsyncGenerator<Buffer> {
  const compressor = create();
  const output: Buffer[] = [];
  compressor.on("data", (chunk) => output.push(chunk));
  try {
    for await (const piece of pieces) {
      await new Promise((resolve) => compressor.write(piece, resolve));
      yield* output.splice(0);
    }
    await new Promise((resolve) => compressor.once("end", resolve).end());
    yield* output;
  } finally {
    compressor.destroy();
  }
}
