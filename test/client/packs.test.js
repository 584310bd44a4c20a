import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createPackWriter, findStoredArchives, MAX_LISTED, printList, readStoredArchive } from "#client/store/packs.js";
import { sha256 } from "#protocol/digest.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const archivesOf = (count, size = 10) => Array.from({ length: count }, (_, index) => Buffer.alloc(size, `${index} `));
const packsIn = (home) => readdirSync(join(home, "archives-1")).map((name) => join(home, "archives-1", name));

function store(home, archives, maxBytes) {
  const writer = createPackWriter(home, maxBytes);
  for (const bytes of archives) writer.add(sha256(bytes), bytes);
  writer.finish();
}

function readBack(home, archives) {
  const digests = archives.map(sha256);
  const found = findStoredArchives(home, digests);
  return digests.map((digest) => readStoredArchive(digest, found.get(digest)));
}

test("a new pack starts when one has too many archives, or too many bytes", () => {
  for (const archives of [archivesOf(MAX_LISTED + 1), archivesOf(3, 3_000_000)]) {
    const home = scratchDir();
    store(home, archives);
    assert.equal(packsIn(home).length, 2);
    assert.deepEqual(readBack(home, archives), archives);
  }
});

test("no more is stored than there is room for", () => {
  const [home, archives] = [scratchDir(), archivesOf(3)];
  store(home, archives, 25);
  assert.deepEqual(readBack(home, archives), [archives[0], archives[1], undefined]);
  assert.equal(packsIn(home).length, 2, "a small store has small packs");
});

test("a changed byte costs its own archive, or in the list the pack, and a cut costs the pack", () => {
  const [home, archives] = [scratchDir(), archivesOf(3)];
  store(home, archives);
  const [pack] = packsIn(home);
  const whole = readFileSync(pack);
  for (let at = 0; at < whole.length; at++) {
    writeFileSync(pack, whole.with(at, whole[at] ^ 0x80));
    const intact = archives.map((bytes, index) => (at >= 30 || Math.floor(at / 10) === index ? undefined : bytes));
    assert.deepEqual(readBack(home, archives), intact, `changed at ${at}`);
    writeFileSync(pack, whole.subarray(0, at));
    assert.deepEqual(readBack(home, archives), [undefined, undefined, undefined], `cut at ${at}`);
  }
});

test("a damaged copy does not hide a sound one, and only the pack that served counts as used", () => {
  const [shared, ...others] = archivesOf(3);
  for (const damagedIndex of [0, 1]) {
    const home = scratchDir();
    for (const other of others) store(home, [shared, other]);
    const packs = packsIn(home);
    writeFileSync(packs[damagedIndex], readFileSync(packs[damagedIndex]).fill(0, 0, 1));
    for (const pack of packs) utimesSync(pack, 1e9, 1e9);
    assert.deepEqual(readBack(home, [shared]), [shared]);
    const unused = packs.filter((pack) => statSync(pack).mtimeMs === 1e12);
    assert.deepEqual(unused, [packs[damagedIndex]]);
  }
});

test("a store that cannot be written keeps nothing, and fails nobody", () => {
  const [home, archives] = [scratchDir(), archivesOf(1)];
  writeFiles(home, { "archives-1": "in the way" });
  store(home, archives);
  assert.deepEqual(readBack(home, archives), [undefined]);
});

test("a pack that cannot be finished leaves no file, and does not stop the next", () => {
  const [home, [lost, kept]] = [scratchDir(), archivesOf(2)];
  const { name } = printList([{ digest: sha256(lost), size: lost.length }]);
  writeFiles(home, { [`archives-1/${name}/in-the-way`]: "" });
  const writer = createPackWriter(home);
  for (const bytes of [lost, kept]) {
    writer.add(sha256(bytes), bytes);
    writer.finish();
  }
  assert.deepEqual(readBack(home, [lost, kept]), [undefined, kept]);
  assert.equal(packsIn(home).length, 2);
});
