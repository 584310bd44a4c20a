import { Option } from "commander";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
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
  /** Given only to a server, which alone has metrics, and may keep a disk cache. */
  registry?: Registry;
}

/** Opens the stores that the options name. Each mode loads only its own libraries. */
export async function openStores(options: StoreOptions, context: StoreContext): Promise<Stores> {
  const production = productionSettings(options);
  if (production === undefined) {
    const { openEmbeddedStores } = await import("./embedded/embedded-stores.js");
    return openEmbeddedStores(options.dataDir, options.minFreeSpace);
  }
  const { openProductionStores } = await import("./production-stores.js");
  const isServer = context.registry !== undefined;
  return openProductionStores(production, { ...context, isServer, dataDir: isServer ? options.dataDir : undefined });
}
