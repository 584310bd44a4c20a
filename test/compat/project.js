// A built project for both versions to carry. Real Lake builds and judges it, if there is one.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createMachine } from "../support/commands.js";
import { realLean, rebuiltBy, runLake } from "../support/real-lake.js";
import { copyProject, moduleFiles, writeProject } from "../support/stand-in-lake/index.js";
import { toolchainOf } from "../support/stand-in-lake/toolchain.js";

export const lake = realLean ? "real" : "stand-in";
export const MODULES = ["Demo.Base", "Demo.Top", "Far.X"];

export async function buildProject() {
  const lean = realLean || "4.29.0";
  const dir = writeProject({
    lean,
    modules: {
      "Demo.Base": { isModule: toolchainOf(lean).since(29) },
      "Demo.Top": { imports: ["Demo.Base", "Far.X"], body: "theorem later : Far.X.value < 3 := sorry" },
    },
    dependencies: [{ type: "git", name: "far", modules: { "Far.X": [] } }],
  });
  await runLake(createMachine({ lake }), dir, "build");
  const outputsIn = (root) =>
    MODULES.flatMap((name) => Object.values(moduleFiles(root, name).outputs).map((path) => readFileSync(path)));

  return {
    dir,
    async upload(machine, args = []) {
      const { uploaded, skipped } = await machine.json(dir, ["put", ...args]);
      assert.deepEqual([uploaded, skipped], [MODULES.length, []]);
    },
    /** Restores a checkout, whose files must be the original's and leave Lake nothing to compile. */
    async restore(machine, args = [], checkout = copyProject(dir)) {
      const { restored, missed } = await machine.json(checkout, ["get", "--strict", ...args]);
      assert.deepEqual([restored, missed], [MODULES.length, []]);
      assert.deepEqual(outputsIn(checkout), outputsIn(dir));
      assert.deepEqual(await rebuiltBy(machine, checkout, MODULES), []);
      return checkout;
    },
  };
}
