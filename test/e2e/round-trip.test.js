// The main job, judged by the stand-in for Lake, and by the real `lake` when there is one.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { createMachine } from "../support/commands.js";
import { realLean, rebuiltBy, runLake } from "../support/real-lake.js";
import { scratchDir } from "../support/scratch.js";
import { copyProject, editModule } from "../support/stand-in-lake/index.js";
import { toolchainOf } from "../support/stand-in-lake/toolchain.js";
import { assertSameOutputs, namesIn, serverPerFile, uniqueProject } from "./fixtures.js";

const server = await serverPerFile();
const lakes = [
  ...["4.2.0", "4.12.0", "4.20.0", "4.24.0", "4.29.0"].map((lean) => ["stand-in", lean]),
  ...(realLean ? [["real", realLean]] : []),
];
const ALL = ["Demo.Alone", "Demo.Base", "Demo.Middle", "Demo.Top", "Far.X", "Near.Y"];

for (const [lake, lean] of lakes) {
  test(`Lean ${lean}, ${lake} Lake: a build goes up from one checkout and comes down in another`, async () => {
    const [builder, reader] = [createMachine({ server, lake }), createMachine({ server, lake })];
    const original = uniqueProject(describeProject(lean));
    await runLake(builder, original, "build");
    const sent = await builder.json(original, ["put"]);
    assert.deepEqual([sent.uploaded, sent.skipped], [ALL.length, []]);

    const copy = copyProject(original, join(scratchDir(), "another place"));
    const hitsBefore = await server.lookups("hit");
    const { restored, upToDate, unconfirmed, missed } = await reader.json(copy, ["get"]);
    assert.deepEqual([restored, upToDate, unconfirmed, missed], [ALL.length, 0, 0, []]);
    assert.equal((await server.lookups("hit")) - hitsBefore, ALL.length);
    assertSameOutputs(copy, original, ALL);
    assert.deepEqual(await rebuiltBy(reader, copy, ALL), []);
    const tracesHoldWarnings = toolchainOf(lean).since(9);
    if (tracesHoldWarnings) assert.match(await runLake(reader, copy, "build"), /sorry/, "warnings are replayed");

    const edited = copyProject(original);
    editModule(edited, "Demo.Middle", "def more : Nat := 2");
    const afterEdit = await reader.json(edited, ["get"]);
    assert.deepEqual([namesIn(afterEdit.missed), afterEdit.modules.unconfirmed], [["Demo.Middle"], ["Demo.Top"]]);
    assert.deepEqual(await rebuiltBy(reader, edited, ALL), ["Demo.Middle", "Demo.Top"]);
    const resent = await reader.json(edited, ["put"]);
    assert.deepEqual([resent.uploaded, resent.present], [2, ALL.length - 2]);
  });
}

function describeProject(lean) {
  return {
    lean,
    modules: {
      "Demo.Base": { imports: ["Far.X", "Near.Y"], body: "def base : Nat := Far.X.value + Near.Y.value" },
      "Demo.Middle": { imports: ["Demo.Base"], body: "theorem base_eq : base = 2 := rfl" },
      "Demo.Top": { imports: ["Demo.Middle"], body: "theorem later : base < 3 := sorry" },
      "Demo.Alone": [],
    },
    dependencies: [
      { type: "git", name: "far", modules: { "Far.X": [] } },
      { type: "path", name: "near", modules: { "Near.Y": [] } },
    ],
  };
}
