import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { runNginx } from "../../test/support/nginx-server.js";
import { scratchDir } from "../../test/support/scratch.js";
import { runProgram } from "../measure.js";

/** Serves `folder` on loopback. Returns `{ url, stop() }`. */
export const startNginx = (folder) => runNginx(`root "${folder}";`);

/** Empties `folder`, and returns a function that downloads these files into it as Mathlib's client does. */
export function prepareCurl(baseUrl, names, folder) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const config = join(scratchDir(), "curl.cfg");
  writeFileSync(config, names.map((name) => `url = "${baseUrl}/${name}"\n-o "${join(folder, name)}"\n`).join(""));
  return () =>
    runProgram(["curl", "-q", "--parallel", "--no-progress-meter", "--fail", "--noproxy", "*", "--config", config]);
}
