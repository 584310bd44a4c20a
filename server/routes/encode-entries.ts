// Makes an `EntriesReply` from batches of wire lists, in which each entry comes after a comma.
import { promisify } from "node:util";
import { brotliCompress, constants, createGzip, gzip } from "node:zlib";

type Batches = AsyncIterable<Buffer[]>;

export interface EncodedReply {
  encoding: "br" | "gzip" | "identity";
  pieces: AsyncIterable<Buffer> | Buffer[];
  /** Known once the pieces have been read. */
  hasEntries: boolean;
}

/** Which encodings a client takes. */
export interface Accepted {
  br: boolean;
  gzip: boolean;
}

/** A whole reply is cut from buffers of this size. */
const CHUNK_BYTES = 256 * 1024;
const LONGEST_WHOLE = 8 * 1024 * 1024;
/** On entries, this takes a fraction of the time of the fastest gzip, and gives fewer bytes. */
const BROTLI = { [constants.BROTLI_PARAM_QUALITY]: 1, [constants.BROTLI_PARAM_LGWIN]: 20 };

/** Used again, as megabytes of garbage for each reply would keep the collector busy. */
const spares: Buffer[] = [];

/** Compressed in one trip to the thread pool. Undefined if it is too long. The caller limits how many run at once. */
export async function encodeWhole(batches: Batches, accepted: Accepted) {
  const buffer = spares.pop() ?? Buffer.allocUnsafeSlow(LONGEST_WHOLE);
  try {
    let length = 0;
    for await (const pieces of asReply(batches)) {
      for (const piece of pieces) {
        if (length + piece.length > buffer.length) return undefined;
        buffer.set(piece, length);
        length += piece.length;
      }
    }
    return await compress(buffer.subarray(0, length), accepted);
  } finally {
    spares.push(buffer);
  }
}

/** Piece by piece. Not in Brotli, whose state would take megabytes for each slow client. */
export function encodeStream(batches: Batches, accepted: Accepted): EncodedReply {
  async function* watched(): Batches {
    for await (const batch of batches) {
      reply.hasEntries ||= batch.some((list) => list.length > 0);
      yield batch;
    }
  }
  const plain = joined(asReply(watched()));
  const encoding = accepted.gzip ? "gzip" : "identity";
  const reply: EncodedReply = { encoding, pieces: accepted.gzip ? gzipped(plain) : plain, hasEntries: false };
  return reply;
}

async function compress(
  plain: Buffer,
  accepted: Accepted,
): Promise<{ encoding: EncodedReply["encoding"]; bytes: Buffer }> {
  const chunkSize = CHUNK_BYTES;
  if (accepted.br) {
    // Finishing with the first write gives one piece, where two would be joined in a copy.
    const flush = constants.BROTLI_OPERATION_FINISH;
    return { encoding: "br", bytes: await promisify(brotliCompress)(plain, { params: BROTLI, chunkSize, flush }) };
  }
  if (accepted.gzip) return { encoding: "gzip", bytes: await promisify(gzip)(plain, { level: 1, chunkSize }) };
  return { encoding: "identity", bytes: Buffer.from(plain) };
}

async function* asReply(batches: Batches): AsyncGenerator<Buffer[]> {
  let opening = '{"entries":[';
  for await (const batch of batches) {
    const [first, ...rest] = batch.filter((list) => list.length > 0);
    if (first === undefined) continue;
    yield opening ? [Buffer.from(opening), first.subarray(1), ...rest] : batch;
    opening = "";
  }
  yield [Buffer.from(`${opening}]}`)];
}

async function* joined(batches: Batches): AsyncGenerator<Buffer> {
  for await (const pieces of batches) yield Buffer.concat(pieces);
}

async function* gzipped(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const compressor = createGzip({ level: 1, chunkSize: 64 * 1024 });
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
