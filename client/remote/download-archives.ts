import { sha256 } from "../../protocol/digest.js";
import { FRAMES_CONTENT_TYPE, type Frame, FrameError, readFrames } from "../../protocol/frames.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import type { Connection } from "./connection.js";
import { cutShort, withRetries } from "./failures.js";
import { type HttpReply, send } from "./http.js";
import { expectContentType, readBytes, statusFailure } from "./replies.js";

export interface ArchiveRef {
  digest: string;
  size: number;
}

/** Bytes come only after their digest was checked, and own their buffer, so that they can move to a worker. */
type Download = Uint8Array<ArrayBuffer> | "archive-gone" | "archive-damaged";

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
  const wanted = new Map(batch.map(({ digest, size }) => [digest, { size, tries: 0 }]));

  async function settle(digest: string, arrived: Download, madeProgress: () => void): Promise<void> {
    const archive = wanted.get(digest);
    if (archive === undefined) return;
    if (typeof arrived !== "string") connection.bytes += arrived.length;
    const download = typeof arrived === "string" || sha256(arrived) === digest ? arrived : "archive-damaged";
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
      if (type === "location" && length <= MAX_LOCATION_BYTES) {
        locations.set(digest, Buffer.from(await readPayload(frame)).toString());
      } else if (type === "archive" && length === wanted.get(digest)?.size) {
        await settle(digest, await readPayload(frame), madeProgress);
      } else {
        await settle(digest, type === "missing" ? "archive-gone" : "archive-damaged", madeProgress);
      }
    }
    if (unanswered.size > 0) throw new FrameError("truncated", "the reply ended early");
    return locations;
  }

  async function attempt(madeProgress: () => void): Promise<void> {
    if (wanted.size === 0) return;
    const call = { method: "POST", path: "archives/download", json: { digests: [...wanted.keys()] } } as const;
    const locations = await connection.attempt(call, (reply) =>
      readStream(reply, madeProgress).catch((error) => {
        throw error instanceof FrameError ? cutShort(reply.url, error.message) : error;
      }),
    );
    await mapInParallel([...locations], PARALLEL_LOCATIONS, async ([digest, location]) => {
      await settle(digest, await fetchLocation(connection, location, wanted.get(digest)?.size ?? 0), madeProgress);
    });
  }

  while (wanted.size > 0) await withRetries(attempt, connection);
}

async function readPayload(frame: Frame): Promise<Uint8Array<ArrayBuffer>> {
  const bytes = Buffer.allocUnsafeSlow(frame.length);
  let filled = 0;
  for await (const chunk of frame.payload) filled += chunk.copy(bytes, filled);
  return bytes;
}

/** A presigned URL, which gets no token of ours. */
async function fetchLocation({ server, signal }: Connection, location: string, size: number): Promise<Download> {
  if (!/^https?:\/\//.test(location) || !URL.canParse(location)) return "archive-damaged";
  const reply = await send({ method: "GET", url: new URL(location), timeoutMs: server.timeoutMs, signal });
  try {
    if (reply.status === 404) return "archive-gone";
    if (reply.status !== 200) throw await statusFailure(reply);
    if (Number(reply.headers["content-length"] ?? size) !== size) return "archive-damaged";
    return new Uint8Array(await readBytes(reply, size));
  } finally {
    reply.close();
  }
}
