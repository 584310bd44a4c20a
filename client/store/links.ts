// The ways in which a file can be in the local store and in a build folder at once.

import { constants, copyFileSync, existsSync, linkSync, mkdirSync, writeFileSync } from "node:fs";
import type { LinkSetting } from "../settings/settings.js";
import { attempt } from "../support/attempt.js";
import { ancestors, removeFile, temporaryPathIn } from "../support/files.js";

/** A clone shares blocks until either side is written. A hard link is the same file, so it is made read-only. */
export type LinkMethod = Exclude<LinkSetting, "auto">;

/** Fails if `to` exists. */
export function linkFile(method: LinkMethod, from: string, to: string): void {
  if (method === "hardlink") linkSync(from, to);
  else copyFileSync(from, to, constants.COPYFILE_EXCL | (method === "clone" ? constants.COPYFILE_FICLONE_FORCE : 0));
}

/** Windows has one read-only flag and one lock for all links to a file, so a checkout could hold up another's build. */
const BEST_FIRST: LinkMethod[] = process.platform === "win32" ? ["clone"] : ["clone", "hardlink"];

/** Finds by trying what works from the store to `folder`, or to the nearest folder above it that exists. */
export function probeLinkMethod(setting: LinkSetting, home: string, folder: string): LinkMethod {
  if (setting === "copy") return setting;
  const [from, to] = [temporaryPathIn(home), temporaryPathIn(ancestors(folder).find(existsSync) ?? folder)];
  const works = (method: LinkMethod) =>
    attempt(() => {
      mkdirSync(home, { recursive: true });
      writeFileSync(from, "probe");
      linkFile(method, from, to);
      return true;
    });
  const method = (setting === "auto" ? BEST_FIRST : [setting]).find(works) ?? "copy";
  for (const path of [from, to]) attempt(() => removeFile(path));
  return method;
}
