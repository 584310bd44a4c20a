// Reads version 1 of the records. It spelt a verdict as a special value of `untraced`, and gave no origin to what this
// client had not installed.

import type { Package } from "../lake/workspace.js";
import type { Origin } from "../model/origin.js";
import type { BuildRecord, Provenance, Verdict } from "../model/record.js";
import { type Target, targetId } from "../model/target.js";
import { type Origin1, upgradeOrigin } from "../store/builds-1.js";
import { type MemoPlace, openJsonMemo } from "../support/memo.js";
import type { Stamp } from "../support/stamp.js";
import { type Evidence, originByEvidence } from "./evidence.js";

export const RECORDS_1_FILE = ".lake-cache-records-1";

/** `cache` names the cache in use, which stands in where an old origin names none. */
export type RecordsPlace = MemoPlace & { cache?: string };

type Provenance1 = Pick<Provenance, "untraced" | "pins"> & { origin?: Origin1 & { byOwnKey?: true } };
type Record1 = Omit<BuildRecord, "origin" | "verdict"> & Provenance1 & { wasEditedMeanwhile?: true };

interface Stored1 {
  readBy: string;
  records: [string, Record1][];
  incoming: [string, Provenance1 & { oleanDigest: string; traceDigest: string }][];
  lostAt?: number;
}

const VERDICTS: Record<string, Verdict> = {
  other: "other-inputs",
  ["0".repeat(32)]: "other-inputs",
  changed: "changed-output",
};

/** Before there were records, a memo held the scope of each download, by the time of its `.olean`. */
export function originsInMemo(place: RecordsPlace) {
  let memo: ReturnType<typeof openJsonMemo<[modifiedAt: number, scope: string]>> | undefined;
  return (target: Target, [, modified]: Stamp): Origin | undefined => {
    memo ??= openJsonMemo(place, "origins-2");
    const [modifiedAt, scope] = memo.get(targetId(target)) ?? [];
    return modifiedAt === modified ? upgradeOrigin({ cache: place.cache, scope }) : undefined;
  };
}

export function upgradeRecords(owner: Package, stored: Stored1 | undefined, cache: string | undefined) {
  function provenanceOf({ origin, facts, output, stamps }: Provenance1 & Partial<Record1>) {
    if (origin !== undefined) return { origin: upgradeOrigin({ cache, ...origin }), foundByOwnKey: origin.byOwnKey };
    const tool = owner.kind === "git" || owner.declaredName === "mathlib" ? "mathlib" : "other";
    const writer: Evidence["writer"] = facts?.isSynthetic ? "artifact-cache" : facts?.ranLean || output ? "lake" : tool;
    const trace = stamps?.trace ?? stamps?.file ?? [0, 0, 0, 0];
    return { origin: originByEvidence({ owner, writer, trace }, undefined, () => []), lacksInheritance: true as const };
  }
  const mapValues = <From, To>(pairs: [string, From][], change: (value: From) => To) =>
    pairs.map(([name, value]): [string, To] => [name, change(value)]);

  return (
    stored && {
      ...stored,
      records: mapValues(stored.records, ({ wasEditedMeanwhile, ...record }): BuildRecord => {
        const verdict = VERDICTS[record.untraced] ?? (wasEditedMeanwhile ? "edited-while-built" : "sound");
        return { ...record, ...provenanceOf(record), verdict };
      }),
      incoming: mapValues(stored.incoming, ({ oleanDigest, ...it }) => ({
        ...it,
        ...provenanceOf(it),
        digest: oleanDigest,
      })),
    }
  );
}
