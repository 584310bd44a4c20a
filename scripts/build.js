// Builds dist/: TypeScript, each `X/assembly/index.ts` as `X/assembly.wasm`, a copy of each `assets` folder, the
// client's command and each `X-worker.ts` as one `.cjs` file, the one-file client, and the executable if there was one.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { bundleClient } from "./bundle-client.js";
import { CLIENTS_DIR, isExecutableOutdated } from "./clients-dir.js";
import { buildOneFileClient } from "./one-file-client.js";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const sources = ["client", "protocol", "server"].filter(existsSync).flatMap(pathsUnder);
const foldersNamed = (name) => sources.filter((path) => basename(path) === name);

removeOrphans();
run("node_modules/typescript/bin/tsc");
for (const folder of foldersNamed("assembly")) compileAssembly(folder);
for (const folder of foldersNamed("assets")) cpSync(folder, join("dist", folder), { recursive: true });
const workers = sources.filter((path) => path.endsWith("-worker.ts"));
const entries = ["client/cli/main.ts", ...workers].map((path) => join("dist", path.replace(/ts$/, "js")));
await Promise.all([...entries.map(bundleClient), buildOneFileClient(entries)]);
for (const command of Object.values(JSON.parse(readFileSync("package.json", "utf8")).bin)) {
  if (existsSync(command)) chmodSync(command, 0o755);
}
if (isExecutableOutdated()) renewExecutable();

/** A failure must not keep the server from starting. The earlier executable stays, and the next build tries again. */
function renewExecutable() {
  console.error("The client has changed, so the standalone executable is made again.");
  // `npm pack` prints its result on the standard output that this script shares.
  const { status } = spawnSync(process.execPath, ["scripts/standalone.js"], { stdio: ["ignore", 2, 2] });
  if (status !== 0) console.error("warning: The earlier executable stays, until `npm run standalone` succeeds.");
}

function compileAssembly(folder) {
  const output = join("dist", `${folder}.wasm`);
  const newestSource = Math.max(...pathsUnder(folder).map((path) => statSync(path).mtimeMs));
  if (existsSync(output) && statSync(output).mtimeMs > newestSource) return;
  const config = resolve(folder, "asconfig.json");
  run("node_modules/assemblyscript/bin/asc.js", join(folder, "index.ts"), "--config", config, "--outFile", output);
}

/** The compiler never deletes, and a renamed file's old output would hide a broken import. */
function removeOrphans() {
  if (!existsSync("dist")) return;
  for (const output of pathsUnder("dist")) {
    const source = output.slice("dist/".length);
    if (!/\.(c?js|d\.ts)$/.test(source) || existsSync(source) || output.startsWith(CLIENTS_DIR)) continue;
    if (!existsSync(source.replace(/\.(c?js|d\.ts)$/, ".ts"))) rmSync(output);
  }
}

function pathsUnder(folder) {
  return readdirSync(folder, { recursive: true }).map((path) => join(folder, path));
}

function run(...args) {
  const { status } = spawnSync(process.execPath, args, { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}
