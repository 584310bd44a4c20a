// With its own artifact cache switched on, Lake leaves most outputs of a hit there, each named by its hash, and writes
// little more than the trace into the build folder.
import { join, resolve } from "node:path";
import { userHome } from "../support/files.js";
import { readStamp } from "../support/stamp.js";
import { elanToolchainDir } from "./elan.js";
import { type Hash, toHex } from "./hash.js";
import type { Workspace } from "./workspace.js";

/** Where Lake may keep artifacts. Which it is depends on its version and on how it was installed. */
export function artifactFolders({ root, toolchain }: Workspace, env: NodeJS.ProcessEnv): string[] {
  const caches = env.LAKE_CACHE_DIR
    ? [env.LAKE_CACHE_DIR]
    : [
        join(elanToolchainDir(toolchain.name, env), "lake", "cache"),
        join(env.XDG_CACHE_HOME || join(userHome(), ".cache"), "lake"),
        join(".lake", "cache"),
      ];
  return caches.map((cache) => resolve(root, cache, "artifacts"));
}

/** Up to Lean 4.25 the hash is spelled in decimal. Whoever reads the file must check that it has that hash. */
export function findArtifact(folders: string[], hash: Hash, suffix: string): string | undefined {
  const names = [toHex(hash), BigInt.asUintN(64, hash)].map((spelled) => `${spelled}.${suffix}`);
  return folders.flatMap((folder) => names.map((name) => join(folder, name))).find((path) => readStamp(path));
}
