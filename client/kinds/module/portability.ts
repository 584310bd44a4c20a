import { outputPath, outputStems } from "../../lake/outputs.js";
import type { Reason, Workspace } from "../../lake/workspace.js";
import type { BuildRecord } from "../../model/record.js";
import { findFolders } from "../inputs/find-folders.js";
import type { KeyedModule } from "./target.js";

const HOLDS_PATH = {
  code: "other-folder",
  message: "holds the path of this checkout, so it is compiled where it is needed",
};
const LOADED_UNKNOWN = {
  code: "unproven",
  message: "loads native code, and its files no longer show which libraries it was built with",
};

/** Why this build could not stand in for one in another checkout, if it could not. */
export function whyNotPortable(
  target: KeyedModule,
  { files, loaded }: BuildRecord,
  { root }: Workspace,
): Reason | undefined {
  const { localOnly, loadsNativeCode, mayHoldPath } = target.keys;
  if (localOnly !== undefined) return localOnly;
  if (loadsNativeCode && loaded === undefined) return LOADED_UNKNOWN;
  const holdsPath = ({ kind, size }: BuildRecord["files"][number]) =>
    findFolders(outputPath(outputStems(target), kind), size, [root, target.package.dir]).size > 0;
  return mayHoldPath && files.some(holdsPath) ? HOLDS_PATH : undefined;
}
