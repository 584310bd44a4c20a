import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { unpackArchive } from "#client/formats/archive.js";
import { describeFiles } from "#client/formats/archive-files.js";
import { encodeMember } from "#client/formats/encoded-member.js";
import { loadZstd } from "#client/formats/zstd.js";
import { assertSameFiles } from "../codec/assert-files.js";
import { damage, edits } from "../codec/damage.js";
import { sampleModule } from "../codec/sample-module.js";
import { compress, makeArchive, makeTar, plainArchive, plainMembers } from "./make-archive.js";

await loadZstd();
const files = sampleModule(1, { declarations: 3 });
const expected = describeFiles(files);
const [olean, ilean, c] = plainMembers(files);
const encoded = (contents) => ({ name: "outputs.v1", bytes: encodeMember(contents) });

const refuses = (archive, message, wanted = expected) =>
  assert.rejects(unpackArchive(archive, wanted), { code: "bad-archive", message });

test("the archives that these tests start from are sound", async () => {
  assertSameFiles(await unpackArchive(await plainArchive(files), expected), files);
  assertSameFiles(await unpackArchive(await makeArchive([encoded(files)]), expected), files);
});

const HOSTILE_MEMBERS = {
  "a name with ..": [[{ ...olean, name: "../module.olean" }, ilean, c], /named "\.\.\/module/],
  "a kind with ..": [[{ ...olean, name: "module.olean/../../x" }, ilean, c], /no \.olean file/],
  "an absolute name": [[{ ...olean, name: "/module.olean" }, ilean, c], /named "\/module/],
  "a folder hidden in the prefix": [[{ ...olean, name: `${"a".repeat(99)}/module.olean` }, ilean, c], /in a folder/],
  "a symbolic link": [[{ name: olean.name, type: "symlink", linkname: "/etc/passwd" }, ilean, c], /regular files/],
  "a hard link": [[ilean, c, { name: olean.name, type: "link", linkname: c.name }], /regular files/],
  "a folder": [[{ name: olean.name, type: "directory" }, ilean, c], /regular files/],
  "an extended header": [[{ ...c, pax: { path: "../x" } }], /regular files/],
  "a surplus member": [[ilean, c, ilean, c], /4 files, not 3/],
  "a member twice": [[ilean, c, c], /no \.olean file/],
  "a missing member": [[olean, ilean], /2 files, not 3/],
  "a member of another size": [[olean, ilean, { ...c, bytes: c.bytes.subarray(1) }], /no \.c file of/],
  "a member beside the encoded one": [[encoded(files), c], /named "outputs\.v1"/],
  "a surplus encoded file": [[encoded([...files, { kind: "bc", bytes: c.bytes }])], /4 files, not 3/],
  "an encoded file twice": [[encoded([files[0], files[2], files[2]])], /unexpected file \(c:/],
  "an encoded file with a path": [[encoded([{ ...files[0], kind: "../olean" }, ...files.slice(1)])], /list of files/],
};

for (const [what, [members, message]] of Object.entries(HOSTILE_MEMBERS)) {
  test(`an archive with ${what} yields nothing`, async () => refuses(await makeArchive(members), message));
}

test("a later release's encoding asks for an upgrade", async () => {
  const archive = await makeArchive([{ ...c, name: "outputs.v2" }]);
  await assert.rejects(unpackArchive(archive, expected), { code: "unknown-encoding", hint: /Upgrade/ });
});

test("a web page is not an archive", () => refuses(Buffer.from("<!doctype html><p>Sign in"), /not a zstd frame/));

test("a decompression bomb is refused, whatever size it states", async () => {
  await refuses(bomb(2 ** 31), /more than its files need/);
  await refuses(bomb(2 ** 31), /more than its files need/, [{ kind: "olean", size: 2 ** 31 }]);
  await refuses(bomb(undefined), /states its size/);
  await refuses(bomb(2048), /frame is damaged/);
  await refuses(Buffer.concat([await plainArchive(files), bomb(2 ** 31)]), /frame is damaged/);
});

test("a decompression bomb among the encoded streams is refused", async () => {
  const bytes = Buffer.concat([Buffer.from("olean:100000 0 0\n"), bomb(2 ** 31)]);
  const archive = await makeArchive([{ name: "outputs.v1", bytes }]);
  await refuses(archive, /more than its files need/, [{ kind: "olean", size: 100_000 }]);
});

test("damage at any layer gives a clear error or files of the expected sizes", async () => {
  const member = encoded(files);
  const [plainTar, encodedTar] = await Promise.all([makeTar([olean, ilean, c]), makeTar([member])]);
  const sound = await compress(encodedTar);
  const layers = [
    (changes) => damage(sound, changes),
    (changes) => compress(damage(encodedTar, changes)),
    (changes) => compress(Buffer.concat([damage(plainTar.subarray(0, 160), changes), plainTar.subarray(160)])),
    (changes) => makeArchive([{ ...member, bytes: damage(member.bytes, changes) }]),
  ];
  const property = fc.asyncProperty(fc.nat(layers.length - 1), edits, async (layer, changes) => {
    await unpackArchive(await layers[layer](changes), expected).then(
      (unpacked) => assert.deepEqual(describeFiles(unpacked), expected),
      (error) => assert.match(String(error.code ?? error.stack), /^(bad-archive|unknown-encoding)$/),
    );
    assertSameFiles(await unpackArchive(sound, expected), files);
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
});

/** A zstd frame of 2 GiB of zeros, in run-length blocks. */
function bomb(statedSize) {
  const header = Buffer.from([0x28, 0xb5, 0x2f, 0xfd, statedSize === undefined ? 0 : 0x80, 0x38]);
  const size = Buffer.from(new Uint32Array(statedSize === undefined ? [] : [statedSize]).buffer);
  const blocks = Buffer.alloc(4 * 2 ** 14, Buffer.from([0x02, 0x00, 0x10, 0x00]));
  blocks[blocks.length - 4] |= 1;
  return Buffer.concat([header, size, blocks]);
}
