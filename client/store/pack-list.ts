// A pack holds archives back to back, then a list of their digests and sizes, then how many there are.
// Its name is the list's SHA-256.
import { closeSync, fstatSync, openSync } from "node:fs";
import { sha256 } from "../../protocol/digest.js";
import { readInto } from "../files/read-range.js";

export interface Listed {
  digest: string;
  size: number;
}

const DIGEST_BYTES = 32;
const NUMBER_BYTES = 4;
const ROW_BYTES = DIGEST_BYTES + NUMBER_BYTES;
/** No pack lists more, so that a damaged count cannot ask for much memory. */
export const MAX_LISTED = 4096;

/** What ends a pack of these archives, and the pack's name. */
export function printList(archives: Listed[]): { bytes: Buffer; name: string } {
  const bytes = Buffer.alloc(archives.length * ROW_BYTES + NUMBER_BYTES);
  for (const [row, { digest, size }] of archives.entries()) {
    bytes.write(digest, row * ROW_BYTES, "hex");
    bytes.writeUInt32BE(size, row * ROW_BYTES + DIGEST_BYTES);
  }
  bytes.writeUInt32BE(archives.length, archives.length * ROW_BYTES);
  return { bytes, name: sha256(bytes) };
}

/** Empty if the list is damaged. */
export function readList(path: string): Listed[] {
  const file = openSync(path, "r");
  try {
    const { size } = fstatSync(file);
    const readEnd = (length: number) => {
      const bytes = Buffer.alloc(length);
      return bytes.subarray(0, readInto(bytes, file, size - length));
    };
    const count = size < NUMBER_BYTES ? 0 : readEnd(NUMBER_BYTES).readUInt32BE();
    const length = count * ROW_BYTES + NUMBER_BYTES;
    if (count > MAX_LISTED || length > size) return [];
    const bytes = readEnd(length);
    if (!path.endsWith(sha256(bytes))) return [];
    return Array.from({ length: count }, (_, row) => ({
      digest: bytes.toString("hex", row * ROW_BYTES, row * ROW_BYTES + DIGEST_BYTES),
      size: bytes.readUInt32BE(row * ROW_BYTES + DIGEST_BYTES),
    }));
  } finally {
    closeSync(file);
  }
}
