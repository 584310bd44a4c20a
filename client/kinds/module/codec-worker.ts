import { readFileSync } from "node:fs";
import { sha256 } from "../../../protocol/digest.js";
import { packArchive, unpackArchive } from "../../formats/archive.js";
import { type ArchiveFile, type OutputKind, totalSize } from "../../formats/archive-files.js";
import { MAX_ENCODED_BYTES } from "../../formats/encoded-member.js";
import { packLargeArchive } from "../../formats/large-archive.js";
import { digestBytes } from "../../lake/hash.js";
import type { OutputHashes } from "../../lake/traces/input-hashes.js";
import { lakeVersion } from "../../lake/versions.js";
import { leanVersionOf } from "../../store/blobs.js";
import { serveCodec } from "../../sync/serve-codec.js";
import { hashFileTexts } from "./disk/hash-files.js";

serveCodec({
  async pack({ files }, write) {
    const read: ArchiveFile[] = files.map(({ kind, source }) => ({
      kind,
      bytes: typeof source === "string" ? readFileSync(source) : source,
    }));
    if (read.some(({ bytes }, at) => sha256(bytes) !== files[at]?.sha256)) return undefined;
    const archive = totalSize(files) > MAX_ENCODED_BYTES ? await packLargeArchive(read) : await packArchive(read);
    write(archive);
    return sha256(archive);
  },

  async unpack(archive, { files }) {
    const outputs = await unpackArchive(archive.subarray(0, archive.length), files);
    const olean = outputs.find(({ kind }) => kind === "olean");
    const lean = olean === undefined ? "" : leanVersionOf(olean.bytes);
    const byteHashes: OutputHashes = {};
    for (const [at, { kind, bytes }] of outputs.entries()) {
      const { sha256, hash } = digestBytes(bytes, lakeVersion(lean).fileHash);
      if (sha256 !== files[at]?.sha256) return undefined;
      byteHashes[kind as OutputKind] = hash;
    }
    return { outputs, byteHashes, lean };
  },

  hashTexts: ({ traces }, { byteHashes, lean }) => hashFileTexts(byteHashes, traces.trace, lean),
});
