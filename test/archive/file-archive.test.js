import assert from "node:assert/strict";
import { createCipheriv } from "node:crypto";
import { test } from "node:test";
import { compressPiece, PIECE_BYTES, packFile, unpackFile } from "#client/formats/file-archive.js";
import { createPool } from "#client/support/pool.js";
import { sha256 } from "#protocol/digest.js";

async function collect(work) {
  const parts = [];
  const digests = await work((bytes) => parts.push(Buffer.from(bytes)));
  return { bytes: Buffer.concat(parts), digests };
}
const pack = (file, compress = compressPiece) => collect((write) => packFile(file, write, compress));
const unpack = (archive, size) => collect((write) => unpackFile(archive, { size }, write));

test("a file of several pieces, one of which does not compress, comes back whole through the threads", async (t) => {
  const pool = createPool(new URL(import.meta.resolve("#client/formats/piece-worker.cjs")));
  t.after(() => pool.close());
  const compress = (piece) => pool.run({ piece: new Uint8Array(piece) });
  const noise = createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(PIECE_BYTES));
  const file = Buffer.concat([noise, Buffer.alloc(9 * PIECE_BYTES + 1, "lean")]);
  const packed = await pack(file, compress);
  const unpacked = await unpack(packed.bytes, file.length);
  assert.ok(unpacked.bytes.equals(file));
  assert.deepEqual(packed.digests, { file: sha256(file), archive: sha256(packed.bytes) });
  assert.equal(unpacked.digests, sha256(file));
});

test("an archive in the first format opens", async () => {
  const archive = Buffer.from("502a4d18040000000e00000028b52ffd200529000068656c6c6f", "hex");
  assert.equal((await unpack(archive, 5)).bytes.toString(), "hello");
});

test("an archive that is cut short, too long, or of another size is refused", async () => {
  const { bytes } = await pack(Buffer.from("hello"));
  const cases = [
    [bytes.subarray(0, -1), 5],
    [Buffer.concat([bytes, bytes]), 5],
    [bytes.subarray(12), 5],
    [bytes, 4],
    [bytes, 6],
  ];
  for (const [archive, size] of cases) await assert.rejects(unpack(archive, size), { code: "bad-archive" });
});
