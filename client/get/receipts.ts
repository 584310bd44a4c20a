import { type MemoPlace, openMemoFile } from "../files/memo-file.js";
import { isSettled, readStamp, type Stamp, stampsText } from "../files/stamp.js";
import { createHashFileFinder, type HashFileFinder } from "../lake/find-hash-files.js";
import type { Module } from "../lake/model.js";
import {
  OUTPUT_KINDS,
  type OutputKind,
  outputPath,
  outputStems,
  TRACE_KINDS,
  type TraceKind,
} from "../lake/outputs.js";
import type { Candidate } from "./selection/model.js";

/** Which build of each module an earlier `get` left or found on disk. With them, a `get` with nothing to do only stats. */
export interface Receipts {
  /** The build on disk, if it was recorded under this key and none of its files has changed. */
  find(module: Module, key: string): Candidate | undefined;
  /** Stamps are by kind, and by `<kind>.hash` for the `.hash` files that are right. They must be as new as `takenAfter`. */
  record(module: Module, key: string, candidate: Candidate, stamps: Record<string, Stamp>, takenAfter: number): void;
  save(): void;
}

/** A file that a module may have. In a receipt, each has one bit. */
interface Watched {
  name: string;
  kind: OutputKind | TraceKind;
  suffix: "" | ".hash";
}

const WATCHED: Watched[] = [
  ...TRACE_KINDS.map((kind) => ({ name: kind, kind, suffix: "" }) as const),
  ...OUTPUT_KINDS.flatMap((kind) => (["", ".hash"] as const).map((suffix) => ({ name: kind + suffix, kind, suffix }))),
];

/** A receipt is these words: the key, which files there are, their stamps, the build, and the build of each import. */
export function openReceipts(place: MemoPlace): Receipts {
  const memo = openMemoFile(place, "receipts-2");
  const hasHashFile = createHashFileFinder();
  const idOf = (module: Module) => `${module.package.name}/${module.name}`;
  return {
    find(module, key) {
      const words = memo.get(idOf(module))?.split(" ");
      if (words?.[0] !== key || words[2] !== currentStamps(module, Number(words[1]), hasHashFile)) return undefined;
      return { build: words[3] ?? "", importBuilds: words.slice(4).map((build) => build || null), inPlace: true };
    },
    record(module, key, { build, importBuilds }, byName, takenAfter) {
      const stamps: Stamp[] = [];
      let present = 0;
      for (let bit = 0; bit < WATCHED.length; bit++) {
        const stamp = byName[(WATCHED[bit] as Watched).name];
        if (stamp === undefined) continue;
        if (!isSettled(stamp, takenAfter)) return;
        stamps.push(stamp);
        present |= 1 << bit;
      }
      memo.set(idOf(module), [key, present, stampsText(stamps), build, ...importBuilds].join(" "));
    },
    save: memo.save,
  };
}

/** Null if a file has gone, or an output has gained a `.hash` file. */
function currentStamps(module: Module, present: number, hasHashFile: HashFileFinder): string | null {
  const stems = outputStems(module);
  const stamps: Stamp[] = [];
  for (let bit = 0; bit < WATCHED.length; bit++) {
    const { kind, suffix } = WATCHED[bit] as Watched;
    if (present & (1 << bit)) {
      const stamp = readStamp(outputPath(stems, kind) + suffix);
      if (stamp === undefined) return null;
      stamps.push(stamp);
    } else if (suffix !== "" && present & (1 << (bit - 1)) && hasHashFile(stems, kind as OutputKind)) {
      return null;
    }
  }
  return stampsText(stamps);
}
