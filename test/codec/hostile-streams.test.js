import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import fc from "fast-check";
import { describeFiles } from "#client/formats/archive-files.js";
import { isTrap, view, withCodec } from "#client/formats/codec/instance.js";
import { decodeStreams, encodeStreams } from "#client/formats/codec/streams.js";
import { assertSameFiles } from "./assert-files.js";
import { damage, edits } from "./damage.js";
import { mix } from "./lean-objects.js";
import { sampleModule } from "./sample-module.js";

const samples = [
  sampleModule(1, { declarations: 3, parts: true }),
  sampleModule(2, { declarations: 3, version: 0, lastFieldFirst: true }),
  sampleModule(3).filter(({ kind }) => kind !== "olean"),
].map((files) => ({ files, streams: encodeStreams(files) }));
const sample = fc.nat(samples.length - 1);

/** Whether the streams were refused. Either way, the codec must then decode a sound module. */
function tryToDecode(streams, expected) {
  let refused = false;
  try {
    assert.deepEqual(describeFiles(decodeStreams(streams, expected)), expected);
  } catch (error) {
    if (!isTrap(error)) throw error;
    refused = true;
  }
  const [sound] = samples;
  assertSameFiles(decodeStreams(sound.streams, describeFiles(sound.files)), sound.files);
  return refused;
}

test("damaged streams are refused or give files of the expected sizes, and leave the codec sound", () => {
  const stream = fc.constantFrom("symbols", "bits", "literals");
  const property = fc.property(sample, stream, edits, (index, name, changes) => {
    const { files, streams } = samples[index];
    tryToDecode({ ...streams, [name]: damage(streams[name], changes) }, describeFiles(files));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test("random symbols are refused", () => {
  const property = fc.property(sample, fc.uint8Array({ size: "large" }), (index, symbols) => {
    const { files, streams } = samples[index];
    assert.ok(tryToDecode({ ...streams, symbols }, describeFiles(files)));
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});

test("streams are refused for any other size of any file", () => {
  for (const { files, streams } of samples) {
    for (const index of files.keys()) {
      for (const change of [-64, -8, -1, 1, 8, 1 << 20]) {
        const expected = describeFiles(files);
        expected[index].size += change;
        assert.ok(tryToDecode(streams, expected), `${expected[index].kind} with ${change} more bytes`);
      }
    }
  }
});

test("a stream with bytes to spare is refused", () => {
  const [{ files, streams }] = samples;
  for (const [name, bytes] of Object.entries(streams)) {
    assert.ok(tryToDecode({ ...streams, [name]: Buffer.concat([bytes, Buffer.alloc(4)]) }, describeFiles(files)), name);
  }
});

/** Decodes over memory that is full of `byte`. Undefined if the streams are refused. */
function decodeOver(byte, streams, expected) {
  const size = 1 << 20;
  withCodec(size, (codec) => view(codec, codec.reserve(size), size).fill(byte));
  try {
    return decodeStreams(streams, expected).map(({ bytes }) => Buffer.from(bytes));
  } catch (error) {
    if (!isTrap(error)) throw error;
  }
}

test("what damaged streams decode to does not depend on the module before", () => {
  const property = fc.property(sample, fc.constantFrom("bits", "literals"), edits, (index, name, changes) => {
    const { files, streams } = samples[index];
    const damaged = { ...streams, [name]: damage(streams[name], changes) };
    assert.deepEqual(decodeOver(0, damaged, describeFiles(files)), decodeOver(0x58, damaged, describeFiles(files)));
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});

test("an object that leads a hash formula out of the finished part comes back, whatever the memory holds", () => {
  const base = 0x10000n;
  const header = (tag, fields, size) => (BigInt(tag) << 56n) | (BigInt(fields) << 48n) | (BigInt(size) << 32n);
  const overstatedSize = [header(248, 255, 4096), 0n, 0n, header(2, 2, 32), base + 88n, 1n, mix(0n, 0n)];
  const constHash = mix(5n, mix(1723n, mix(7n, 0n))) & 0xffffffffn;
  const forwardPointer = [header(1, 2, 24), base + 4000n, 1n, header(4, 2, 32), 1n, base + 88n, constHash];
  for (const words of [overstatedSize, forwardPointer]) {
    const bytes = Buffer.alloc(8192);
    bytes.write("olean\x02");
    for (const [index, word] of [base, ...words].entries()) bytes.writeBigUInt64LE(word, 80 + 8 * index);
    const files = [{ kind: "olean", bytes }];
    assert.deepEqual(decodeOver(0x58, encodeStreams(files), describeFiles(files)), [bytes]);
  }
});

test("a machine that is out of memory is not taken for a damaged archive", () => {
  const script = `const { encodeStreams } = await import(${JSON.stringify(import.meta.resolve("#client/formats/codec/streams.js"))});
    try { encodeStreams([{ kind: "c", bytes: new Uint8Array(8e6) }]); } catch (error) { console.log(error.code); }`;
  const flags = ["--wasm-max-mem-pages=100", "--input-type=module"];
  assert.equal(execFileSync(process.execPath, [...flags, "-e", script], { encoding: "utf8" }).trim(), "out-of-memory");
});
