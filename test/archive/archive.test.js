import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { PLAIN_LEVEL, packArchive, plainTar, unpackArchive } from "#client/formats/archive.js";
import { describeFiles } from "#client/formats/archive-files.js";
import { packLargeArchive } from "#client/formats/large-archive.js";
import { readTar } from "#client/formats/tar.js";
import { compressFrame, decompressFrame } from "#client/formats/zstd.js";
import { assertSameFiles } from "../codec/assert-files.js";
import { sampleModule } from "../codec/sample-module.js";
import { needs } from "../support/needs.js";
import { plainArchive } from "./make-archive.js";

const files = sampleModule(1, { parts: true });
const memberNames = (archive) => readTar(decompressFrame(archive, Number.POSITIVE_INFINITY)).map(({ name }) => name);

test("all of a module's files come back, in the order asked for", async () => {
  const archive = await packArchive(files);
  assert.deepEqual(memberNames(archive), ["outputs.v1"]);
  assertSameFiles(await unpackArchive(archive, describeFiles(files.toReversed())), files.toReversed());
});

test("equal files give one archive, whatever their order, the time, and what was packed before", async (context) => {
  const first = await packArchive(files);
  await packArchive(sampleModule(2, { declarations: 40 }));
  context.mock.timers.enable({ apis: ["Date"], now: 2e12 });
  assert.deepEqual(await packArchive(files.toReversed()), first);
});

test("an encoded archive is less than half of a plain one", async () => {
  assert.ok((await packArchive(files)).length < (await plainArchive(files)).length / 2);
});

test("empty files come back", async () => {
  const empty = files.map(({ kind }) => ({ kind, bytes: new Uint8Array() }));
  assertSameFiles(await unpackArchive(await packArchive(empty), describeFiles(empty)), empty);
});

test("files that the codec gives up on are stored plain", async () => {
  // One phrase of nothing but numbers takes more memory than the codec may use.
  const awkward = [{ kind: "c", bytes: Buffer.alloc(1 << 20, "0") }];
  const archive = await packArchive(awkward);
  assert.deepEqual(memberNames(archive), ["module.c"]);
  assertSameFiles(await unpackArchive(archive, describeFiles(awkward)), awkward);
});

test("a module too large for an archive is refused by name", async () => {
  await assert.rejects(packArchive([{ kind: "olean", bytes: new Uint8Array(800 << 20) }]), {
    code: "module-too-large",
  });
});

test("tar lists an archive, and finds no owner or time in it", needs({ tar: "tar", zstd: "zstd" }), async () => {
  const options = { input: await packArchive(files), encoding: "utf8", env: { ...process.env, TZ: "UTC" } };
  assert.match(execFileSync("tar", ["--zstd", "-tvf", "-"], options), /^-rw-r--r-- .*0.* 1970.* outputs\.v1\n$/);
});

test("packing in little memory gives the plain archive", async () => {
  const copies = files.toReversed().map(({ kind, bytes }) => ({ kind, bytes: new Uint8Array(bytes) }));
  const plain = compressFrame(await plainTar(files), PLAIN_LEVEL);
  assert.deepEqual(await packLargeArchive(copies), plain);
  assert.ok(copies.every(({ bytes }) => bytes.length === 0));
});
