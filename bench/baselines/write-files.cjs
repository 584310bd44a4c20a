// Writes files of the sizes in a list of lines "SIZE PATH", on every core, and does nothing else.
const { mkdirSync, readFileSync, writeFileSync } = require("node:fs");
const { availableParallelism } = require("node:os");
const { dirname } = require("node:path");
const { isMainThread, Worker, workerData } = require("node:worker_threads");

const threads = availableParallelism();
const { list, share } = isMainThread ? { list: process.argv[2], share: 0 } : workerData;
for (let other = 1; isMainThread && other < threads; other++) {
  new Worker(__filename, { workerData: { list, share: other } });
}

const lines = readFileSync(list, "utf8").split("\n");
const mine = lines.slice((lines.length * share) / threads, (lines.length * (share + 1)) / threads);
const bytes = Buffer.alloc(
  mine.reduce((largest, line) => Math.max(largest, Number.parseInt(line, 10)), 0),
  1,
);
const folders = new Set();
for (const line of mine) {
  const path = line.slice(line.indexOf(" ") + 1);
  if (!folders.has(dirname(path))) mkdirSync(dirname(path), { recursive: true });
  folders.add(dirname(path));
  writeFileSync(path, bytes.subarray(0, Number.parseInt(line, 10)));
}
