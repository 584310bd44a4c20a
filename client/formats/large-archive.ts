// Packs a module that is too large for the codec into the same bytes as `packArchive`, in about half the memory. That
// holds the files, their tarball, and the copies that zstd makes to compress and to decompress, all at once.
import { sha256 } from "../../protocol/digest.js";
import { createPool } from "../support/pool.js";
import { release } from "../support/release.js";
import { notReproduced, PLAIN_LEVEL, plainTar, unpackArchive } from "./archive.js";
import { type ArchiveFile, describeFiles } from "./archive-files.js";

/** It uses up the files' bytes. */
export async function packLargeArchive(files: ArchiveFile[]): Promise<Uint8Array> {
  const [expected, digests] = [describeFiles(files), files.map(({ bytes }) => sha256(bytes))];
  const content = await plainTar(files);
  for (const { bytes } of files) release(bytes);

  // WebAssembly's memory never shrinks, so it goes with a thread of its own.
  const pool = createPool<{ content: Uint8Array; level: number }, Uint8Array>(
    new URL("./compress-worker.cjs", import.meta.url),
  );
  const archive = await pool.run({ content, level: PLAIN_LEVEL }, [content.buffer as ArrayBuffer]).finally(pool.close);

  const unpacked = await unpackArchive(archive, expected);
  if (unpacked.some(({ bytes }, index) => sha256(bytes) !== digests[index])) throw notReproduced();
  return archive;
}
