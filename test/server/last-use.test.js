import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { createLastUse } from "#server/cache/last-use.js";
import { openLmdbIndex } from "#server/stores/embedded/lmdb-index.js";
import { scratchDir } from "../support/scratch.js";

/** Its first write takes a while to reach the index. */
function slowToStart(t) {
  const index = openLmdbIndex(scratchDir());
  t.after(index.close);
  const { write } = index;
  const hasBegun = new Promise((begin) => {
    index.write = async (...args) => {
      index.write = write;
      begin();
      await sleep(300);
      return write(...args);
    };
  });
  return { lastUse: createLastUse(index), hasBegun };
}

test("a flush ends only once every earlier use can be read, even one that another flush has taken", async (t) => {
  const { lastUse, hasBegun } = slowToStart(t);
  lastUse.note("a", ["trusted/early"]);
  const periodic = lastUse.flush();
  await hasBegun;
  await lastUse.flush();
  const [usedAt] = await lastUse.read("a", ["trusted/early"]);
  await periodic;
  assert.ok(usedAt > 0);
});

test("a use that is noted between overlapping flushes is not lost", async (t) => {
  const { lastUse, hasBegun } = slowToStart(t);
  for (const cache of ["a", "b"]) lastUse.note(cache, ["trusted/early"]);
  const periodic = lastUse.flush();
  await hasBegun;
  const beforeEviction = lastUse.flush();
  lastUse.note("b", ["trusted/late"]);
  await Promise.all([periodic, beforeEviction]);
  await lastUse.flush();
  assert.ok((await lastUse.read("b", ["trusted/late"]))[0] > 0);
});
