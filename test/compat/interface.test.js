// Programs that were written against a release keep working: today's version has every name in `names/`.
// A line may leave those files only with an upgrade step in the changelog.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startProgram } from "../support/commands.js";
import { assertNoneLost } from "./compare.js";
import { releasedNames, SURFACES } from "./names.js";
import { today } from "./versions.js";

for (const [surface, find] of Object.entries(SURFACES)) {
  test(`every released name in names/${surface}.txt is still offered`, async (t) => {
    assertNoneLost(releasedNames(surface), await find(today, t), "names");
  });
}

test("the package's types still fit the released ones", async () => {
  const flags = ["--ignoreConfig", "--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext", "--types", "node"];
  const command = [process.execPath, "node_modules/typescript/bin/tsc", ...flags, "test/compat/names/types.mts"];
  const { status, stdout, stderr } = await startProgram(command, { cwd: today.root }).done;
  assert.equal(status, 0, stdout + stderr);
});
