// Lake believes the `.hash` file beside an output. Nothing here does: they are only checked.
import { readFileSync } from "node:fs";
import { type OutputKind, type OutputStems, outputPath } from "../lake/outputs.js";
import { isSettled, readStamp, type Stamp, sameStamp } from "../support/stamp.js";
import type { TraceFacts } from "./read-build.js";
import type { BuildRecord } from "./records.js";

/** The `.hash` files that are there, and that the record does not know to be right. */
export function uncheckedHashFiles({ files, hashFiles }: BuildRecord, stems: OutputStems) {
  return files.flatMap(({ kind }) => {
    const path = `${outputPath(stems, kind as OutputKind)}.hash`;
    const stamp = attempt(() => readStamp(path));
    return stamp === undefined || sameStamp(stamp, hashFiles?.[kind]) ? [] : { kind: kind as OutputKind, path, stamp };
  });
}

/** Returns the paths of those that are wrong, and the stamps of those that are newly found to be right. */
export function checkHashFiles(record: BuildRecord, facts: TraceFacts, stems: OutputStems) {
  const readAt = Date.now();
  const wrong: string[] = [];
  const right: [kind: string, Stamp][] = [];
  for (const { kind, path, stamp } of uncheckedHashFiles(record, stems)) {
    const hex = facts.hashes[kind] ?? "0";
    const expected = facts.spellsHex ? hex : BigInt(`0x${hex}`).toString();
    if (attempt(() => readFileSync(path, "utf8").trim()) !== expected) wrong.push(path);
    else if (isSettled(stamp, readAt)) right.push([kind, stamp]);
  }
  return { wrong, right };
}

/** Lake does without a `.hash` file that it cannot read. */
function attempt<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
