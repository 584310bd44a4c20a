import { closeSync, futimesSync, openSync, writeFileSync } from "node:fs";
import { prepareFolder } from "../../checkout/install.js";
import { compressPiece, PIECE_BYTES, packFile, unpackFile } from "../../formats/file-archive.js";
import type { PieceTask } from "../../formats/piece-worker.js";
import { folderOf } from "../../lake/outputs.js";
import { parseFileTrace } from "../../lake/traces/file-trace.js";
import { removeFile, temporaryPathIn } from "../../support/files.js";
import { createPool } from "../../support/pool.js";
import { fileSlices, type Slices } from "../../support/slices.js";
import { settledSeconds } from "../../support/stamp.js";
import { serveCodec } from "../../sync/serve-codec.js";

serveCodec({
  async pack({ files: [file], inBackground }, write) {
    if (file === undefined) return undefined;
    const content = typeof file.source === "string" ? fileSlices(file.source, file.size) : file.source;
    const digests = await packOnAllCores(content, write, inBackground);
    return digests.file === file.sha256 ? digests.archive : undefined;
  },

  async unpack(archive, { files: [file], layout, isExecutable }) {
    if (file === undefined) return undefined;
    prepareFolder(layout);
    const staged = temporaryPathIn(folderOf(layout.traces.trace));
    const descriptor = openSync(staged, "wx", isExecutable ? 0o777 : 0o666);
    let isListed = false;
    try {
      const digest = await unpackFile(archive, file, (bytes) => writeFileSync(descriptor, bytes));
      futimesSync(descriptor, settledSeconds(), settledSeconds());
      isListed = digest === file.sha256;
    } finally {
      closeSync(descriptor);
      if (!isListed) removeFile(staged);
    }
    return isListed ? { outputs: [{ staged }], byteHashes: {}, lean: "" } : undefined;
  },

  // Without a `.hash` file, Lake would read all of an executable into memory to make one.
  hashTexts({ traces, isExecutable }): Record<string, string> {
    const hash = isExecutable ? parseFileTrace(traces.trace ?? "")?.spelledOutput : undefined;
    return hash === undefined ? {} : { file: hash };
  },
});

/** A file of several pieces gets a thread on each core. */
async function packOnAllCores(content: Slices, write: (bytes: Uint8Array) => void, inBackground: boolean) {
  if (content.length <= PIECE_BYTES) return packFile(content, write, compressPiece);
  const pool = createPool<PieceTask, Uint8Array>(new URL("../../formats/piece-worker.cjs", import.meta.url));
  return packFile(content, write, (view) => {
    // A copy, because posting a view would send all of the memory behind it.
    const piece = new Uint8Array(view);
    return pool.run({ piece, inBackground }, [piece.buffer]);
  }).finally(pool.close);
}
