// Real outputs, which a test can have without committing any: those of the toolchain's own library.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { packArchive, unpackArchive } from "#client/formats/archive.js";
import { describeFiles } from "#client/formats/archive-files.js";
import { OUTPUT_KINDS } from "#client/lake/outputs.js";
import { assertSameFiles } from "../codec/assert-files.js";
import { needsLean } from "../support/real-lake.js";

for (const name of ["Init/Core", "Init/Data/List/Lemmas", "Lean/Expr"]) {
  test(`${name} comes back byte for byte, from under a quarter of gzip's size`, needsLean(31), async () => {
    const stem = join(execFileSync("lean", ["--print-libdir"], { encoding: "utf8" }).trim(), name);
    const kinds = OUTPUT_KINDS.filter((kind) => existsSync(`${stem}.${kind}`));
    const files = kinds.map((kind) => ({ kind, bytes: readFileSync(`${stem}.${kind}`) }));
    const archive = await packArchive(files);
    assertSameFiles(await unpackArchive(archive, describeFiles(files)), files);
    // Only predicted hashes bring it this low, so this fails when Lean changes a formula or the layout.
    const ratio = archive.length / gzipSync(Buffer.concat(files.map(({ bytes }) => bytes))).length;
    assert.ok(ratio < 1 / 4, `${ratio} of gzip's size`);
  });
}
