// The SDK can sign and retry only what it holds whole, so a streamed body is gathered into parts. A client may take
// minutes over one. Once the budget for that is spent, parts wait on disk, and are in memory only while they go to S3.
import { randomUUID } from "node:crypto";
import { type FileHandle, mkdir, open, unlink } from "node:fs/promises";
import { join } from "node:path";
import pLimit from "p-limit";
import { describeError } from "../../errors.js";
import { createMemoryBudget } from "../../memory-budget.js";
import type { StreamedBody } from "../blob-store.js";
import { StoreError } from "../store-error.js";

export const PART_BYTES = 8 * 1024 * 1024;

const openShare = createMemoryBudget({ ownBytes: 256 * 1024, sharedBytes: 4 * PART_BYTES });
const whileReadBack = pLimit(4);

export interface Part {
  /** Must be called once: it frees the part when `request` has ended. */
  send<Result>(request: (bytes: Buffer) => Promise<Result>): Promise<Result>;
}

interface UnfinishedPart extends Part {
  write(bytes: Buffer, position: number): unknown;
  free(): unknown;
}

/** At least one part. The last comes only after the body has ended without an error. */
export async function* partsOf({ size, chunks }: StreamedBody, spoolDir: string): AsyncGenerator<Part> {
  const share = openShare();
  function begin(start: number): UnfinishedPart {
    const length = Math.min(PART_BYTES, size - start);
    const release = share.tryReserve(length);
    return release ? inMemory(length, release) : onDisk(length, spoolDir);
  }

  let part: UnfinishedPart | undefined = begin(0);
  let received = 0;
  try {
    for await (const chunk of chunks) {
      for (let rest = chunk; rest.length > 0; ) {
        const position = received % PART_BYTES;
        if (position === 0 && received > 0) {
          const full = part;
          part = undefined;
          yield full;
          part = begin(received);
        }
        const piece = rest.subarray(0, PART_BYTES - position);
        await part.write(piece, position);
        received += piece.length;
        rest = rest.subarray(piece.length);
      }
    }
    const last = part;
    part = undefined;
    yield last;
  } finally {
    await part?.free();
  }
}

function inMemory(length: number, free: () => void): UnfinishedPart {
  const whole = Buffer.alloc(length);
  return {
    write: (bytes, position) => whole.set(bytes, position),
    send: (request) => request(whole).finally(free),
    free,
  };
}

function onDisk(length: number, dir: string): UnfinishedPart {
  let file: FileHandle | undefined;
  const free = () => file?.close().catch(() => {});
  const fail = (cause: unknown): never => {
    const message = `a part of an upload cannot wait in ${dir}: ${describeError(cause)}. Give a writable --data-dir`;
    throw new StoreError("blobs", message, { cause });
  };

  async function append(bytes: Buffer): Promise<void> {
    if (file === undefined) {
      const path = join(dir, `lake-cache-part-${randomUUID()}`);
      await mkdir(dir, { recursive: true, mode: 0o700 });
      file = await open(path, "wx+", 0o600);
      // Without a name, it goes when it is closed or the process dies.
      await unlink(path);
    }
    await file.writeFile(bytes);
  }

  async function readBack(): Promise<Buffer> {
    const whole = Buffer.allocUnsafe(length);
    if ((await file?.read(whole, 0, length, 0))?.bytesRead !== length) throw new Error("its file was cut short");
    return whole;
  }

  return {
    write: (bytes) => append(bytes).catch(fail),
    send: (request) => whileReadBack(async () => request(await readBack().catch(fail))).finally(free),
    free,
  };
}
