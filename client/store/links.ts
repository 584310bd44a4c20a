// The ways in which a file can be in the local store and in a build folder at once.

import { spawnSync } from "node:child_process";
import {
  closeSync,
  constants,
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  openSync,
  type Stats,
  statSync,
  writeFileSync,
} from "node:fs";
import type { LinkSetting } from "../settings/settings.js";
import { attempt } from "../support/attempt.js";
import { ancestors, keepingTimeOf, removeFile, temporaryPathIn } from "../support/files.js";

/** A clone shares blocks until either side is written. A hard link is the same file, so it is made read-only. */
export type LinkMethod = Exclude<LinkSetting, "auto">;

/** How one build folder shares files with the store. */
export interface Sharing {
  home: string;
  method: LinkMethod;
  /** What a file gets that Lake makes there. A hard link brings the stored file's own. */
  newFile: { uid: number; gid: number; mode: number };
}

/** Lean renames these into place. It opens its other outputs for writing, even if one has appeared since it started. */
const RENAMED_KINDS = ["olean", "olean.server", "olean.private", "ir"];

export function methodFor({ method }: Sharing, kind: string): LinkMethod {
  return method === "hardlink" && !RENAMED_KINDS.includes(kind) ? "copy" : method;
}

export const READ_ONLY = 0o444;

/** Whether a hard link to this file would be as a read-only file of the build folder's own. */
export function fitsAsLink({ newFile }: Sharing, { uid, gid, mode }: Stats): boolean {
  return uid === newFile.uid && gid === newFile.gid && (mode & 0o777) === (newFile.mode & READ_ONLY);
}

/** Starting a program costs about as much as copying this. */
const WORTH_A_PROCESS_BYTES = 1024 * 1024;

/** Fails if `to` exists. */
export function linkFile(method: LinkMethod, from: string, to: string): void {
  if (method === "hardlink") linkSync(from, to);
  else if (method === "clone" && process.platform !== "darwin") cloneByNode(from, to);
  else if (method === "clone" && statSync(from).size >= WORTH_A_PROCESS_BYTES) cloneByCp(from, to);
  else copyFileSync(from, to, constants.COPYFILE_EXCL);
}

const cloneByNode = (from: string, to: string) =>
  copyFileSync(from, to, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE_FORCE);

/** Node cannot clone on macOS. Both paths are absolute. */
function cloneByCp(from: string, to: string): void {
  const { status, stderr } = spawnSync("/bin/cp", ["-c", "-n", from, to], { env: {} });
  if (status !== 0) throw Object.assign(new Error(`cp -c failed: ${stderr}`), { code: "ENOTSUP" });
}

/** Finds by trying what works from the store to `folder`, or to the nearest folder above it that exists. */
export function probeSharing(setting: LinkSetting, home: string, folder: string): Sharing {
  const nearest = ancestors(folder).find(existsSync) ?? folder;
  const [from, to, own] = [temporaryPathIn(home), temporaryPathIn(nearest), temporaryPathIn(nearest)];
  const succeeds = (work: () => unknown) => attempt(() => [work()]) !== undefined;
  function works(method: LinkMethod): boolean {
    if (method !== "clone" || process.platform !== "darwin") return succeeds(() => linkFile(method, from, to));
    // Between two volumes, `cp -c` may copy without a word.
    return statSync(from).dev === statSync(nearest).dev && succeeds(() => cloneByCp(from, to));
  }
  // Root writes through a read-only link, into every checkout that has it. Windows has one lock for all links to a file.
  const areLinksSafe = () => process.platform !== "win32" && !succeeds(() => closeSync(openSync(from, "r+")));

  return keepingTimeOf(nearest, () => {
    const { uid = 0, gid = 0, mode = 0o644 } = (succeeds(() => writeFileSync(own, "")) && statSync(own)) || {};
    let method: LinkMethod | undefined;
    if (
      setting !== "copy" &&
      succeeds(() => [mkdirSync(home, { recursive: true }), writeFileSync(from, "probe", { mode: READ_ONLY })])
    ) {
      const candidates: LinkMethod[] =
        setting !== "auto" ? [setting] : areLinksSafe() ? ["clone", "hardlink"] : ["clone"];
      method = candidates.find(works);
    }
    for (const path of [from, to, own]) attempt(() => removeFile(path));
    return { home, method: method ?? "copy", newFile: { uid, gid, mode: mode & 0o666 } };
  });
}
