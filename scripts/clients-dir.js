// The folder of the clients that a build makes, and that the server hands out. A build deletes nothing there, so a
// client of an earlier version can still be had by its checksum.
import { mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const { version } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8"));
const EXECUTABLE_ENDING = `-${process.platform}-${process.arch}${process.platform === "win32" ? ".exe" : ""}.gz`;

export const CLIENTS_DIR = join("dist", "clients");

// server/install/client-files.ts reads these names.
export const ONE_FILE_CLIENT = join(CLIENTS_DIR, `lake-cache-${version}.cjs`);
export const EXECUTABLE = join(CLIENTS_DIR, `lake-cache-${version}${EXECUTABLE_ENDING}`);

/** By a rename, because a server that runs from this tree must never offer half of a client. */
export function writeClient(path, content) {
  mkdirSync(CLIENTS_DIR, { recursive: true });
  writeFileSync(`${path}.part`, content, { mode: 0o755 });
  renameSync(`${path}.part`, path);
}

/** Whether this platform's executable was made here, but not from the present one-file client. */
export function isExecutableOutdated() {
  const madeAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const wasMade = readdirSync(CLIENTS_DIR).some((name) => name.endsWith(EXECUTABLE_ENDING));
  return wasMade && madeAt(EXECUTABLE) < madeAt(ONE_FILE_CLIENT);
}
