import { createHash, randomUUID } from "node:crypto";
import * as fs from "node:fs";
import type { Readable } from "node:stream";
import { LRUCache } from "lru-cache";
import { errorCode } from "../../../protocol/support/error-code.js";
import { hashStream } from "../../hash-stream.js";
import { asBlob } from "../read-blob.js";

/**
 * Copies of blobs in one folder, least recently used out first. No method throws: a lost copy is only a miss.
 * Files are not flushed, and a disk can spoil one at any time, so every read is checked before a byte of it is used.
 */
export interface Copies {
  /** Whether a blob of this size is worth the copies that it would push out. */
  admits(size: number): boolean;
  open(key: string): Promise<{ size: number; body: Readable } | undefined>;
  readInto(key: string, target: Buffer): boolean;
  /** Does nothing with a blob that it does not admit. */
  keep(key: string, whole: Buffer): void;
  /** Starts a copy of a blob that arrives in chunks. Room is made only for those that do arrive. */
  begin(key: string, size: number): Draft;
  forget(key: string): void;
  bytes(): number;
}

export interface Draft {
  write(chunk: Buffer): void;
  finish(): void;
  /** Does nothing after `finish`. */
  discard(): void;
}

interface Copy {
  /** Of the content, and a part of the file's name. Empty while the file is being written. */
  checksum: string;
  size: number;
}

/** Up to this size a blob is read and held whole, which is much faster than streaming it. */
export const SMALL_BYTES = 1024 * 1024;

const BLOCK_BYTES = 4096;
/** Each costs about 300 bytes of memory. */
const MAX_FILES = 500_000;
const LARGEST_SHARE = 1 / 4;
const FILE_NAME = /^([0-9a-f]{32})\.([0-9a-f]{32})?$/;

export function openCopies(dir: string, maxBytes: number, onError: (error: unknown) => void): Copies {
  const pathOf = (id: string, copy: Copy) => `${dir}/${nameOf(id, copy)}`;
  let bytes = 0;
  const copies = new LRUCache<string, Copy>({
    maxSize: maxBytes,
    sizeCalculation: ({ size }) => Math.max(inBlocks(size), Math.ceil(maxBytes / MAX_FILES)),
    onInsert({ size }) {
      bytes += inBlocks(size);
    },
    dispose(copy, id) {
      bytes -= inBlocks(copy.size);
      attempt(() => fs.rmSync(pathOf(id, copy), { force: true }));
    },
  });
  const admits = (size: number) => size > 0 && inBlocks(size) <= maxBytes * LARGEST_SHARE;

  function attempt(action: () => void): boolean {
    try {
      action();
      return true;
    } catch (error) {
      onError(error);
      return false;
    }
  }

  function adoptEarlierCopies(): void {
    fs.mkdirSync(dir, { recursive: true, mode: 0o700 });
    const found = fs.readdirSync(dir).flatMap((name) => {
      const [, id, checksum = ""] = FILE_NAME.exec(name) ?? [];
      const stats = fs.statSync(`${dir}/${name}`, { throwIfNoEntry: false });
      return id && stats ? [{ id, usedAt: stats.atimeMs, copy: { checksum, size: stats.size } }] : [];
    });
    for (const { id, copy } of found.sort((a, b) => a.usedAt - b.usedAt)) {
      if (copy.checksum !== "" && admits(copy.size)) copies.set(id, copy);
      else fs.rmSync(pathOf(id, copy), { force: true });
    }
  }

  function readInto(key: string, target: Buffer): boolean {
    const id = shortHash(key);
    const copy = copies.get(id);
    if (copy?.size !== target.length) return false;
    try {
      readChecked(pathOf(id, copy), copy, target);
      return true;
    } catch (error) {
      drop(id, error);
      return false;
    }
  }

  function drop(id: string, error: unknown): void {
    copies.delete(id);
    // An operator may remove files at any time.
    if (errorCode(error) !== "ENOENT") onError(error);
  }

  async function open(key: string) {
    const id = shortHash(key);
    const copy = copies.get(id);
    if (copy === undefined) return undefined;
    if (copy.size <= SMALL_BYTES) {
      const whole = Buffer.allocUnsafe(copy.size);
      return readInto(key, whole) ? asBlob(whole) : undefined;
    }
    const body = await streamChecked(pathOf(id, copy), copy).catch((error) => void drop(id, error));
    return body && { size: copy.size, body };
  }

  function begin(key: string, size: number): Draft {
    // A draft counts towards the cap, and can be pushed out like any copy.
    const draftId = shortHash(randomUUID());
    const draft = { checksum: "", size: 0 };
    copies.set(draftId, draft);
    const hash = createHash("sha256");
    let written = 0;
    const discard = () => void copies.delete(draftId);
    function write(chunk: Buffer): void {
      if (!copies.has(draftId)) return;
      hash.update(chunk);
      bytes -= inBlocks(written);
      written += chunk.length;
      copies.set(draftId, { ...draft, size: written }, { noDisposeOnSet: true });
      if (!writeFile(pathOf(draftId, draft), chunk, "a")) discard();
    }
    function finish(): void {
      if (!copies.has(draftId) || written !== size) return;
      const id = shortHash(key);
      const copy = { checksum: hash.digest("hex").slice(0, 32), size };
      copies.delete(id);
      const renamed = attempt(() => fs.renameSync(pathOf(draftId, draft), pathOf(id, copy)));
      discard();
      if (renamed) copies.set(id, copy);
    }
    return { write, finish, discard };
  }

  function keep(key: string, whole: Buffer): void {
    if (!admits(whole.length)) return;
    const id = shortHash(key);
    const copy = { checksum: shortHash(whole), size: whole.length };
    copies.delete(id);
    copies.set(id, copy);
    if (!writeFile(pathOf(id, copy), whole, "w")) copies.delete(id);
  }

  function writeFile(path: string, content: Buffer, flag: "a" | "w"): boolean {
    return attempt(() => {
      // An operator may remove the folder at any time.
      if (!fs.existsSync(dir)) fs.mkdirSync(dir, { recursive: true, mode: 0o700 });
      fs.writeFileSync(path, content, { flag });
    });
  }

  adoptEarlierCopies();
  return {
    admits,
    open,
    readInto,
    keep,
    begin,
    forget: (key) => void copies.delete(shortHash(key)),
    bytes: () => bytes,
  };
}

function nameOf(id: string, { checksum }: Copy): string {
  return `${id}.${checksum}`;
}

function readChecked(path: string, { checksum }: Copy, target: Buffer): void {
  const file = fs.openSync(path, "r");
  try {
    const length = fs.readSync(file, target, 0, target.length, 0);
    if (length !== target.length || shortHash(target) !== checksum) throw damaged(path);
  } finally {
    fs.closeSync(file);
  }
}

/** Once open, a file can be read to its end even if it is evicted. */
async function streamChecked(path: string, { checksum }: Copy): Promise<Readable> {
  const file = await fs.promises.open(path);
  try {
    if (!(await hashStream(fs.createReadStream(path))).startsWith(checksum)) throw damaged(path);
    return file.createReadStream();
  } catch (error) {
    await file.close();
    throw error;
  }
}

function damaged(path: string): Error {
  return new Error(`${path} has changed since it was written, and was dropped. If this recurs, check the disk`);
}

function shortHash(content: Buffer | string): string {
  return createHash("sha256").update(content).digest().toString("hex", 0, 16);
}

function inBlocks(size: number): number {
  return Math.max(1, Math.ceil(size / BLOCK_BYTES)) * BLOCK_BYTES;
}
