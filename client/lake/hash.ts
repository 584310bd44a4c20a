// Lake's 64-bit hash. It tells what Lake would do; it is not cryptographic, and protects nothing.

import { createHash } from "node:crypto";
import { closeSync, openSync } from "node:fs";
import { assembly, NIL, toHex, window } from "../../protocol/lake-hash/load-assembly.js";
import { readInto } from "../support/files.js";

export { NIL, toHex };

/** Signed, as WebAssembly hands it over. */
export type Hash = bigint;

/** A {@link Hash} as 16 lowercase hex digits. */
export type HexHash = string;

type Algorithm = "murmur" | "bytefold";

const BYTEFOLD_SEED: Hash = 7n;

export const mix = assembly.mix;

export function fold(values: readonly Hash[]): Hash {
  let hash = NIL;
  for (const value of values) hash = mix(hash, value);
  return hash;
}

/** Hashes `size` bytes in bounded memory. `fill` must fill each piece that it is given with the bytes at `offset`. */
export function hashPieces(algorithm: Algorithm, size: number, fill: (piece: Buffer, offset: number) => void): Hash {
  const isMurmur = algorithm === "murmur";
  let state = isMurmur ? assembly.murmurStart(size) : BYTEFOLD_SEED;
  for (let offset = 0; offset < size; offset += window.length) {
    const length = Math.min(window.length, size - offset);
    fill(window.subarray(0, length), offset);
    state = isMurmur ? assembly.murmurPiece(state, length) : assembly.bytefoldPiece(state, length);
  }
  return isMurmur ? assembly.murmurEnd(state) : state;
}

export function murmur(data: string | Buffer): Hash {
  if (typeof data !== "string") return hashPieces("murmur", data.length, (piece, at) => data.copy(piece, 0, at));
  // One UTF-16 unit takes at most three bytes.
  if (data.length * 3 > window.length) return murmur(Buffer.from(data));
  const length = window.write(data);
  return assembly.murmurEnd(assembly.murmurPiece(assembly.murmurStart(length), length));
}

export function hashString(text: string | Buffer): Hash {
  return mix(NIL, murmur(text));
}

/** The hash that Lean keeps in a `Name`. */
export function hashName(parts: readonly string[]): Hash {
  return fold(parts.map(murmur));
}

export function fromHex(hex: HexHash): Hash {
  return BigInt.asIntN(64, BigInt(`0x${hex}`));
}

/** Our digest of a file, and Lake's hash. */
export interface FileDigests {
  sha256: string;
  hash: HexHash;
}

export function digestBytes(bytes: Uint8Array, algorithm: Algorithm): FileDigests {
  return digestPieces(algorithm, bytes.length, (piece, at) => piece.set(bytes.subarray(at, at + piece.length)));
}

/** Reads a file of `size` bytes once, in bounded memory. */
export function digestFile(path: string, size: number, algorithm: Algorithm): FileDigests {
  const file = openSync(path, "r");
  try {
    return digestPieces(algorithm, size, (piece, offset) => {
      if (readInto(piece, file, offset) < piece.length) throw new Error(`${path} shrank while it was being read`);
    });
  } finally {
    closeSync(file);
  }
}

function digestPieces(algorithm: Algorithm, size: number, fill: (piece: Buffer, offset: number) => void): FileDigests {
  const digest = createHash("sha256");
  const hash = hashPieces(algorithm, size, (piece, offset) => {
    fill(piece, offset);
    digest.update(piece);
  });
  return { sha256: digest.digest("hex"), hash: toHex(hash) };
}
