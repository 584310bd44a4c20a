import { closeSync, futimesSync, lstatSync, mkdirSync, openSync, writeFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import type { FileTarget } from "../kinds/file/target.js";
import { removeFile, renameOver, temporaryPathIn } from "../support/files.js";
import { readStamp, type Stamp, settledSeconds } from "../support/stamp.js";

/** Makes the target's folder. The build folder may be a link of the user's, but no folder in it is followed. */
export function prepareFolder({ path, buildDir }: FileTarget): string {
  mkdirSync(buildDir, { recursive: true });
  let folder = buildDir;
  for (const name of relative(buildDir, dirname(path)).split(sep).filter(Boolean)) {
    folder = join(folder, name);
    const stats = lstatSync(folder, { throwIfNoEntry: false });
    if (stats === undefined) mkdirSync(folder);
    else if (!stats.isDirectory()) throw Object.assign(new Error(`${folder} is a link or a file`), { code: "ENOTDIR" });
  }
  return folder;
}

/**
 * Has `fill` write the file under a temporary name, and then swaps it in. The trace goes first and comes last, so that
 * Lake finds the old build, no build or the new one at whatever moment we stop. A failure leaves no temporary file.
 */
export async function installFile(
  target: FileTarget,
  { trace, executable, hash }: { trace: string; executable: boolean; hash: string | undefined },
  fill: (write: (bytes: Uint8Array) => void) => Promise<void>,
): Promise<Stamp> {
  const folder = prepareFolder(target);
  const [newFile, newTrace] = [temporaryPathIn(folder), temporaryPathIn(folder)];
  try {
    const file = openSync(newFile, "wx", executable ? 0o777 : 0o666);
    try {
      await fill((bytes) => writeFileSync(file, bytes));
      const seconds = settledSeconds();
      futimesSync(file, seconds, seconds);
    } finally {
      closeSync(file);
    }
    writeFileSync(newTrace, trace, { flag: "wx" });
    removeBuild(target);
    renameOver(newFile, target.path);
    if (hash !== undefined) writeFileSync(`${target.path}.hash`, hash, { flag: "wx" });
    renameOver(newTrace, `${target.path}.trace`);
  } catch (error) {
    for (const path of [newFile, newTrace]) removeFile(path);
    throw error;
  }
  return readStamp(target.path) ?? [0, 0, 0, 0];
}

/** Lake would believe the old `.hash`, and writes a new one when it needs it. */
export function removeBuild({ path }: FileTarget): void {
  for (const suffix of [".trace", ".hash", ""]) removeFile(path + suffix);
}
