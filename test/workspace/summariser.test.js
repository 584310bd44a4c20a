import assert from "node:assert/strict";
import { once } from "node:events";
import { join } from "node:path";
import { test } from "node:test";
import { MessageChannel, Worker } from "node:worker_threads";
import { createSummariser } from "#client/lake/sources/source-reader.js";
import { summariseFile } from "#client/lake/sources/source-summary.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const SOURCES = [
  (n) => `import Demo.«M ${n}»\r\ndef α := ${n}\r\n`,
  (n) => `module\npublic import Demo.M${n}\ndef text := include_str "∀${n}.txt"\n`,
  () => "\uFEFFimport Demo\n",
  () => "",
];

/** Sources of each kind in turn, and last a path with no file. */
function writeSources(count) {
  const files = Array.from({ length: count }, (_, n) => [`M${n}.lean`, SOURCES[n % SOURCES.length](n)]);
  const dir = writeFiles(scratchDir(), Object.fromEntries(files));
  return [...files.map(([name]) => join(dir, name)), join(dir, "Absent.lean")];
}

// The summariser ignores a helper that fails, so only this test would show one that never works.
test("a helper thread reads sources as the main thread does", async (t) => {
  const paths = writeSources(8);
  const { port1: port, port2: workerData } = new MessageChannel();
  const script = new URL(import.meta.resolve("#client/lake/sources/summarise-worker.cjs"));
  const worker = new Worker(script, { workerData, transferList: [workerData] });
  t.after(() => worker.terminate());
  port.postMessage([[7, paths]]);
  const [[place, json]] = await once(port, "message");
  assert.deepEqual([place, JSON.parse(json)], [7, paths.map(summariseFile)]);
});

test("with helpers, each of many sources gets its own result, in one task after another", () => {
  const paths = writeSources(1500);
  const summariser = createSummariser();
  for (const task of [paths, paths.toReversed()]) {
    const received = [];
    summariser.summarise(task, (index, result) => {
      // Gives the helpers a lead, so that they read some of the files.
      if (index === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
      received.push([index, result]);
    });
    received.sort(([a], [b]) => a - b);
    assert.deepEqual(received, [...task.map(summariseFile).entries()]);
  }
});
