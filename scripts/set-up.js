// Lets `npm start` and `npm test` work on a fresh clone. It runs before anything is installed, so it imports only Node.
import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modifiedAt("node_modules/.package-lock.json") < modifiedAt("package-lock.json")) {
  const install = spawnSync("npm ci --include=dev --ignore-scripts --no-audit", { shell: true, stdio: "inherit" });
  if (install.status !== 0) process.exit(install.status ?? 1);
}
await import("./build.js");
