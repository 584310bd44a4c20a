// The clients that this server can hand out: those that its own tree built, and any in --clients-dir.
import { createReadStream, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { errorCode } from "../../protocol/support/error-code.js";
import { SettingsError } from "../errors.js";
import { hashStream } from "../hash-stream.js";

export interface ClientFile {
  path: string;
  version: string;
  /** Such as `linux-x64` for a gzipped executable, and `node` for the script that runs on any. */
  platform: string;
  /** The SHA-256 of the file, as a release's SHA256SUMS has it. */
  digest: string;
}

const BUILT_HERE = fileURLToPath(new URL("../../clients/", import.meta.url));
const FILE_NAME = /^lake-cache-(\d.*?)(?:-((?:linux|darwin|win32)-[a-z\d]+)(?:\.exe)?\.gz|\.cjs)$/;

/** Returns a function that lists them, the operator's first. It sees files that were added since the server started. */
export function clientFiles(clientsDir: string | undefined): () => Promise<ClientFile[]> {
  if (clientsDir !== undefined && !statSync(clientsDir, { throwIfNoEntry: false })?.isDirectory()) {
    throw new SettingsError(
      `--clients-dir ${clientsDir} is not a folder`,
      "Give the folder that holds a release's lake-cache-* files.",
    );
  }
  const folders = clientsDir === undefined ? [BUILT_HERE] : [clientsDir, BUILT_HERE];
  const known = new Map<string, { stamp: string; digest: Promise<string> }>();

  /** Anybody may ask, so each file is read once. */
  function digestOf(path: string, stamp: string): Promise<string> {
    const last = known.get(path);
    if (last?.stamp === stamp) return last.digest;
    const digest = hashStream(createReadStream(path));
    known.set(path, { stamp, digest });
    digest.catch(() => known.delete(path));
    return digest;
  }

  return async () => {
    const files: ClientFile[] = [];
    for (const folder of folders) {
      for (const name of namesIn(folder)) {
        const [, version, platform = "node"] = FILE_NAME.exec(name) ?? [];
        const path = join(folder, name);
        const stats = statSync(path, { throwIfNoEntry: false });
        if (version === undefined || !stats?.isFile()) continue;
        files.push({ path, version, platform, digest: await digestOf(path, `${stats.size} ${stats.ctimeMs}`) });
      }
    }
    return files;
  };
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch (error) {
    if (errorCode(error) === "ENOENT") return [];
    throw error;
  }
}
