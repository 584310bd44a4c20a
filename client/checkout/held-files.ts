// Windows will not delete a file that another program has open, and an editor holds the `.olean` of every import.
import { existsSync, renameSync } from "node:fs";
import { folderOf, type OutputStems, outputPath } from "../lake/outputs.js";
import { removeFile, temporaryPathIn } from "../support/files.js";

/** Deletes a module's trace and then its `.olean`. If that is held, the trace comes back, and this throws. */
export function removeOleanOrNothing(stems: OutputStems): void {
  const trace = outputPath(stems, "trace");
  if (!existsSync(trace)) return;
  const aside = temporaryPathIn(folderOf(trace));
  renameSync(trace, aside);
  try {
    removeFile(outputPath(stems, "olean"));
  } catch (error) {
    renameSync(aside, trace);
    throw error;
  }
  removeFile(aside);
}
