import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { createMachine, startProgram } from "../support/commands.js";
import { needsLean } from "../support/real-lake.js";

/** Returns what it printed. */
async function runDemo(lake) {
  const demo = fileURLToPath(new URL("../../examples/demo.js", import.meta.url));
  const { env } = createMachine({ lake });
  const { status, stdout, stderr } = await startProgram([process.execPath, demo], { env }).done;
  assert.equal(status, 0, stdout + stderr);
  return stdout;
}

const builtAfterEdit = (output) => [...output.split("\n3. ")[1].matchAll(/Built (\S+)/g)].map(([, name]) => name);

test("without Lake, the demo says that it uses the stand-in, and shows a round trip", async () => {
  const output = await runDemo("none");
  assert.match(output, /^There is no `lake` on PATH, so this demo uses a stand-in/);
  assert.deepEqual(builtAfterEdit(output), ["Sums.Odd", "Sums"]);
});

test("with Lake, the demo shows a round trip on whichever Lean that runs", needsLean(24), async () => {
  const output = await runDemo("real");
  assert.match(output, /^This demo uses the Lake on your PATH/);
  assert.deepEqual(builtAfterEdit(output), ["Sums.Odd", "Sums"]);
});
