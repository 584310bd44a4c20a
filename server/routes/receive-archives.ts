import type { IncomingMessage } from "node:http";
import { FRAME_HEADER_BYTES, FRAMES_MAGIC, type Frame, readFrames } from "../../protocol/frames.js";
import { LIMITS } from "../../protocol/limits.js";
import type { UploadReply } from "../../protocol/transfer-api.js";
import type { Writer } from "../cache/model.js";
import type { StoredObject } from "../cache/object-rows.js";
import type { Core } from "../core.js";
import { ApiError } from "../errors.js";
import { chunksOf } from "../http/read-json.js";
import { createMemoryBudget } from "../memory-budget.js";
import type { StreamedBody } from "../stores/blob-store.js";

/** Archives up to this size are held in memory, so that several can be written while more arrive. */
const BUFFERED_BYTES = 512 * 1024;
const PARALLEL_WRITES = 32;

const openShare = createMemoryBudget({ ownBytes: BUFFERED_BYTES, sharedBytes: 32 * 1024 * 1024 });

/** Stores a batched upload: all of it, or after a refusal none. */
export function receiveArchives(core: Core, request: IncomingMessage, writer: Writer): Promise<UploadReply> {
  return core.space.during(writer, async (take) => {
    const { staged, frames } = await stageArchives(core, request, writer, take);
    const names = staged.map(({ name }) => name);
    // An archive that the index lists and the blob store has lost must not count as present.
    await core.objects.findIntact(writer, "native", names);
    const stored = await core.objects.commit(writer, staged);
    return { stored, present: frames - stored };
  });
}

async function stageArchives(
  { objects, events }: Core,
  request: IncomingMessage,
  writer: Writer,
  take: (bytes: number) => void,
) {
  checkBatch(0, Number(request.headers["content-length"] ?? 0));
  const staged: StoredObject[] = [];
  const seen = new Set<string>();
  const writing: Promise<unknown>[] = [];
  const share = openShare();
  const stage = (digest: string, body: Buffer | StreamedBody) =>
    objects.stage(writer, "native", digest, body).then((archive) => staged.push(archive));
  let frames = 0;
  let bytes = FRAMES_MAGIC.length;
  try {
    for await (const frame of readFrames(chunksOf(request))) {
      checkFrame(frame);
      bytes += FRAME_HEADER_BYTES + frame.length;
      checkBatch(++frames, bytes);
      if (seen.has(frame.digest)) continue;
      seen.add(frame.digest);
      take(frame.length);

      if (frame.length > BUFFERED_BYTES) {
        await stage(frame.digest, { size: frame.length, chunks: frame.payload });
        continue;
      }
      const release = await share.reserve(frame.length, () => writing.shift());
      const payload = readPayload(frame);
      const written = payload.then((body) => stage(frame.digest, body)).finally(release);
      // Its failure is met below.
      written.catch(() => {});
      writing.push(written);
      await payload;
      if (writing.length === PARALLEL_WRITES) await writing.shift();
    }
    await Promise.all(writing);
  } catch (error) {
    await Promise.allSettled(writing);
    // The first failure is the one to report, and eviction sweeps whatever this leaves.
    await objects.discard(staged).catch(() => {});
    throw error;
  }
  // Only the archives count, as in what `put` prints.
  const { cache, scope } = writer;
  const framing = FRAMES_MAGIC.length + frames * FRAME_HEADER_BYTES;
  events.emit("transfer", { cache, scope, protocol: "native", direction: "in", bytes: bytes - framing });
  return { staged, frames };
}

async function readPayload({ payload }: Frame): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of payload) chunks.push(chunk);
  return Buffer.concat(chunks);
}

function checkFrame({ type, length }: Frame): void {
  if (type !== "archive") throw new ApiError(400, "invalid_frames", `An upload cannot hold a ${type} frame.`);
  if (length > LIMITS.archiveBytes) {
    throw new ApiError(413, "too_large", `An archive may have ${LIMITS.archiveBytes} bytes at most.`);
  }
}

function checkBatch(frames: number, bytes: number): void {
  if (frames <= LIMITS.batchItems && bytes <= LIMITS.uploadBytes) return;
  const message = `An upload may have ${LIMITS.batchItems} archives and ${LIMITS.uploadBytes} bytes at most.`;
  throw new ApiError(413, "too_large", message, { hint: "Split it into smaller requests." });
}
