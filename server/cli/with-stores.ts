import { resolve } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Option } from "commander";
import { destination, type Logger, pino, stdTimeFunctions } from "pino";
import type { Registry } from "prom-client";
import { SettingsError } from "../errors.js";
import { enterDataFolder } from "../stores/embedded/data-folder.js";
import type { RunningServer, WriterLock } from "../stores/embedded/writer-lock.js";
import { openStores, type StoreOptions, storeOptions } from "../stores/open-stores.js";
import { productionSettings } from "../stores/production-options.js";
import type { Stores } from "../stores/stores.js";

const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"];
/** What is kept of lines that could not be written. */
const LOG_BACKLOG_BYTES = 1024 * 1024;

export interface CommonOptions extends StoreOptions {
  logLevel: string;
}

/** The flags of every command. */
export const commonOptions = (): Option[] => [
  ...storeOptions(),
  new Option("--log-level <level>", "what to log, as JSON lines on standard error").choices(LOG_LEVELS).default("info"),
];

interface Use<Result> {
  /** `lock` is that of an embedded data folder. */
  work(stores: Stores, log: Logger, lock?: WriterLock): Promise<Result>;
  /** Runs in place of `work` if a server is using the embedded data folder. By default that is an error. */
  onServer?(server: RunningServer): Promise<Result>;
  /** Given only by `serve`. */
  registry?: Registry;
}

/** Opens the stores for the length of a command. */
export async function withStores<Result>(options: CommonOptions, { work, onServer, registry }: Use<Result>) {
  // By default the heap grows to four times what is live before it is collected. Much less than twice, and the buffers
  // of a busy server set off several full collections a second.
  setFlagsFromString("--heap-growing-percent=100");
  const log = pino(
    { level: options.logLevel, timestamp: stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    // The log may lie on a disk that is full, and the server must go on.
    destination({ fd: 2, sync: true, maxLength: LOG_BACKLOG_BYTES }).on("error", () => {}),
  );
  const isEmbedded = productionSettings(options) === undefined;
  const entered = isEmbedded ? await enterDataFolder(options.dataDir, registry !== undefined, log) : undefined;
  if (entered && "server" in entered) {
    if (onServer) return onServer(entered.server);
    entered.server.leave();
    throw new SettingsError(
      `another server is using ${resolve(options.dataDir)}`,
      "Stop it first, or give another --data-dir. Several servers need S3 and Redis.",
    );
  }
  let stores: Stores | undefined;
  try {
    stores = await openStores(options, { log, registry });
    return await work(stores, log, entered?.lock);
  } finally {
    stores?.leases?.close();
    await Promise.allSettled([stores?.blobs.close(), stores?.index.close()]);
    await entered?.lock.release();
  }
}
