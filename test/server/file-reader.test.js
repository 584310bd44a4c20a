import assert from "node:assert/strict";
import { existsSync, linkSync, readdirSync, readlinkSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createFileReader } from "#server/stores/embedded/file-reader.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const LINUX = { skip: !existsSync("/proc/self/fd") && "it counts open files in /proc" };
const PERIOD_MS = 10_000;

function setUp(t) {
  const dir = writeFiles(scratchDir(), { a: "first", b: "other" });
  t.mock.timers.enable({ apis: ["setTimeout"] });
  // Ahead, so that the files are no longer new.
  const now = Date.now;
  const clock = { ahead: 5000 };
  t.mock.method(Date, "now", () => now() + clock.ahead);
  const { readInto } = createFileReader(dir);
  const read = (name, target = Buffer.alloc(5)) => readInto(name, target) && target.toString();
  const openFiles = () =>
    readdirSync("/proc/self/fd")
      .map((descriptor) => `/proc/self/fd/${descriptor}`)
      .filter((link) => existsSync(link) && readlinkSync(link).startsWith(dir));
  function crowd() {
    for (let round = 0; round < 2000; round++) assert.deepEqual([read("a"), read("b")], ["first", "other"]);
  }
  return { dir, clock, read, openFiles, crowd };
}

test("files are kept open for as long as a crowd reads them", LINUX, (t) => {
  const { read, openFiles, crowd } = setUp(t);
  assert.deepEqual([read("a"), openFiles()], ["first", []]);
  crowd();
  assert.deepEqual([read("absent"), read("a", Buffer.alloc(6))], [false, false]);
  const whileCrowded = openFiles();
  assert.equal(whileCrowded.length, 2);
  t.mock.timers.tick(PERIOD_MS);
  assert.deepEqual(openFiles(), whileCrowded);
  t.mock.timers.tick(PERIOD_MS);
  assert.deepEqual(openFiles(), []);
});

test("a deleted file is let go within one period, even under a crowd or with another link", LINUX, (t) => {
  for (const isLinked of [false, true]) {
    const { dir, clock, read, crowd } = setUp(t);
    if (isLinked) {
      linkSync(join(dir, "a"), join(dir, "backup"));
      clock.ahead = 0;
    }
    crowd();
    rmSync(join(dir, "a"));
    t.mock.timers.tick(PERIOD_MS);
    assert.deepEqual([read("a"), read("b")], [false, "other"]);
    t.mock.reset();
  }
});
