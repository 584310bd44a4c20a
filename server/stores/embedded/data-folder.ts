import { access, constants, stat } from "node:fs/promises";
import { join, resolve } from "node:path";
import type { Logger } from "pino";
import { errorCode } from "../../../protocol/support/error-code.js";
import { SettingsError } from "../../errors.js";
import { lockOrFindServer } from "./writer-lock.js";

const RUN_AS_OWNER = "Run the command as the user that the server runs as, with `sudo -u` or `docker run --user`.";

/** The path of the folder's blobs and their owner, who is undefined only if the folder may be new and is. */
export async function checkDataFolder(dataDir: string, { mayBeNew = false } = {}) {
  const blobsDir = join(dataDir, "blobs");
  try {
    await access(blobsDir, constants.R_OK);
    return { blobsDir, owner: (await stat(blobsDir)).uid };
  } catch (error) {
    if (errorCode(error) === "EACCES") throw new SettingsError(`${resolve(dataDir)} is another user's`, RUN_AS_OWNER);
    if (mayBeNew) return { blobsDir, owner: undefined };
    throw new SettingsError(
      `${resolve(dataDir)} is not the data folder of an embedded server`,
      "Give the --data-dir, or the S3 and Redis flags, that the server runs with.",
    );
  }
}

/** Makes this process the folder's one writer, unless a server is. */
export async function enterDataFolder(dataDir: string, isServer: boolean, log: Logger) {
  const { owner } = await checkDataFolder(dataDir, { mayBeNew: isServer });
  return lockOrFindServer(dataDir, {
    onWait: () => log.warn({ dataDir }, "waiting for another process to finish with the data folder"),
    async beforeWriting() {
      const user = process.geteuid?.();
      if (owner === undefined || user === undefined || user === owner) return;
      // Some platforms give a server a new user at each start, and the volume to its group.
      if (isServer && user !== 0) return;
      throw new SettingsError(
        `${resolve(dataDir)} belongs to user ${owner}, who could not use the files that user ${user} would leave in it`,
        RUN_AS_OWNER,
      );
    },
  });
}
