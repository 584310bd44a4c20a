// Caches hold archives like these, made from `sampleModule` in encoding 1. Never make them again.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { unpackArchive } from "#client/formats/archive.js";
import { VOCABULARY } from "#client/formats/codec/vocabulary.js";

const read = (name) => readFileSync(new URL(`golden/${name}`, import.meta.url));
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
const contents = JSON.parse(read("contents.json"));

for (const [name, expected] of Object.entries(contents.archives)) {
  test(`${name} still unpacks to the files it was made from`, async () => {
    const files = await unpackArchive(read(name), expected);
    assert.deepEqual(
      files.map(({ kind, bytes }) => ({ kind, size: bytes.length, sha256: sha256(bytes) })),
      expected,
    );
  });
}

test("the vocabulary of encoding 1 is unchanged", () => {
  assert.equal(sha256(VOCABULARY), contents.vocabulary);
});
