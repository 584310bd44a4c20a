import { type Dirent, readdirSync } from "node:fs";
import { sep } from "node:path";
import { errorCode } from "../../protocol/support/error-code.js";

/** Every regular file below `folder`, which need not exist. Links are not followed. */
export function* listFiles(folder: string): Generator<{ path: string; name: string }> {
  let children: Dirent[];
  try {
    children = readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    if (errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR") return;
    throw error;
  }
  for (const child of children) {
    const path = folder + sep + child.name;
    if (child.isDirectory()) yield* listFiles(path);
    else if (child.isFile()) yield { path, name: child.name };
  }
}

/** None if the folder cannot be read, for whatever reason. */
export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}
