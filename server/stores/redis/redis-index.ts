import { type Redis, ReplyError } from "ioredis";
import type { Logger } from "pino";
import { inChunks } from "../../../protocol/support/in-chunks.js";
import type { Change, IndexStore } from "../index-store.js";
import { isStoreFull, RowDamaged } from "../store-error.js";
import { type Connection, connectRedis } from "./connection.js";
import { layoutOf, PACKED_HEAD, type TableLayout } from "./layout.js";
import type { RedisAddress } from "./redis-url.js";
import { CLAIM, joinWords, KEEPER, SCRIPTS, type ScriptName, SLICE } from "./scripts.js";

export interface RedisIndexSettings {
  address: RedisAddress;
  /** Keeps apart the indexes of different buckets in one Redis. It holds no brace. */
  namespace: string;
  timeoutMs: number;
}

export interface RedisIndex extends IndexStore {
  /** Of the whole Redis; a `maxBytes` of 0 is no limit. Undefined if it will not say. */
  memory(): Promise<{ usedBytes: number; maxBytes: number; policy: string } | undefined>;
}

/** From this many keys on, a read is worth keeping out of Lua, which copies and hashes every value. */
const LARGE_READ = 50;

type Word = string | Buffer;
type Value = Buffer | null;
type ScriptMethods = Record<`${ScriptName}ScriptBuffer`, (keyCount: number, args: Word[]) => Promise<unknown>>;

/** A script's hashes and words. */
interface Call {
  hashes: string[];
  words: Word[];
}

/** The head, and the values of each hash that was asked. */
interface Found {
  head: string | undefined;
  values: Value[][];
}

export const keyPrefixOf = (namespace: string) => `lake-cache:v1:${namespace}`;

/** Rejects with what is wrong unless Redis can be reached and lets this user run the index's scripts. */
export async function openRedisIndex(settings: RedisIndexSettings, log: Logger): Promise<RedisIndex> {
  const { address, namespace, timeoutMs } = settings;
  const connection = await connectRedis({ ...address, options: { ...address.options, scripts: SCRIPTS } }, timeoutMs);
  const index = createIndex(connection, keyPrefixOf(namespace));
  try {
    const policy = (await index.memory())?.policy;
    if (policy?.startsWith("allkeys")) {
      log.warn({ policy }, "Redis may evict the index; set maxmemory-policy to noeviction");
    }
    await index.write("_probe", [["probe", "probe", null]]);
  } catch (error) {
    if (!isStoreFull(error)) {
      connection.close();
      throw error;
    }
    log.warn({ cause: error.message }, "Redis is full, so uploads will be refused");
  }
  return index;
}

function createIndex(connection: Connection, prefix: string): RedisIndex {
  // The braces put all of a partition's keys in one slot of a Cluster.
  const rootOf = (partition: string) => `${prefix}:{${partition}}`;

  function run<Reply>(script: ScriptName, partition: string, { hashes, words }: Call) {
    const root = rootOf(partition);
    const args = [root, ...hashes.map((hash) => `${root}:${hash}`), joinWords(words)];
    return connection.run((redis) =>
      (redis as unknown as ScriptMethods)[`${script}ScriptBuffer`](1 + hashes.length, args),
    ) as Promise<Reply>;
  }

  async function readByScript(partition: string, wanted: Map<string, Word[]>): Promise<Found> {
    const words = [...wanted.values()].flatMap((keys) => [String(keys.length), ...keys]);
    const [head, values] = await run<[Value, Value[][][]]>("read", partition, { hashes: [...wanted.keys()], words });
    return { head: head?.toString(), values: values.map((each) => each.flat()) };
  }

  return {
    async read(partition, table, keys) {
      const wanted = new Map<string, Word[]>();
      const layout = layoutOf(table);
      const hashes = keys.map((key) => {
        const [hash, field] = [layout.hashOf(key), layout.toField(key)];
        if (wanted.get(hash)?.push(field) === undefined) wanted.set(hash, [field]);
        return hash;
      });
      const direct =
        keys.length >= LARGE_READ && (await connection.run((redis) => readIfSound(redis, rootOf(partition), wanted)));
      const { head, values } = direct || (await readByScript(partition, wanted));
      const unread = new Map([...wanted.keys()].map((hash, position) => [hash, values[position]?.values()]));
      const rows = hashes.map((hash) => {
        const value = unread.get(hash)?.next().value;
        return value ? decode(layout, value) : undefined;
      });
      return { head, rows };
    },

    async readAll(partition, table) {
      const layout = layoutOf(table);
      const [head, hashes] = await run<[Value, Buffer[][]]>("readAll", partition, { hashes: layout.hashes, words: [] });
      const rows = new Map<string, string>();
      for (const [key, value] of inChunks(hashes.flat(), 2)) {
        if (key && value && String(key) !== KEEPER) rows.set(layout.fromField(key), decode(layout, value));
      }
      return { head: head?.toString(), rows };
    },

    async advance(partition, { from, to, clear, changes, overdraw }) {
      const { hashes, words } = encodeChanges(changes, clear);
      const heads = [from === undefined ? "0" : "1", from ?? "", to, overdraw ? "1" : "0"];
      return (await run<number>("advance", partition, { hashes, words: [...heads, ...words] })) === 1;
    },

    async write(partition, changes) {
      await run("write", partition, encodeChanges(changes));
    },

    async increment(partition, table, amounts) {
      const words = [...amounts].flatMap(([key, amount]) => [key, String(amount)]);
      await run("increment", partition, { hashes: [table], words });
    },

    async claim(name, milliseconds) {
      const expiry = Math.max(1, Math.ceil(milliseconds));
      return (await connection.run((redis) => redis.eval(CLAIM, 1, `${prefix}:claim:${name}`, expiry))) === 1;
    },

    // Hosted services withhold CONFIG, but not INFO.
    memory: () => connection.run((redis) => redis.info("memory")).then(parseMemoryInfo, () => undefined),

    generation: connection.generation,
    close: async () => connection.close(),
  };
}

function decode(table: TableLayout, bytes: Buffer): string {
  try {
    return table.decode(bytes);
  } catch (cause) {
    throw new RowDamaged("index", "a row in Redis is damaged. Run reindex", { cause });
  }
}

/** A read as a plain transaction. Undefined leaves it to the script: a hash or the head is amiss, or Redis is full. */
async function readIfSound(redis: Redis, root: string, wanted: Map<string, Word[]>): Promise<Found | undefined> {
  const hashes = [...wanted].map(([hash, keys]) => ({
    name: `${root}:${hash}`,
    slices: [...inChunks([KEEPER, ...keys], SLICE)],
  }));
  const transaction = redis.multi().hmget(root, "head", "writing", ...hashes.map(({ name }) => name));
  for (const { name, slices } of hashes) for (const slice of slices) transaction.callBuffer("HMGET", [name, ...slice]);
  const replies = await transaction.exec().catch((error: unknown) => {
    if (error instanceof ReplyError) return null;
    throw error;
  });
  // A command's failure comes back in its place, and does not reject the whole.
  if (replies === null || replies.some(([error]) => error !== null)) return undefined;
  const [head, writing, ...listed] = (replies.shift()?.[1] ?? []) as (string | null)[];
  const values: Value[][] = [];
  for (const [position, { slices }] of hashes.entries()) {
    const [keeper, ...found] = replies.splice(0, slices.length).flatMap(([, reply]) => reply as Value[]);
    if (listed[position] !== null && keeper === null) return undefined;
    values.push(listed[position] === null ? [] : found);
  }
  return writing === null && head?.startsWith(PACKED_HEAD)
    ? { head: head.slice(PACKED_HEAD.length), values }
    : undefined;
}

function parseMemoryInfo(info: string) {
  const field = (name: string) => new RegExp(`^${name}:(\\S+)`, "m").exec(info)?.[1] ?? "";
  return {
    usedBytes: Number(field("used_memory")),
    maxBytes: Number(field("maxmemory")),
    policy: field("maxmemory_policy"),
  };
}

/** Keeps the last change to each row, grouped as the scripts' `applyChanges` reads them. */
function encodeChanges(changes: readonly Change[], clear: readonly string[] = []): Call {
  // An index that 0.1.0 stored may hold a bulk table in one hash of the table's name.
  const cleared = new Set(clear.flatMap((table) => [table, ...layoutOf(table).hashes]));
  const hashes = new Map([...cleared].map((hash) => [hash, new Map<string, Change>()]));
  for (const change of changes) {
    const [table, key] = change;
    const hash = layoutOf(table).hashOf(key);
    hashes.set(hash, (hashes.get(hash) ?? new Map()).set(key, change));
  }

  const words = [...hashes].flatMap(([hash, rows]) => {
    const deletions: Word[] = [];
    const pairs: Word[] = [];
    for (const [table, key, value] of rows.values()) {
      const { toField, encode } = layoutOf(table);
      if (value === null) deletions.push(toField(key));
      else pairs.push(toField(key), encode(value));
    }
    return [cleared.has(hash) ? "1" : "0", `${deletions.length}`, `${pairs.length / 2}`, ...deletions, ...pairs];
  });
  return { hashes: [...hashes.keys()], words };
}
