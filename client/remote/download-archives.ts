import { createHash } from "node:crypto";
import { closeSync, openSync, writeFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { FRAMES_CONTENT_TYPE, FrameError, readFrames } from "../../protocol/frames.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import type { Archive } from "../model/build.js";
import type { Connection } from "./connection.js";
import { cutShort, withRetries } from "./failures.js";
import { type HttpReply, send } from "./http.js";
import { expectContentType, statusFailure } from "./replies.js";

export interface ArchiveRef extends Archive {
  /** Where to write one that is too large for memory. The caller deletes that file. */
  spool?: string;
}

/** Its bytes, which own their buffer so that they can move to a worker, or its spool. Its digest has been checked. */
export type Arrived = Uint8Array<ArrayBuffer> | { spool: string; size: number };
/** The error is why its spool could not be written. */
export type Download = Arrived | "archive-gone" | "archive-damaged" | Error;

/** Called once for each archive. The transfer waits for it, which is the back-pressure. */
export type Receiver = (digest: string, download: Download) => Promise<void> | void;

const BATCH_BYTES = 8 * 1024 * 1024;
const BATCH_ITEMS = 2000;
const PARALLEL_BATCHES = 4;
const PARALLEL_LOCATIONS = 8;
const MAX_LOCATION_BYTES = 16 * 1024;
/** Once may be the network; more often it is the store. */
const TRIES_WHEN_DAMAGED = 3;

export async function downloadArchives(
  connection: Connection,
  archives: ArchiveRef[],
  receive: Receiver,
): Promise<void> {
  const distinct = new Map(archives.map((archive) => [archive.digest, archive])).values();
  const batches = [...inChunks(distinct, BATCH_BYTES, ({ size }) => Math.max(size, BATCH_BYTES / BATCH_ITEMS))];
  await mapInParallel(batches, PARALLEL_BATCHES, (batch) => downloadBatch(connection, batch, receive));
}

/** After a failure, asks again only for what has not arrived. */
async function downloadBatch(connection: Connection, batch: ArchiveRef[], receive: Receiver): Promise<void> {
  const wanted = new Map(batch.map((archive) => [archive.digest, { ...archive, tries: 0 }]));

  async function settle(digest: string, download: Download, madeProgress: () => void): Promise<void> {
    const archive = wanted.get(digest);
    if (archive === undefined) return;
    if (download === "archive-damaged" && ++archive.tries < TRIES_WHEN_DAMAGED) return;
    wanted.delete(digest);
    madeProgress();
    await receive(digest, download);
  }

  /** Returns the archives that lie elsewhere, with their URLs. */
  async function readStream(reply: HttpReply, madeProgress: () => void): Promise<Map<string, string>> {
    expectContentType(reply, FRAMES_CONTENT_TYPE);
    const unanswered = new Set(wanted.keys());
    const locations = new Map<string, string>();
    for await (const frame of readFrames(reply.body)) {
      const { type, digest, length } = frame;
      if (!unanswered.delete(digest)) throw new FrameError("malformed", "it holds an archive that was not asked for");
      const archive = wanted.get(digest);
      if (type === "location" && length <= MAX_LOCATION_BYTES) {
        locations.set(digest, await text(frame.payload));
      } else if (type === "archive" && length === archive?.size) {
        await settle(digest, await readArchive(connection, archive, frame.payload), madeProgress);
      } else {
        await settle(digest, type === "missing" ? "archive-gone" : "archive-damaged", madeProgress);
      }
    }
    if (unanswered.size > 0) throw new FrameError("truncated", "the reply ended early");
    return locations;
  }

  async function request(madeProgress: () => void): Promise<void> {
    if (wanted.size === 0) return;
    const call = { method: "POST", path: "archives/download", json: { digests: [...wanted.keys()] } } as const;
    const locations = await connection.attempt(call, (reply) =>
      readStream(reply, madeProgress).catch((error) => {
        throw error instanceof FrameError ? cutShort(reply.url, error.message) : error;
      }),
    );
    await mapInParallel([...locations], PARALLEL_LOCATIONS, async ([digest, location]) => {
      await settle(digest, await fetchLocation(connection, location, wanted.get(digest) as ArchiveRef), madeProgress);
    });
  }

  while (wanted.size > 0) await withRetries(request, connection);
}

async function readArchive(
  connection: Connection,
  archive: ArchiveRef,
  chunks: AsyncIterable<Buffer>,
): Promise<Download> {
  const { digest, size, spool } = archive;
  const bytes = Buffer.allocUnsafeSlow(spool === undefined ? size : 0);
  const hash = createHash("sha256");
  let file: number | undefined;
  let filled = 0;
  try {
    for await (const chunk of chunks) {
      if (filled + chunk.length > size) return "archive-damaged";
      if (spool === undefined) chunk.copy(bytes, filled);
      else {
        try {
          file ??= openSync(spool, "w");
          writeFileSync(file, chunk);
        } catch (error) {
          return error as Error;
        }
      }
      hash.update(chunk);
      filled += chunk.length;
    }
  } finally {
    if (file !== undefined) closeSync(file);
    connection.bytes += filled;
  }
  if (hash.digest("hex") !== digest) return "archive-damaged";
  return spool === undefined ? bytes : { spool, size };
}

/** A presigned URL, which gets no token of ours. */
async function fetchLocation(connection: Connection, location: string, archive: ArchiveRef): Promise<Download> {
  const { server, signal } = connection;
  if (!/^https?:\/\//.test(location) || !URL.canParse(location)) return "archive-damaged";
  const reply = await send({ method: "GET", url: new URL(location), timeoutMs: server.timeoutMs, signal });
  try {
    if (reply.status === 404) return "archive-gone";
    if (reply.status !== 200) throw await statusFailure(reply);
    if (Number(reply.headers["content-length"] ?? archive.size) !== archive.size) return "archive-damaged";
    return await readArchive(connection, archive, reply.body);
  } finally {
    reply.close();
  }
}
