// Lake believes the `.hash` file beside an output, and without one reads the whole output. Nothing here believes
// them: they are written from the bytes, and checked against the bytes.

import { readFileSync } from "node:fs";
import type { HexHash } from "../../../lake/hash.js";
import { type OutputStems, outputPath } from "../../../lake/outputs.js";
import { compareWithTrace, type TraceFacts } from "../../../lake/traces/facts.js";
import type { OutputHashes } from "../../../lake/traces/input-hashes.js";
import { listedHash, parseTrace } from "../../../lake/traces/trace.js";
import { lakeVersion } from "../../../lake/versions.js";
import type { BuildRecord } from "../../../model/record.js";
import { attempt } from "../../../support/attempt.js";
import { isSettled, readStamp, type Stamp, sameStamp } from "../../../support/stamp.js";

/** The `.hash` files that are there, and that the record does not know to be right. */
export function uncheckedHashFiles({ files, hashFiles }: BuildRecord, stems: OutputStems) {
  return files.flatMap(({ kind }) => {
    const path = `${outputPath(stems, kind)}.hash`;
    // Lake does without one that it cannot read.
    const stamp = attempt(() => readStamp(path));
    return stamp === undefined || sameStamp(stamp, hashFiles?.[kind]) ? [] : { kind: kind, path, stamp };
  });
}

/** Returns the paths of those that are wrong, and the stamps of those that are newly found to be right. */
export function checkHashFiles(record: BuildRecord, facts: TraceFacts, stems: OutputStems) {
  const readAt = Date.now();
  const wrong: string[] = [];
  const right: [kind: string, Stamp][] = [];
  for (const { kind, path, stamp } of uncheckedHashFiles(record, stems)) {
    const expected = spell(facts.hashes[kind] ?? "0", facts.spellsHex);
    if (attempt(() => readFileSync(path, "utf8").trim()) !== expected) wrong.push(path);
    else if (isSettled(stamp, readAt)) right.push([kind, stamp]);
  }
  return { wrong, right };
}

/**
 * By kind, what Lake would write beside these outputs of the version `lean`. A wrong one would have importers rebuilt,
 * so there are none unless the trace has the same hashes, or the way in which that release hashes is known.
 */
export function hashFileTexts(byteHashes: OutputHashes, traceText: string | undefined, lean: string): OutputHashes {
  const [trace, version] = [parseTrace(traceText ?? "", { withInputs: false }), lakeVersion(lean)];
  if (trace === undefined) return {};
  const { hashes, spellsHex, fault } = compareWithTrace(byteHashes, trace, version);
  if (fault?.state === "stale") return {};
  const isKnown = version.isKnown && version.isFileHashExact && /^[\d.]+(-rc\d+)?$/.test(lean);
  const sure = Object.entries(hashes).filter(([kind]) => isKnown || listedHash(trace, kind) !== undefined);
  return Object.fromEntries(sure.map(([kind, hash]) => [kind, spell(hash, spellsHex)]));
}

const spell = (hash: HexHash, inHex: boolean) => (inHex ? hash : BigInt(`0x${hash}`).toString());
