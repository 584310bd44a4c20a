import { buffer } from "node:stream/consumers";
import { pack } from "tar-stream";
import { compressFrame, loadZstd } from "#client/formats/zstd.js";

/** Each member is a tar-stream header, with its `bytes` if it has any. */
export function makeTar(members) {
  const tar = pack();
  for (const { bytes, ...header } of members) tar.entry({ mtime: new Date(0), ...header }, bytes);
  tar.finalize();
  return buffer(tar);
}

export async function compress(bytes) {
  await loadZstd();
  return compressFrame(bytes, 9);
}

export async function makeArchive(members) {
  return compress(await makeTar(members));
}

export function plainMembers(files) {
  return files.map(({ kind, bytes }) => ({ name: `module.${kind}`, bytes }));
}

export function plainArchive(files) {
  return makeArchive(plainMembers(files));
}
