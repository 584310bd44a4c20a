import { existsSync, readdirSync } from "node:fs";
import { folderOf, type OutputKind, type OutputStems, outputPath, stemFor } from "./outputs.js";

/** Whether an output has a `.hash` file beside it. */
export type HashFileFinder = (stems: OutputStems, kind: OutputKind) => boolean;

/** A folder that only `get` has filled holds none, and listing it once is cheaper than asking for each. */
export function createHashFileFinder(): HashFileFinder {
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
