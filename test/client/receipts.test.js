import assert from "node:assert/strict";
import { appendFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { readStamp } from "#client/files/stamp.js";
import { openReceipts } from "#client/get/receipts/receipts.js";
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
