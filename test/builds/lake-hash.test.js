import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { buildId } from "#client/kinds/module/disk/read-build.js";
import { digestFile, fromHex, hashPieces, mix, murmur, toHex } from "#client/lake/hash.js";
import { identityHashes } from "#client/lake/traces/input-hashes.js";
import { scratchDir } from "../support/scratch.js";
import * as reference from "../support/stand-in-lake/hash.js";

const VECTORS = [
  ["", "89133354f2041b41", "0000000000000007"],
  ["a", "dce594566b8c31f5", "06bc2b8a32a97c35"],
  ["lakecach", "b9d900eb264d9244", "dcb9c0419f7ad414"],
  ["lake-cache", "8b172362aa40cb32", "4eb6218e107fa316"],
  ["∀ α", "d9f7ae52fc324c76", "9dcc484624590d97"],
  ["x\r\ny\r", "8ea223ee9e2c3e67", "81156e50bb1dcc23"],
];

test("the hashes have Lake's values", () => {
  for (const [text, murmurHex, bytefoldHex] of VECTORS) {
    const bytes = Buffer.from(text);
    assert.equal(toHex(murmur(text)), murmurHex);
    assert.equal(murmur(bytes), fromHex(murmurHex));
    assert.equal(toHex(hashPieces("bytefold", bytes.length, (piece) => bytes.copy(piece))), bytefoldHex);
  }
  assert.equal(toHex(mix(1n, 2n)), "e62129c84f35c59c");
  const [, name, packageId] = identityHashes({ parts: ["A", "B"], package: { declaredName: "demo" } });
  assert.deepEqual([toHex(name), toHex(packageId)], ["3b42378dd970d662", "839375037b18c4fd"]);
});

test("a file or text larger than the window hashes as a whole", () => {
  const path = join(scratchDir(), "large");
  for (const size of [256 * 1024, 256 * 1024 + 11]) {
    const bytes = Buffer.from(Uint8Array.from({ length: size }, (_, at) => (at * at + (at >> 9)) % 251));
    writeFileSync(path, bytes);
    const { sha256, hash } = digestFile(path, size, "murmur");
    assert.equal(sha256, createHash("sha256").update(bytes).digest("hex"));
    assert.equal(BigInt(`0x${hash}`), reference.murmur(bytes));
    const folded = bytes.reduce((state, byte) => reference.mix(state, BigInt(byte)), 7n);
    assert.equal(BigInt(`0x${digestFile(path, size, "bytefold").hash}`), folded);
    assert.throws(() => digestFile(path, size + 1, "murmur"), /shrank/);
  }
  const text = "∀".repeat(100_000);
  assert.equal(BigInt.asUintN(64, murmur(text)), reference.murmur(text));
});

test("a build's id follows its trace and the files that importers see, and nothing else", () => {
  const kinds = ["olean", "olean.server", "olean.private", "ir", "ir.sig", "ilean", "c", "bc"];
  const files = (changed) => kinds.map((kind) => ({ kind, size: 1, sha256: kind === changed ? "b" : "a" }));
  const id = buildId("1", files());
  assert.match(id, /^[0-9a-f]{32}$/);
  assert.equal(buildId("1", files().reverse()), id);
  assert.notEqual(buildId("2", files()), id);
  assert.deepEqual(
    kinds.filter((kind) => buildId("1", files(kind)) === id),
    ["ilean", "c", "bc"],
  );
});
