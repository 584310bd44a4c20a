// The SHA-256 of the rest, and then that rest: the form of the records, the memos and the local store's small files.
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync, writeSync } from "node:fs";
import { sha256 } from "../../protocol/digest.js";
import { attempt } from "./attempt.js";
import { removeFile, replaceFile } from "./files.js";

const CHECKSUM_LENGTH = 64;

/** Undefined if it is absent, unreadable or damaged. */
export function readCheckedText(path: string): string | undefined {
  return attempt(() => {
    const bytes = readFileSync(path);
    const body = bytes.subarray(CHECKSUM_LENGTH);
    return sha256(body) === bytes.toString("latin1", 0, CHECKSUM_LENGTH) ? body.toString() : undefined;
  });
}

/** The text comes in pieces, since a large one would be in memory several times over. */
export function writeCheckedText(path: string, pieces: Iterable<string>): void {
  replaceFile(path, (file) => {
    const hash = createHash("sha256");
    writeFileSync(file, Buffer.alloc(CHECKSUM_LENGTH));
    for (const piece of pieces) {
      const bytes = Buffer.from(piece);
      hash.update(bytes);
      writeFileSync(file, bytes);
    }
    writeSync(file, hash.digest("hex"), 0);
  });
}

export function readCheckedJson<Value>(path: string): Value | undefined {
  const text = readCheckedText(path);
  return text === undefined ? undefined : attempt(() => JSON.parse(text));
}

/** Undefined removes the file. The store is only a cache, so what cannot be written is not kept. */
export function writeCheckedJson(path: string, value: unknown): void {
  attempt(() => (value === undefined ? removeFile(path) : writeCheckedText(path, [JSON.stringify(value)])));
}
