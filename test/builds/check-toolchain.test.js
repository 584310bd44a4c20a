import assert from "node:assert/strict";
import { test } from "node:test";
import { checkToolchain } from "#client/lake/traces/olean-header.js";

const release = (version) => ({ name: `leanprover/lean4:v${version}`, version });
const nightly = { name: "leanprover/lean4-nightly:nightly-2025-03-01" };
const fork = { name: "someone/lean4:pr-release-12" };
const header = (version, githash = "a".repeat(40)) => ({ format: 2, version, githash });
const commitOnly = (start) => ({ format: 1, githash: start.padEnd(40, "0") });
const [SAME, OTHER, UNKNOWN] = [undefined, "other-toolchain", "toolchain-unknown"];

for (const [title, toolchain, olean, elanFolder, expected] of [
  ["the same release", release("4.24.0"), header("4.24.0"), undefined, SAME],
  ["another candidate", release("4.29.0-rc2"), header("4.29.0-rc1"), undefined, OTHER],
  ["a floating name at that commit", { name: "stable", githash: "a".repeat(40) }, header("4.24.0"), undefined, SAME],
  ["a floating name that moved", { name: "stable", githash: "b".repeat(40) }, header("4.24.0"), undefined, OTHER],
  ["the same nightly", nightly, header("4.18.0-nightly-2025-03-01"), undefined, SAME],
  ["the nightly before", nightly, header("4.18.0-nightly-2025-02-28"), undefined, OTHER],
  ["a fork, by its folder", fork, header("4.18.0-pre"), "someone--lean4---pr-release-12", SAME],
  ["another fork", fork, header("4.18.0-pre"), "someone--lean4---pr-release-11", OTHER],
  ["a fork that left no sign", fork, header("4.18.0-pre"), undefined, UNKNOWN],
  ["a release known by its commit", release("4.9.0"), commitOnly("8f9843a4a5fe"), undefined, SAME],
  ["an earlier release's commit", release("4.10.0"), commitOnly("8f9843a4a5fe"), undefined, OTHER],
  ["a candidate that may be that commit", release("4.7.0-rc2"), commitOnly("6fce8f7d5cd1"), undefined, UNKNOWN],
  ["a commit that is not known", release("4.8.0-rc1"), commitOnly("123"), undefined, UNKNOWN],
  ["a header older than the toolchain", release("4.24.0"), { format: 0 }, undefined, OTHER],
]) {
  test(`toolchain check of ${title}`, () => {
    assert.equal(checkToolchain(toolchain, olean, elanFolder)?.reason.code, expected);
  });
}
