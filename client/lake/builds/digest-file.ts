import { createHash } from "node:crypto";
import { closeSync, openSync } from "node:fs";
import { readInto } from "../../files/read-range.js";
import { type Hash, hashPieces } from "./lake-hash.js";

/** Reads a file of `size` bytes once, in bounded memory, for both our digest and Lake's hash. */
export function digestFile(
  path: string,
  size: number,
  algorithm: "murmur" | "bytefold",
): { sha256: string; hash: Hash } {
  const digest = createHash("sha256");
  const file = openSync(path, "r");
  try {
    const hash = hashPieces(algorithm, size, (piece, offset) => {
      if (readInto(piece, file, offset) < piece.length) throw new Error(`${path} shrank while it was being read`);
      digest.update(piece);
    });
    return { sha256: digest.digest("hex"), hash };
  } finally {
    closeSync(file);
  }
}
