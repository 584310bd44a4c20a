// A receipt is filed under a module's stem in the library folder. Its first line has these words: the key, which files
// there are, their stamps, the build, and the build of each import. The rest is the module's other stem.

import { existsSync, readdirSync } from "node:fs";
import {
  folderOf,
  OUTPUT_KINDS,
  type OutputKind,
  type OutputStems,
  outputPath,
  stemFor,
  TRACE_KINDS,
  type TraceKind,
} from "../lake/outputs.js";
import { isSettled, readStamp, type Stamp, stampsText } from "../support/stamp.js";
import type { Candidate } from "../sync/select.js";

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

/** Undefined if a file is too young to be vouched for. */
export function printReceipt(
  stems: OutputStems,
  key: string,
  { build, importBuilds }: Candidate,
  stampsByName: Record<string, Stamp>,
  takenAfter: number,
): string | undefined {
  const stamps: Stamp[] = [];
  let present = 0;
  for (let bit = 0; bit < WATCHED.length; bit++) {
    const stamp = stampsByName[(WATCHED[bit] as Watched).name];
    if (stamp === undefined) continue;
    if (!isSettled(stamp, takenAfter)) return undefined;
    stamps.push(stamp);
    present |= 1 << bit;
  }
  return `${[key, present, stampsText(stamps), build, ...importBuilds].join(" ")}\n${stems.ir}`;
}

/** The build that a receipt speaks of, if it is for this key and these stems. */
export function candidateIn(receipt: string, stems: OutputStems, key: string): Candidate | undefined {
  const lineEnd = receipt.indexOf("\n");
  const words = receipt.slice(0, lineEnd).split(" ");
  if (words[0] !== key || receipt.slice(lineEnd + 1) !== stems.ir) return undefined;
  return { build: words[3] ?? "", importBuilds: words.slice(4).map((build) => build || null), inPlace: true };
}

/** Returns a test of whether a receipt's files are as they were, and no output has gained a `.hash` file. */
export function createReceiptChecker(): (libStem: string, receipt: string) => boolean {
  const hasHashFile = createHashFileFinder();
  return (lib, receipt) => {
    const stems = { lib, ir: receipt.slice(receipt.indexOf("\n") + 1) };
    const words = receipt.split(" ", 3);
    const present = Number(words[1]);
    const stamps: Stamp[] = [];
    for (let bit = 0; bit < WATCHED.length; bit++) {
      const { kind, suffix } = WATCHED[bit] as Watched;
      if (present & (1 << bit)) {
        const stamp = readStamp(outputPath(stems, kind) + suffix);
        if (stamp === undefined) return false;
        stamps.push(stamp);
      } else if (suffix !== "" && present & (1 << (bit - 1)) && hasHashFile(stems, kind as OutputKind)) {
        return false;
      }
    }
    return stampsText(stamps) === words[2];
  };
}

/** Whether an output has a `.hash` file beside it. */
type HashFileFinder = (stems: OutputStems, kind: OutputKind) => boolean;

/** A folder that only `get` has filled holds none, and listing it once is cheaper than asking for each. */
function createHashFileFinder(): HashFileFinder {
  const byFolder = new Map<string, boolean>();
  let last = { stem: "", mayHaveAny: true };
  return (stems, kind) => {
    const stem = stemFor(stems, kind);
    if (stem !== last.stem) {
      const folder = folderOf(stem);
      last = { stem, mayHaveAny: byFolder.get(folder) ?? mayHoldHashFiles(folder) };
      byFolder.set(folder, last.mayHaveAny);
    }
    return last.mayHaveAny && existsSync(`${outputPath(stems, kind)}.hash`);
  };
}

function mayHoldHashFiles(folder: string): boolean {
  try {
    return readdirSync(folder).some((name) => /\.hash$/i.test(name));
  } catch {
    return true;
  }
}
