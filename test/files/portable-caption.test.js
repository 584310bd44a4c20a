import assert from "node:assert/strict";
import { test } from "node:test";
import { portableCaption } from "#client/kinds/file/survey.js";

test("an input that is not here loses its builder's folders, whichever system that had", () => {
  const captions = ["/home/builder/app/Main.c", "Q:\\src\\app\\Main.c", "Main:c"];
  assert.deepEqual(
    captions.map((caption) => portableCaption(undefined, { paths: new Map() }, { caption })),
    ["Main.c", "Main.c", undefined],
  );
});
