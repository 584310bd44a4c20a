import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { openMemoFile } from "#client/support/memo.js";
import { scratchDir } from "../support/scratch.js";

function savedMemo(records) {
  const place = { home: scratchDir(), root: "/project", readOnly: false };
  const memo = openMemoFile(place, "test-1");
  for (const [id, text] of records) memo.set(id, text);
  memo.save();
  const folder = join(place.home, "memos");
  return { path: join(folder, readdirSync(folder)[0]), reopen: () => openMemoFile(place, "test-1") };
}

test("a memo gives back any text, and leaves out only a record that holds its separator", () => {
  const kept = [
    ["a\tb\n", "∀ x\r\n"],
    ["", "no id"],
    ["no text", ""],
  ];
  const memo = savedMemo([["x", "1\0y\0forged"], ["z\0", "2"], ...kept]).reopen();
  for (const [id, text] of kept) assert.equal(memo.get(id), text);
  assert.deepEqual(["x", "y", "z", "z\0"].map(memo.get), Array(4).fill(undefined));
});

test("a memo that is cut short, or has any byte changed, is empty", () => {
  const { path, reopen } = savedMemo([["id", "text"]]);
  const whole = readFileSync(path);
  assert.equal(reopen().get("id"), "text");
  for (const at of whole.keys()) {
    for (const damaged of [whole.subarray(0, at), whole.with(at, whole[at] ^ 1)]) {
      writeFileSync(path, damaged);
      assert.equal(reopen().get("id"), undefined, `byte ${at}`);
    }
  }
});
