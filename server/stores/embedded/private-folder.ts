import { chmod, mkdir, stat } from "node:fs/promises";
import { describeError } from "../../errors.js";
import { StoreError } from "../store-error.js";

const OWNER_ONLY = 0o700;

/** Makes the folder if need be, and closes it to other users: it holds private caches' builds and the tokens' rights. */
export async function makePrivateFolder(path: string): Promise<void> {
  try {
    await mkdir(path, { recursive: true, mode: OWNER_ONLY });
    // A volume may belong to somebody else and be ours through its group. Only its owner can change its mode.
    if ((await stat(path)).uid === process.geteuid?.()) await chmod(path, OWNER_ONLY);
  } catch (cause) {
    throw new StoreError("blobs", `cannot use the folder ${path}: ${describeError(cause)}`, { cause });
  }
}
