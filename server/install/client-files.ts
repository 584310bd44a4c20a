// The clients that this server can hand out: those that its own tree built, and any in --clients-dir.
import { createReadStream, statSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Logger } from "pino";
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

/**
 * Returns a function that lists them, the operator's first. It sees files that were added since the server started,
 * and leaves out those that it cannot read.
 */
export function clientFiles(clientsDir: string | undefined, log: Logger): () => Promise<ClientFile[]> {
  if (clientsDir !== undefined && !statSync(clientsDir, { throwIfNoEntry: false })?.isDirectory()) {
    throw new SettingsError(
      `--clients-dir ${clientsDir} is not a folder`,
      "Give the folder that holds a release's lake-cache-* files.",
    );
  }
  const folders = clientsDir === undefined ? [BUILT_HERE] : [clientsDir, BUILT_HERE];
  const known = new Map<string, { stamp: string; digest: Promise<string> }>();
  const reported = new Set<string>();

  /** Anybody may ask, so each fault is logged once. */
  function leaveOut(path: string, error: unknown): [] {
    const fault = `${errorCode(error)} ${path}`;
    if (errorCode(error) !== "ENOENT" && !reported.has(fault)) {
      log.warn({ path, cause: errorCode(error) }, "cannot read this, so the installers leave it out");
      reported.add(fault);
    }
    return [];
  }

  /** Anybody may ask, so each file is read once. */
  function digestOf(path: string, stamp: string): Promise<string> {
    const last = known.get(path);
    if (last?.stamp === stamp) return last.digest;
    const digest = hashStream(createReadStream(path));
    known.set(path, { stamp, digest });
    digest.catch(() => known.delete(path));
    return digest;
  }

  async function clientAt(folder: string, name: string): Promise<ClientFile[]> {
    const [, version, platform = "node"] = FILE_NAME.exec(name) ?? [];
    if (version === undefined) return [];
    const path = join(folder, name);
    const stats = statSync(path);
    return stats.isFile()
      ? [{ path, version, platform, digest: await digestOf(path, `${stats.size} ${stats.ctimeMs}`) }]
      : [];
  }

  return async () => {
    const files: ClientFile[] = [];
    for (const folder of folders) {
      for (const name of (await readdir(folder).catch((error) => leaveOut(folder, error))).sort()) {
        files.push(...(await clientAt(folder, name).catch((error) => leaveOut(join(folder, name), error))));
      }
    }
    return files;
  };
}
