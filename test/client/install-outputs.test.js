import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createInstaller } from "#client/checkout/install.js";
import { MODULE } from "#client/kinds/module/target.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const contents = (dir) =>
  Object.fromEntries(readdirSync(dir).map((name) => [name, readFileSync(join(dir, name), "utf8")]));

function installIn(installer, dir, name, { kinds = ["olean"], isRepeat = false, bytes = `new ${name}` } = {}) {
  const layout = MODULE.layoutOf({ package: { libDir: dir, irDir: dir }, parts: [name] });
  const outputs = kinds.map((kind) => ({ kind, bytes: typeof bytes === "string" ? Buffer.from(bytes) : bytes }));
  return installer.install({ layout, traces: { trace: `trace of ${name}` }, isRepeat }, outputs);
}

test("a write that fails leaves the old build as it is, and one that succeeds leaves nothing of it", () => {
  const old = { "A.olean": "old", "A.olean.hash": "1", "A.olean.private": "old", "A.trace": "old" };
  const dir = writeFiles(scratchDir(), old);
  const installer = createInstaller();
  assert.throws(() => installIn(installer, dir, "A", { bytes: { length: 1 } }), { code: "ERR_INVALID_ARG_TYPE" });
  assert.deepEqual(contents(dir), old);
  installIn(installer, dir, "A");
  assert.deepEqual(contents(dir), { "A.olean": "new A", "A.trace": "trace of A" });
});

test("a swap that fails leaves no temporary file and no trace", () => {
  const dir = writeFiles(scratchDir(), { "A.olean/in the way": "", "A.trace": "old" });
  assert.throws(() => installIn(createInstaller(), dir, "A"), /A\.olean/);
  assert.deepEqual(readdirSync(dir), ["A.olean"]);
});

test("a module that is written twice keeps nothing of the first time", () => {
  const [dir, installer] = [scratchDir(), createInstaller()];
  installIn(installer, dir, "A", { kinds: ["olean", "bc"] });
  installIn(installer, dir, "A", { isRepeat: true });
  assert.deepEqual(readdirSync(dir).sort(), ["A.olean", "A.trace"]);
});
