import type { ServerResponse } from "node:http";
import { FRAME_HEADER_BYTES, FRAMES_CONTENT_TYPE, FRAMES_MAGIC, frameHeader } from "../../protocol/frames.js";
import { type Place, scopesReadAt } from "../cache/model.js";
import { blobKey, type StoredObject } from "../cache/object-rows.js";
import type { KnownRows, RowMemo } from "../cache/row-memo.js";
import type { Core } from "../core.js";
import { createMemoryBudget } from "../memory-budget.js";
import { readWhole } from "../stores/read-blob.js";
import { createFrameWriter, type FrameWriter } from "./frame-writer.js";

/** Reads from a remote store that one download has under way. */
const PARALLEL_READS = 32;
/** A longer frame is streamed, and not read whole. This must fit one write. */
const LONGEST_WHOLE_FRAME = 256 * 1024;
const SENDABLE_BYTES = 800;

/** For archives that have been asked of a remote store, and that the client has not yet taken. */
const openShare = createMemoryBudget({ ownBytes: LONGEST_WHOLE_FRAME, sharedBytes: 32 * 1024 * 1024 });

export interface Sendable {
  archive: StoredObject;
  key: string;
  header: Buffer;
}

/** All that the index has to say about a download. */
export interface DownloadPlan {
  missing: string[];
  found: Sendable[];
}

export async function planDownload(
  { objects }: Core,
  memo: RowMemo<Sendable>,
  place: Place,
  wanted: readonly string[],
): Promise<DownloadPlan> {
  const known = await memo(place.cache, scopesReadAt(place).join(" "));
  const digests = [...new Set(wanted)];
  const recalled = digests.map(known.get);
  const unknown = digests.filter((_, position) => recalled[position] === undefined);
  const read = (unknown.length > 0 ? await objects.find(place, "native", unknown) : []).values();
  const plan: DownloadPlan = { missing: [], found: [] };
  digests.forEach((digest, position) => {
    const sendable = recalled[position] ?? remember(known, read.next().value);
    if (sendable === undefined) plan.missing.push(digest);
    else plan.found.push(sendable);
  });
  return plan;
}

function remember(known: KnownRows<Sendable>, archive: StoredObject | undefined): Sendable | undefined {
  if (archive === undefined) return undefined;
  const sendable = { archive, key: blobKey(archive), header: frameHeader("archive", archive.name, archive.size) };
  known.set(archive.name, sendable, SENDABLE_BYTES);
  return sendable;
}

/** A failure before the first write is an error reply; a later one cuts the connection. */
export async function sendArchives(core: Core, response: ServerResponse, { cache, scope }: Place, plan: DownloadPlan) {
  const { blobs } = core.stores;
  const output = createFrameWriter(response);
  response.setHeader("Content-Type", FRAMES_CONTENT_TYPE);
  try {
    await output.add(FRAMES_MAGIC, ...plan.missing.map(missingFrame));
    if (blobs.locate) {
      for (const { archive, key } of plan.found) {
        const url = Buffer.from(await blobs.locate(key));
        await output.add(frameHeader("location", archive.name, url.length), url);
      }
    } else {
      const remote = await sendLocal(core, output, plan.found.filter(isSmall));
      await sendRemote(core, output, remote);
      for (const sendable of plan.found) if (!isSmall(sendable)) await sendLarge(core, output, sendable);
    }
    await output.end();
  } finally {
    // Only the archives count, as in what `get` prints.
    const framing = FRAMES_MAGIC.length + (plan.missing.length + plan.found.length) * FRAME_HEADER_BYTES;
    const bytes = blobs.locate ? 0 : Math.max(0, output.sent() - framing);
    core.events.emit("transfer", { cache, scope, protocol: "native", direction: "out", bytes });
  }
}

const isSmall = ({ archive }: Sendable) => FRAME_HEADER_BYTES + archive.size <= LONGEST_WHOLE_FRAME;
const missingFrame = (digest: string) => frameHeader("missing", digest, 0);

/** Sends what is on a local disk, at no promise for each archive, and returns the rest. */
async function sendLocal({ stores: { blobs } }: Core, output: FrameWriter, sendables: Sendable[]) {
  const rest: Sendable[] = [];
  for (const sendable of sendables) {
    const { archive, key, header } = sendable;
    if (output.room() < header.length + archive.size) await output.flush();
    if (!output.addInPlace(header, archive.size, (payload) => blobs.readInto?.(key, payload) ?? false))
      rest.push(sendable);
  }
  return rest;
}

async function sendRemote({ objects }: Core, output: FrameWriter, sendables: Sendable[]): Promise<void> {
  async function read({ archive, header }: Sendable): Promise<Buffer[]> {
    const body = await objects.open(archive);
    return body ? [header, await readWhole(body, archive.size)] : [missingFrame(archive.name)];
  }
  const share = openShare();
  const reading: { frame: Promise<Buffer[]>; release(): void }[] = [];
  async function sendOldest(): Promise<void> {
    await output.add(...((await reading[0]?.frame) ?? []));
    reading.shift()?.release();
  }

  try {
    for (const sendable of sendables) {
      if (reading.length === PARALLEL_READS) await sendOldest();
      const release = await share.reserve(sendable.archive.size, sendOldest);
      const frame = read(sendable);
      // Its failure is met when its turn comes, if an earlier one has not ended the download.
      frame.catch(() => {});
      reading.push({ frame, release });
    }
    while (reading.length > 0) await sendOldest();
  } finally {
    for (const { frame, release } of reading) frame.then(release, release);
  }
}

async function sendLarge({ objects }: Core, output: FrameWriter, { archive, header }: Sendable): Promise<void> {
  const body = await objects.open(archive);
  if (body === undefined) return output.add(missingFrame(archive.name));
  // The header goes with the first chunk, so that only the loop can fail, and it closes the body if it does.
  const unsent = [header];
  for await (const chunk of body) await output.add(...unsent.splice(0), chunk);
}
