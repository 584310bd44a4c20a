import { posixWord, powerShellWord } from "./support/shell-text.js";

/** The commands that install the client from the server at `url`, for each kind of shell. */
export function installLines(url: string): { posix: string; powerShell: string } {
  return {
    posix: `curl -fsSL ${posixWord(`${url}/install.sh`)} | sh`,
    powerShell: `irm ${powerShellWord(`${url}/install.ps1`)} | iex`,
  };
}

/** The one for this machine. */
export function installLine(url: string): string {
  return installLines(url)[process.platform === "win32" ? "powerShell" : "posix"];
}
