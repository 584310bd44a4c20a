// With its own artifact cache switched on, Lake keeps a copy of every output that it finds up to date, whoever made it,
// and later hands that copy to any checkout on this machine.
import { join, resolve } from "node:path";
import { attempt } from "../support/attempt.js";
import { listFiles, removeFile, userHome } from "../support/files.js";
import { elanToolchainDir } from "./elan.js";
import { type Hash, toHex } from "./hash.js";
import type { Workspace } from "./workspace.js";

/** Has Lake forget what it made from these input hashes, so that it compiles those targets again. */
export function forgetArtifacts({ root, toolchain }: Workspace, depHashes: Hash[], env: NodeJS.ProcessEnv): void {
  // Up to Lean 4.25 a hash is spelled in decimal.
  const names = new Set(depHashes.flatMap((hash) => [`${toHex(hash)}.json`, `${BigInt.asUintN(64, hash)}.json`]));
  // Which it is depends on Lake's version and on how it was installed.
  const caches = [
    env.LAKE_CACHE_DIR || [],
    join(elanToolchainDir(toolchain.name, env), "lake", "cache"),
    join(env.XDG_CACHE_HOME || join(userHome(), ".cache"), "lake"),
    join(".lake", "cache"),
  ];
  for (const cache of caches.flat()) {
    for (const { path, name } of listFiles(resolve(root, cache, "outputs")))
      if (names.has(name)) attempt(() => removeFile(path));
  }
}
