import { setFlagsFromString } from "node:v8";
import { Option } from "commander";
import { destination, type Logger, pino, stdTimeFunctions } from "pino";
import type { Registry } from "prom-client";
import { openStores, type StoreOptions, storeOptions } from "../stores/open-stores.js";
import type { Stores } from "../stores/stores.js";

const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"];

export interface CommonOptions extends StoreOptions {
  logLevel: string;
}

/** The flags of every command. */
export const commonOptions = (): Option[] => [
  ...storeOptions(),
  new Option("--log-level <level>", "what to log, as JSON lines on standard error").choices(LOG_LEVELS).default("info"),
];

/** Opens the stores for the length of a command. */
export async function withStores(
  options: CommonOptions,
  work: (stores: Stores, log: Logger) => Promise<void>,
  registry?: Registry,
) {
  // By default the heap grows to four times what is live before it is collected. Much less than twice, and the buffers
  // of a busy server set off several full collections a second.
  setFlagsFromString("--heap-growing-percent=100");
  const log = pino(
    { level: options.logLevel, timestamp: stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    destination({ fd: 2, sync: true }),
  );
  const stores = await openStores(options, { log, registry });
  try {
    await work(stores, log);
  } finally {
    await Promise.allSettled([stores.blobs.close(), stores.index.close()]);
  }
}
