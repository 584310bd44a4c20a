// Where elan keeps its toolchains, and what it says as it fetches one.
import { join } from "node:path";
import { userHome } from "../support/files.js";

export const ELAN_PROGRESS = /^info: (downloading|installing) /;

export function elanHome(env: NodeJS.ProcessEnv): string {
  return env.ELAN_HOME || join(userHome(), ".elan");
}

/** `leanprover--lean4---v4.24.0` for `leanprover/lean4:v4.24.0`. */
export function elanFolderName(toolchain: string): string {
  return toolchain.replaceAll("/", "--").replaceAll(":", "---");
}

/** Where elan installs a toolchain, whether or not it has. */
export function elanToolchainDir(toolchain: string, env: NodeJS.ProcessEnv): string {
  return join(elanHome(env), "toolchains", elanFolderName(toolchain));
}
