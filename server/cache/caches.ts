import { isDeepStrictEqual } from "node:util";
import type { CacheInfo, CacheSettingsRequest } from "../../protocol/admin-api.js";
import { DEFAULT_CACHE } from "../../protocol/names.js";
import type { Transaction } from "../journal/draft.js";
import type { Ledger } from "../journal/ledger.js";
import { SERVER_PARTITION } from "../journal/tables.js";
import { readTotalsIfReady, totalOf } from "./totals.js";
import { recordWithdrawal } from "./withdrawals.js";

const GIB = 1024 ** 3;
const DAY = 24 * 60 * 60;

/** In bytes and seconds; 0 is no limit. */
export interface CacheLimits {
  maxBytes: number;
  maxIdle: number;
  untrustedMaxBytes: number;
  untrustedMaxIdle: number;
}

const DEFAULT_LIMITS: CacheLimits = {
  maxBytes: 10 * GIB,
  maxIdle: 90 * DAY,
  untrustedMaxBytes: 2 * GIB,
  untrustedMaxIdle: 7 * DAY,
};

/** A null limit is the server's. */
export type CacheSettings = Required<CacheSettingsRequest>;

const NEW_CACHE: CacheSettings = {
  public: false,
  maxBytes: null,
  maxIdle: null,
  untrustedMaxBytes: null,
  untrustedMaxIdle: null,
};

async function readSettings(transaction: Transaction, name: string): Promise<CacheSettings | undefined> {
  const [text] = await transaction.read("caches", [name]);
  return text === undefined ? undefined : JSON.parse(text);
}

/** In the server's partition. Without settings, the cache no longer exists. */
export async function writeSettings(transaction: Transaction, name: string, settings?: CacheSettings): Promise<void> {
  const before = await readSettings(transaction, name);
  if (isDeepStrictEqual(before, settings)) return;
  transaction.set("caches", name, settings ? JSON.stringify(settings) : null);
  const isPublic = settings?.public ?? false;
  if (isPublic !== (before?.public ?? false)) {
    recordWithdrawal(transaction, { kind: "readers", id: name, at: Date.now(), isPublic });
  }
}

export type Caches = ReturnType<typeof createCaches>;

/** The named caches and their settings. */
export function createCaches(ledger: Ledger, overrides: Partial<CacheLimits>) {
  const table = ledger.table<CacheSettings>("caches");
  const serverLimits = ledger.table<Partial<CacheLimits>>("settings");

  /** Undefined if there is no such cache. */
  async function settings(name: string): Promise<CacheSettings | undefined> {
    return (await table.get(name)) ?? (name === DEFAULT_CACHE ? NEW_CACHE : undefined);
  }

  async function limits(name: string): Promise<CacheLimits> {
    const [own, remembered] = await Promise.all([settings(name), serverLimits.get("limits")]);
    // A flag may give part of a second, and the API has only whole ones.
    const limit = (which: keyof CacheLimits) =>
      Math.ceil(own?.[which] ?? overrides[which] ?? remembered?.[which] ?? DEFAULT_LIMITS[which]);
    return {
      maxBytes: limit("maxBytes"),
      maxIdle: limit("maxIdle"),
      untrustedMaxBytes: limit("untrustedMaxBytes"),
      untrustedMaxIdle: limit("untrustedMaxIdle"),
    };
  }

  return {
    settings,
    limits,
    /** The limits that this process was given. */
    overrides,

    async all(): Promise<Map<string, CacheSettings>> {
      const caches = new Map([[DEFAULT_CACHE, NEW_CACHE], ...(await table.all())]);
      return new Map([...caches].sort(([a], [b]) => (a < b ? -1 : 1)));
    },

    /** Creates the cache if need be. */
    configure: (name: string, changed: CacheSettingsRequest) =>
      ledger.partition(SERVER_PARTITION).transact(async (transaction) => {
        const settings = { ...NEW_CACHE, ...(await readSettings(transaction, name)), ...changed };
        await writeSettings(transaction, name, settings);
        return settings;
      }),

    /** Lets a `gc` that is run without the server's flags evict by the server's limits all the same. */
    async rememberLimits(): Promise<void> {
      const isAnySet = Object.keys(overrides).length > 0;
      await serverLimits.update("limits", () => (isAnySet ? overrides : undefined));
    },

    async describe(name: string, own: CacheSettings): Promise<CacheInfo> {
      const totals = await readTotalsIfReady(ledger.partition(name));
      return {
        name,
        ...own,
        limits: await limits(name),
        storedBytes: totals ? totalOf(totals, "bytes") : 0,
        entries: totals ? totalOf(totals, "entries") : 0,
        ...(totals === undefined && { unavailable: true }),
      };
    },
  };
}
