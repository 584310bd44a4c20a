import { appendFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { errorCode } from "../../protocol/support/error-code.js";
import { PIECE_BYTES, packFile } from "../formats/file-archive.js";
import { createPiecePool } from "../formats/piece-pool.js";
import type { FileUpload } from "../kinds/file/describe.js";
import { fileSlices, type Slices } from "../support/slices.js";

/** It takes more than one piece, and so may take seconds to pack. */
export const isLarge = ({ content }: FileUpload) => content.length > PIECE_BYTES;

/** Packs file targets. The archive of a large one waits in a temporary file until `close`. */
export function createFilePacker(signal: AbortSignal | undefined) {
  const pool = createPiecePool(signal);
  let folder: string | undefined;
  let serial = 0;
  let previous: Promise<unknown> = Promise.resolve();

  function temporaryPath(): string {
    folder ??= mkdtempSync(join(tmpdir(), "lake-cache-"));
    return join(folder, String(serial++));
  }

  /** Undefined when the file is no longer the one that was checked. */
  async function pack(
    upload: FileUpload,
    inBackground: boolean,
  ): Promise<{ digest: string; bytes: Slices } | undefined> {
    const { content, record } = upload;
    const path = isLarge(upload) ? temporaryPath() : undefined;
    const parts: Uint8Array[] = [];
    let length = 0;
    function write(bytes: Uint8Array): void {
      if (path === undefined) parts.push(bytes);
      else appendFileSync(path, bytes);
      length += bytes.length;
    }
    try {
      const digests = await packFile(content, write, (piece) => pool.code({ ...piece, inBackground }));
      if (digests.file !== record.files[0]?.sha256) return undefined;
      return { digest: digests.archive, bytes: path === undefined ? Buffer.concat(parts) : fileSlices(path, length) };
    } catch (error) {
      if (errorCode(error) === "ENOENT") return undefined;
      throw error;
    }
  }

  return {
    /** Large files go one at a time: each keeps every core busy, and memory is then bounded. */
    pack(upload: FileUpload, inBackground: boolean): ReturnType<typeof pack> {
      if (!isLarge(upload)) return pack(upload, inBackground);
      const packed = previous.then(() => pack(upload, inBackground));
      previous = packed.catch(() => {});
      return packed;
    },
    async close(): Promise<void> {
      await pool.close();
      if (folder !== undefined) rmSync(folder, { recursive: true, force: true });
    },
  };
}
