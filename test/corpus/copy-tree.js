import { cpSync } from "node:fs";
import { scratchDir } from "../support/scratch.js";

/** A copy in a new scratch folder, without the folders in `omitted`. */
export function copyTree(dir, omitted = []) {
  const copy = scratchDir();
  cpSync(dir, copy, { recursive: true, verbatimSymlinks: true, filter: (path) => !omitted.includes(path) });
  return copy;
}
