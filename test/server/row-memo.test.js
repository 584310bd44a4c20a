import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { test } from "node:test";
import { createRowMemo } from "#server/cache/row-memo.js";

function setUp(maxBytes) {
  const commits = { a: 1, b: 1 };
  const events = new EventEmitter();
  const ledger = { partition: (cache) => ({ lastCommit: async () => commits[cache] }) };
  return { commits, events, memo: createRowMemo({ ledger, events }, maxBytes) };
}

test("a row answers only for its own cache, scope and commit, even if it is set late", async () => {
  const { commits, events, memo } = setUp(10_000);
  const early = await memo("a", "pr-1");
  early.set("row", "old", 1);
  const seen = async (cache, scope) => (await memo(cache, scope)).get("row");
  assert.deepEqual(
    [await seen("a", "pr-1"), await seen("a", "trusted"), await seen("b", "pr-1")],
    ["old", undefined, undefined],
  );

  commits.a++;
  const later = await memo("a", "pr-1");
  early.set("row", "old", 1);
  assert.equal(later.get("row"), undefined);
  later.set("row", "new", 1);
  events.emit("rebuild", { partition: "a" });
  assert.equal(await seen("a", "pr-1"), undefined);
});

test("a full memo takes no more, until a commit or a minute makes room", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const { commits, memo } = setUp(10_000);
  async function keeps(cache) {
    (await memo(cache, "trusted")).set("row", "value", 6000);
    return (await memo(cache, "trusted")).get("row") === "value";
  }
  assert.deepEqual([await keeps("a"), await keeps("b")], [true, false]);
  commits.a++;
  await memo("a", "trusted");
  assert.deepEqual([await keeps("b"), await keeps("a")], [true, false]);
  t.mock.timers.tick(60_000);
  assert.equal(await keeps("a"), true);
});
