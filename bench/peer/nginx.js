import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { createInterface } from "node:readline";
import { startProgram } from "../../test/support/commands.js";
import { runNginx } from "../../test/support/nginx-server.js";
import { scratchDir } from "../../test/support/scratch.js";
import { runProgram } from "../measure.js";

/** Serves `folder` on loopback. Returns `{ url, stop() }`. */
export const startNginx = (folder) => runNginx(`root "${folder}";`);

/**
 * Empties `folder`, and returns a function that downloads these files into it as Mathlib's client does. It calls
 * `onFile`, if given, with the name of each as it is finished.
 */
export function prepareCurl(baseUrl, names, folder) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const config = join(scratchDir(), "curl.cfg");
  writeFileSync(config, names.map((name) => `url = "${baseUrl}/${name}"\n-o "${join(folder, name)}"\n`).join(""));
  const curl = ["curl", "-q", "--parallel", "--no-progress-meter", "--fail", "--noproxy", "*", "--config", config];
  return async (onFile) => {
    if (onFile === undefined) return runProgram(curl);
    // Standard error is not buffered.
    const { child, done } = startProgram([...curl, "--write-out", "%{stderr}%{filename_effective}\n"]);
    createInterface({ input: child.stderr }).on("line", (path) => onFile(basename(path)));
    const { status, stderr } = await done;
    if (status !== 0) throw new Error(`curl failed:\n${stderr.slice(-1000)}`);
  };
}
