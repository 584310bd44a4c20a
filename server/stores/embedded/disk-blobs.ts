import { randomUUID } from "node:crypto";
import { type FileHandle, link, mkdir, open, readdir, rename, rm, stat, statfs, unlink } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { Readable } from "node:stream";
import { errorCode } from "../../../protocol/support/error-code.js";
import { mapInParallel } from "../../../protocol/support/map-in-parallel.js";
import { describeError } from "../../errors.js";
import type { BlobInfo, BlobStore, StreamedBody } from "../blob-store.js";
import { isStoreFull, StoreError } from "../store-error.js";
import { createDurableFolders } from "./durable-folders.js";
import { flushInTurn } from "./flush.js";
import { readInto } from "./read-into.js";

const PARALLEL_CALLS = 16;
const FREE_SPACE_CHECK_MS = 1000;

/** One file for each blob, under `dir`. `put` leaves `reserveBytes` of the disk free. */
export async function openDiskBlobs(dir: string, reserveBytes = 0): Promise<BlobStore> {
  const root = resolve(dir);
  const unfinished = join(root, "unfinished");
  await attempt(mkdir(unfinished, { recursive: true }));
  const folders = createDurableFolders(root);
  const pathOf = (key: string) => `${root}/${key}`;
  let space = { free: 0, checkedAt: 0 };

  async function takeSpace(bytes: number): Promise<void> {
    if (Date.now() - space.checkedAt > FREE_SPACE_CHECK_MS || space.free - bytes < reserveBytes) {
      const { bavail, bsize } = await attempt(statfs(root));
      space = { free: bavail * bsize, checkedAt: Date.now() };
    }
    if (space.free - bytes < reserveBytes) {
      const message = `the disk of ${root} has ${space.free} bytes free, and ${reserveBytes} must stay free`;
      throw new StoreError("blobs", message, { full: true });
    }
    space.free -= bytes;
  }

  /** Makes a whole, durable file under a temporary name, which is removed if anything fails. */
  async function writeTemporary(body: Buffer | StreamedBody): Promise<string> {
    const path = join(unfinished, randomUUID());
    const file = await attempt(open(path, "wx"));
    try {
      for await (const chunk of Buffer.isBuffer(body) ? [body] : body.chunks) await attempt(file.writeFile(chunk));
      await attempt(flushInTurn(() => file.datasync()));
      return path;
    } catch (error) {
      if (isStoreFull(error)) space.checkedAt = 0;
      await attempt(rm(path, { force: true }));
      throw error;
    } finally {
      await attempt(file.close());
    }
  }

  async function* list(prefix: string): AsyncGenerator<BlobInfo> {
    const children = (await unlessAbsent(readdir(pathOf(prefix), { withFileTypes: true }))) ?? [];
    const files = children.filter((child) => child.isFile()).map((child) => prefix + child.name);
    const found = await mapInParallel(files, PARALLEL_CALLS, async (key) => {
      const stats = await unlessAbsent(stat(pathOf(key)));
      return stats ? [{ key, size: stats.size, modifiedAt: stats.mtimeMs }] : [];
    });
    yield* found.flat();
    for (const child of children) if (child.isDirectory()) yield* list(`${prefix}${child.name}/`);
  }

  return {
    async put(key, body) {
      await takeSpace(Buffer.isBuffer(body) ? body.length : body.size);
      const temporary = await writeTemporary(body);
      try {
        await attempt(folders.add(dirname(pathOf(key)), () => rename(temporary, pathOf(key))));
      } catch (error) {
        await attempt(rm(temporary, { force: true }));
        throw error;
      }
    },

    async create(key, bytes) {
      const temporary = await writeTemporary(bytes);
      try {
        // Unlike a rename, a link fails if the name is taken.
        await folders.add(dirname(pathOf(key)), () => link(temporary, pathOf(key)));
        return true;
      } catch (error) {
        if (errorCode(error) === "EEXIST") return false;
        throw diskError(error);
      } finally {
        await attempt(rm(temporary, { force: true }));
      }
    },

    async get(key) {
      const file = await unlessAbsent(open(pathOf(key)));
      if (file === undefined) return undefined;
      try {
        const { size } = await file.stat();
        const body = Readable.from(chunksOf(file, size), { objectMode: false });
        body.once("close", () => file.close().catch(() => {}));
        return { size, body };
      } catch (error) {
        await attempt(file.close());
        throw diskError(error);
      }
    },

    checkSpace: () => takeSpace(0),

    readInto: (key, target) => readInto(pathOf(key), target),

    sizes: (keys) => mapInParallel(keys, PARALLEL_CALLS, async (key) => (await unlessAbsent(stat(pathOf(key))))?.size),

    list,

    async delete(keys) {
      await mapInParallel(keys, PARALLEL_CALLS, (key) => unlessAbsent(unlink(pathOf(key))));
    },

    async discardUnfinished(before) {
      for await (const { key, modifiedAt } of list("unfinished/")) {
        if (modifiedAt < before) await unlessAbsent(unlink(pathOf(key)));
      }
    },

    close: async () => {},
  };
}

async function* chunksOf(file: FileHandle, size: number): AsyncGenerator<Buffer> {
  for (let position = 0; position < size; ) {
    const chunk = Buffer.allocUnsafe(Math.min(size - position, 256 * 1024));
    const { bytesRead } = await attempt(file.read(chunk, 0, chunk.length, position));
    if (bytesRead === 0) throw new StoreError("blobs", "a file was cut short while it was being read");
    position += bytesRead;
    yield chunk.subarray(0, bytesRead);
  }
}

function attempt<Result>(call: Promise<Result>): Promise<Result> {
  return call.catch((error) => {
    throw diskError(error);
  });
}

function unlessAbsent<Result>(call: Promise<Result>): Promise<Result | undefined> {
  return call.catch((error) => {
    if (errorCode(error) === "ENOENT") return undefined;
    throw diskError(error);
  });
}

function diskError(cause: unknown): StoreError {
  const full = errorCode(cause) === "ENOSPC" || errorCode(cause) === "EDQUOT";
  return new StoreError("blobs", describeError(cause), { cause, full });
}
