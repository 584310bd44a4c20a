import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { Option } from "commander";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { SettingsError } from "../errors.js";
import { sizeOption } from "../quantity-options.js";
import { type ProductionOptions, productionOptions, productionSettings } from "./production-options.js";
import type { Stores } from "./stores.js";

export interface StoreOptions extends ProductionOptions {
  dataDir: string;
  minFreeSpace: number;
}

export const storeOptions = (): Option[] => [
  new Option("--data-dir <folder>", "where the server keeps its files").default("./lake-cache-data"),
  sizeOption("--min-free-space <size>", "refuse uploads when the disk has less free").default(256 * 2 ** 20, "256MiB"),
  ...productionOptions(),
];

export interface StoreContext {
  log: Logger;
  /** Given only to a server, which alone has metrics, may keep a disk cache, and may start a new data folder. */
  registry?: Registry;
}

/** Opens the stores that the options name. Each mode loads only its own libraries. */
export async function openStores(options: StoreOptions, context: StoreContext): Promise<Stores> {
  const isServer = context.registry !== undefined;
  const production = productionSettings(options);
  if (production === undefined) return openFolder(options, { mayBeNew: isServer });
  const { openProductionStores } = await import("./production-stores.js");
  return openProductionStores(production, { ...context, dataDir: isServer ? options.dataDir : undefined });
}

/** The embedded stores in `--data-dir`, whatever other flags say. */
export async function openFolder({ dataDir, minFreeSpace }: StoreOptions, { mayBeNew = false } = {}): Promise<Stores> {
  if (!mayBeNew && !existsSync(join(dataDir, "blobs"))) {
    throw new SettingsError(
      `${resolve(dataDir)} is not the data folder of an embedded server`,
      "Give the --data-dir, or the S3 and Redis flags, that the server runs with.",
    );
  }
  const { openEmbeddedStores } = await import("./embedded/embedded-stores.js");
  return openEmbeddedStores(dataDir, minFreeSpace);
}
