// The SHA-256 of the rest, and then JSON: the form of the records, and of the local store's small files.
import { readFileSync } from "node:fs";
import { sha256 } from "../../protocol/digest.js";
import { attempt } from "../support/attempt.js";
import { removeFile, replaceFile } from "../support/files.js";

const CHECKSUM_LENGTH = 64;

/** Undefined if it is absent, unreadable or damaged. */
export function readCheckedJson<Value>(path: string): Value | undefined {
  return attempt(() => {
    const bytes = readFileSync(path);
    const body = bytes.subarray(CHECKSUM_LENGTH);
    return sha256(body) === bytes.toString("latin1", 0, CHECKSUM_LENGTH) ? JSON.parse(body.toString()) : undefined;
  });
}

export function printCheckedJson(value: unknown): Buffer {
  const body = Buffer.from(JSON.stringify(value));
  return Buffer.concat([Buffer.from(sha256(body)), body]);
}

/** Undefined removes the file. The store is only a cache, so what cannot be written is not kept. */
export function writeCheckedJson(path: string, value: unknown): void {
  attempt(() => (value === undefined ? removeFile(path) : replaceFile(path, printCheckedJson(value))));
}
