import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createInstaller } from "#client/checkout/install.js";
import { isTemporaryName } from "#client/support/files.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const contents = (dir) =>
  Object.fromEntries(readdirSync(dir).map((name) => [name, readFileSync(join(dir, name), "utf8")]));

function draftIn(installer, dir, name, { kinds = ["olean"], isRepeat = false } = {}) {
  const stems = { lib: join(dir, name), ir: join(dir, name) };
  const outputs = kinds.map((kind) => ({ kind, bytes: Buffer.from(`new ${name}`) }));
  return installer.draft({ stems, traces: { trace: `trace of ${name}` }, isRepeat }, outputs);
}

test("a draft leaves the old build as it is, and its commit leaves nothing of it", () => {
  const old = { "A.olean": "old", "A.olean.hash": "1", "A.olean.private": "old", "A.trace": "old" };
  const dir = writeFiles(scratchDir(), old);
  const installer = createInstaller();
  const drafts = ["A", "B"].map((name) => draftIn(installer, dir, name));
  const atFinalNames = Object.entries(contents(dir)).filter(([name]) => !isTemporaryName(name));
  assert.deepEqual(Object.fromEntries(atFinalNames), old);
  for (const draft of drafts) installer.commit(draft);
  assert.deepEqual(contents(dir), {
    "A.olean": "new A",
    "A.trace": "trace of A",
    "B.olean": "new B",
    "B.trace": "trace of B",
  });
});

test("a commit that fails leaves no temporary file and no trace, and spares the other drafts", () => {
  const dir = writeFiles(scratchDir(), { "A.olean/in the way": "", "A.trace": "old" });
  const installer = createInstaller();
  const [blocked, other] = ["A", "B"].map((name) => draftIn(installer, dir, name));
  assert.throws(() => installer.commit(blocked), /A\.olean/);
  installer.commit(other);
  assert.deepEqual(readdirSync(dir).sort(), ["A.olean", "B.olean", "B.trace"]);
});

test("a module that is written twice keeps nothing of the first time", () => {
  const [dir, installer] = [scratchDir(), createInstaller()];
  installer.commit(draftIn(installer, dir, "A", { kinds: ["olean", "bc"] }));
  installer.commit(draftIn(installer, dir, "A", { isRepeat: true }));
  assert.deepEqual(readdirSync(dir).sort(), ["A.olean", "A.trace"]);
});
