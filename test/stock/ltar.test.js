import assert from "node:assert/strict";
import { test } from "node:test";
import { createLtarCheck } from "#server/stock/mathlib/ltar.js";
import { ltarParts, makeLtar } from "./support/ltar.js";

function problemOf(content) {
  const check = createLtarCheck();
  check.update(Buffer.from(content));
  return check.problem();
}

for (const version of [1, 2, 3, 4]) {
  test(`a version ${version} archive is complete only at the end of a member, however it arrives`, () => {
    const parts = ltarParts({ version });
    const archive = Buffer.concat(parts);
    const memberEnds = parts.map((_, index) => Buffer.concat(parts.slice(0, index + 1)).length).slice(1);
    const byteByByte = createLtarCheck();
    for (let length = 0; length <= archive.length; length++) {
      const expected = memberEnds.includes(length) ? undefined : "the archive is cut short";
      assert.equal(problemOf(archive.subarray(0, length)), expected, `${length} bytes at once`);
      assert.equal(byteByByte.problem(), expected, `${length} bytes one by one`);
      byteByByte.update(archive.subarray(length, length + 1));
    }
  });
}

test("a web page is not an archive", () => {
  assert.equal(problemOf("<html>Sign in to the network</html>"), "it is not a leantar archive");
});

test("what a later leantar may write passes", () => {
  assert.equal(problemOf("LTR5 and anything"), undefined);
  assert.equal(problemOf(Buffer.concat([makeLtar(), Buffer.from("\0A.new\0\x63anything")])), undefined);
});
