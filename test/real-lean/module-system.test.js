import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { before, describe, test } from "node:test";
import { assertSameOutputs, namesIn, serverPerFile, uniqueProject } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, rebuiltBy, runLake } from "../support/real-lake.js";
import { copyProject, editModule, moduleFiles } from "../support/stand-in-lake/index.js";

const BASE = "public theorem base_pos : 0 < 2 := by decide\npublic def base : Nat := 2";
const MODULES = {
  "Demo.All": { imports: ["import all Demo.Base"], isModule: true },
  "Demo.Base": { isModule: true, body: BASE },
  "Demo.Legacy": ["Demo.Public"],
  "Demo.Meta": { imports: ["public meta import Demo.Base"], isModule: true },
  "Demo.OverPrivate": { imports: ["Demo.Private"], isModule: true },
  "Demo.OverPublic": { imports: ["Demo.Public"], isModule: true },
  "Demo.Private": { imports: ["Demo.Base"], isModule: true },
  "Demo.Public": { imports: ["public import Demo.Base"], isModule: true },
};
const ALL = Object.keys(MODULES);

const server = await serverPerFile();

describe("the module system, under real Lake", needsLean(27), () => {
  const builder = createMachine({ server, lake: "real" });
  // With no Lake to ask, every verdict is lake-cache's own.
  const withoutLake = createMachine({ server, lake: "none" });
  let original;

  before(async () => {
    original = uniqueProject({ lean: realLean, modules: MODULES, leanOptions: { autoImplicit: false } });
    await runLake(builder, original, "build");
    const { uploaded, skipped } = await withoutLake.json(original, ["put"]);
    assert.deepEqual([uploaded, skipped], [ALL.length, []]);
  });

  async function restoredCopy() {
    const copy = copyProject(original);
    assert.equal((await withoutLake.json(copy, ["get"])).restored, ALL.length);
    return copy;
  }

  test("Lake accepts every restored part, and compiles against them", async () => {
    const copy = await restoredCopy();
    assertSameOutputs(copy, original, ALL);
    await runLake(builder, copy, "build", "--no-build", "--rehash");
    editModule(copy, "Demo.Legacy", "theorem uses_base : 0 < 2 := base_pos\n#guard base == 2");
    assert.deepEqual(await rebuiltBy(builder, copy, ALL), ["Demo.Legacy"]);
  });

  for (const [change, from, to] of [
    ["a proof", "by decide", "Nat.succ_pos 1"],
    ["a definition's body", "Nat := 2", "Nat := 3"],
    ["a statement", "0 < 2", "0 < 3"],
  ]) {
    test(`after a change to ${change}, put takes what Lake would keep, and calls the rest out of date`, async () => {
      const copy = await restoredCopy();
      const { source } = moduleFiles(copy, "Demo.Base");
      writeFileSync(source, readFileSync(source, "utf8").replace(from, to));
      await runLake(builder, copy, "build", "+Demo.Base");
      const { skipped } = await withoutLake.json(copy, ["put"]);

      const rebuilt = await rebuiltBy(builder, copy, ALL);
      assert.ok(rebuilt.includes("Demo.All"));
      const aboveRebuilt = (name) => name === "Demo.OverPrivate" && rebuilt.includes("Demo.Private");
      const expected = ALL.filter((name) => rebuilt.includes(name) || aboveRebuilt(name));
      assert.deepEqual(namesIn(skipped), expected);
      for (const { module, code } of skipped) assert.match(code, /^import-(changed|stale)$/, module);
      assert.deepEqual((await withoutLake.json(copy, ["put"])).skipped, []);
    });
  }
});
