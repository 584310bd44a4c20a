import assert from "node:assert/strict";
import { appendFileSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { printReceipt } from "#client/checkout/receipt-text.js";
import { checkAhead, openReceipts } from "#client/checkout/receipts.js";
import { readStamp } from "#client/support/stamp.js";
import { waitUntil } from "../support/daemon.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

test("a receipt lapses with its key, a changed output or a new .hash file, and is not written for a young file", () => {
  const root = scratchDir();
  const place = { home: scratchDir(), root, readOnly: false };
  const names = ["Kept", "Changed", "Hashed", "Young"];
  const modules = names.map((name) => ({ name, parts: [name], package: { name: "demo", libDir: root, irDir: root } }));
  const writing = openReceipts(place);
  for (const module of modules) {
    const file = `${module.name}.olean`;
    const stamps = { olean: readStamp(`${writeFiles(root, { [file]: "bytes" })}/${file}`) };
    const takenAfter = stamps.olean[1] + (module.name === "Young" ? 1 : 60_000);
    writing.record(module, "key", { build: "build", importBuilds: [null] }, stamps, takenAfter);
  }
  writing.save();
  appendFileSync(`${root}/Changed.olean`, "more");
  writeFileSync(`${root}/Hashed.olean.hash`, "0");

  const receipts = openReceipts(place);
  const kept = { build: "build", importBuilds: [null], inPlace: true };
  assert.deepEqual(
    modules.map((module) => receipts.find(module, "key")),
    [kept, undefined, undefined, undefined],
  );
  assert.equal(receipts.find(modules[0], "another key"), undefined);
});

const twoCores = { skip: availableParallelism() === 1 && "one core runs no second thread" };

test("the thread that checks many receipts vouches for untouched files alone", twoCores, async (t) => {
  const names = Array.from({ length: 1000 }, (_, n) => `M${n}`);
  const root = writeFiles(scratchDir(), Object.fromEntries(names.map((name) => [`${name}.olean`, "bytes"])));
  const stems = names.map((name) => join(root, name));
  const receiptOf = (stem) => {
    const stamps = { olean: readStamp(`${stem}.olean`) };
    return printReceipt({ lib: stem, ir: stem }, "key", { build: "build", importBuilds: [] }, stamps, Infinity);
  };
  const receipts = new Map(stems.map((stem) => [stem, receiptOf(stem)]));
  appendFileSync(`${stems[1]}.olean`, "more");
  writeFileSync(`${stems[500]}.olean.hash`, "0");
  rmSync(`${stems[999]}.olean`);

  const ahead = checkAhead(receipts);
  t.after(ahead.stop);
  // It reaches the first one last.
  await waitUntil("the thread is through", () => ahead.foundUntouched(stems[0]));
  assert.deepEqual(
    names.filter((_, n) => !ahead.foundUntouched(stems[n])),
    ["M1", "M500", "M999"],
  );
});
