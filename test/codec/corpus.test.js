import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { describeFiles } from "#client/formats/archive-files.js";
import { decodeStreams, encodeStreams } from "#client/formats/codec/streams.js";
import { OUTPUT_KINDS } from "#client/lake/outputs.js";
import { assertSameFiles } from "./assert-files.js";

const corpus = process.env.LAKE_CACHE_CORPUS;
const skip = corpus ? false : "set LAKE_CACHE_CORPUS to a folder of built Lake projects";

test("every output file in the corpus comes back from the codec byte for byte", { skip }, (context) => {
  let count = 0;
  for (const [stem, kinds] of outputsByStem(corpus)) {
    const present = OUTPUT_KINDS.filter((kind) => kinds.has(kind));
    const files = present.map((kind) => ({ kind, bytes: readFileSync(`${stem}.${kind}`) }));
    assert.doesNotThrow(() => assertSameFiles(decodeStreams(encodeStreams(files), describeFiles(files)), files), stem);
    count += files.length;
  }
  assert.ok(count > 0, `${corpus} holds no outputs`);
  context.diagnostic(`${count} files`);
});

/** Whole modules or not, and whatever toolchain wrote them. */
function outputsByStem(folder) {
  const stems = new Map();
  for (const path of readdirSync(folder, { recursive: true })) {
    const kind = OUTPUT_KINDS.find((candidate) => path.endsWith(`.${candidate}`));
    if (kind === undefined) continue;
    const stem = join(folder, path.slice(0, -kind.length - 1));
    stems.set(stem, (stems.get(stem) ?? new Set()).add(kind));
  }
  return stems;
}
