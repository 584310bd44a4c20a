import assert from "node:assert/strict";
import { test } from "node:test";
import { formatDuration, formatSize, parseDuration, parseSize } from "#protocol/quantities.js";

test("sizes are read as people type them", () => {
  assert.deepEqual(["0", "512", "10k", "1.5 GB", " 2gib\r\n"].map(parseSize), [0, 512, 10_000, 1.5e9, 2 ** 31]);
  for (const text of ["", "GB", "-1", "1,5GB", "1e9", "5 XB", "99999999TB"])
    assert.equal(parseSize(text), undefined, text);
  assert.deepEqual([0, 999, 999_600, 12_340_000].map(formatSize), ["0 B", "999 B", "1.0 MB", "12.3 MB"]);
});

test("durations are read as people type them", () => {
  assert.deepEqual(["45", "0.5s", "15m", "12H", "2 w"].map(parseDuration), [45, 0.5, 900, 43_200, 1_209_600]);
  assert.deepEqual(["1.1d", "0.7d", "0.0001s"].map(parseDuration), [95_040, 60_480, 0.0001]);
  for (const text of ["", "1h30m", "3 months", "-1d"]) assert.equal(parseDuration(text), undefined, text);
  assert.deepEqual([90, 7200, 1_209_600].map(formatDuration), ["90s", "2h", "14d"]);
});
