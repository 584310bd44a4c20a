import type { ServerResponse } from "node:http";
import { writeBody } from "../http/write-body.js";

/** Frames are gathered into writes of this size. */
const WRITE_BYTES = 512 * 1024;
const SPARE_BUFFERS = 32;

const spares: Buffer[] = [];

export type FrameWriter = ReturnType<typeof createFrameWriter>;

/** Fills one buffer again and again, and passes it on to a later download, so that downloads make no garbage. */
export function createFrameWriter(response: ServerResponse) {
  const buffer = spares.pop() ?? Buffer.allocUnsafeSlow(WRITE_BYTES);
  let used = 0;
  let sent = 0;

  async function flush(): Promise<void> {
    await writeBody(response, buffer.subarray(0, used));
    sent += used;
    used = 0;
  }

  return {
    room: () => WRITE_BYTES - used,
    sent: () => sent,
    flush,

    async add(...pieces: Buffer[]): Promise<void> {
      for (const piece of pieces) {
        for (let copied = 0; copied < piece.length; ) {
          if (used === WRITE_BYTES) await flush();
          const count = piece.copy(buffer, used, copied);
          used += count;
          copied += count;
        }
      }
    },

    /** Adds a frame for which there is room, if `fill` can supply its payload. */
    addInPlace(header: Buffer, size: number, fill: (payload: Buffer) => boolean): boolean {
      const start = used + header.length;
      if (!fill(buffer.subarray(start, start + size))) return false;
      buffer.set(header, used);
      used = start + size;
      return true;
    },

    async end(): Promise<void> {
      if (used > 0) await flush();
      response.end();
      if (spares.length < SPARE_BUFFERS) spares.push(buffer);
    },
  };
}
