// A small file of the local store: the SHA-256 of the rest, and then JSON. The store is only a cache, so what is
// damaged is absent, and what cannot be written is not kept.
import { readFileSync } from "node:fs";
import { sha256 } from "../../protocol/digest.js";
import { removeFile, replaceFile } from "../support/files.js";

const CHECKSUM_LENGTH = 64;

export function readCheckedJson<Value>(path: string): Value | undefined {
  try {
    const bytes = readFileSync(path);
    const body = bytes.subarray(CHECKSUM_LENGTH);
    return sha256(body) === bytes.toString("latin1", 0, CHECKSUM_LENGTH) ? JSON.parse(body.toString()) : undefined;
  } catch {
    return undefined;
  }
}

/** Undefined removes the file. */
export function writeCheckedJson(path: string, value: unknown): void {
  try {
    const body = JSON.stringify(value);
    if (value === undefined) removeFile(path);
    else replaceFile(path, sha256(body) + body);
  } catch {
    // The store is full or read-only.
  }
}
