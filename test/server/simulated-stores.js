// Stores in memory whose every call waits for a scheduler, so that a seed decides how replicas interleave.
import { syncBuiltinESMExports } from "node:module";
import { Readable } from "node:stream";
import zlib from "node:zlib";
import { StoreError } from "#server/stores/store-error.js";

/** How long the scheduler waits for a replica that is backing off, before it goes on without it. */
const STRAGGLER_MS = 2;

// On the thread pool, the machine's load would decide which replica comes next.
zlib.gzip = (bytes, options, done) => done(null, zlib.gzipSync(bytes, options));
zlib.gunzip = (bytes, options, done) => done(null, zlib.gunzipSync(bytes, options));
syncBuiltinESMExports();

/** Numbers in [0, 1), by Park and Miller's generator. */
export function seededRandom(seed) {
  let state = 1 + ((seed * 2_654_435_761) % 2_147_483_646);
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

export function createSimulation(random) {
  const files = new Map();
  let partitions = new Map();
  let generation = 0;
  const waiting = [];
  let wake = () => {};
  let isScheduling = false;

  const blobs = {
    put: (key, bytes) => void files.set(key, { bytes, modifiedAt: Date.now() }),
    create(key, bytes) {
      const isFree = !files.has(key);
      if (isFree) blobs.put(key, bytes);
      return isFree;
    },
    get: (key) =>
      files.has(key) ? { size: files.get(key).bytes.length, body: Readable.from([files.get(key).bytes]) } : undefined,
    sizes: (keys) => keys.map((key) => files.get(key)?.bytes.length),
    list: (prefix) =>
      [...files]
        .filter(([key]) => key.startsWith(prefix))
        .map(([key, { bytes, modifiedAt }]) => ({ key, size: bytes.length, modifiedAt })),
    delete(keys) {
      for (const key of keys) files.delete(key);
    },
  };

  const partitionOf = (name) => partitions.get(name) ?? partitions.set(name, { tables: {} }).get(name);
  const index = {
    read(name, table, keys) {
      const { head, tables } = partitionOf(name);
      return { head, rows: keys.map((key) => tables[table]?.get(key)) };
    },
    readAll: (name, table) => ({ head: partitionOf(name).head, rows: new Map(partitionOf(name).tables[table]) }),
    write(name, changes) {
      const { tables } = partitionOf(name);
      for (const [table, key, value] of changes) {
        tables[table] ??= new Map();
        if (value === null) tables[table].delete(key);
        else tables[table].set(key, value);
      }
    },
    advance(name, { from, to, clear = [], changes }) {
      const partition = partitionOf(name);
      if (partition.head !== from) return false;
      for (const table of clear) delete partition.tables[table];
      index.write(name, changes);
      partition.head = to;
      return true;
    },
  };

  /** A call of the blob store may fail before it has taken effect, or after. */
  async function call(replica, store, method, args) {
    const fate = isScheduling && (await new Promise((resolve) => wake(waiting.push({ replica, method, resolve }))));
    const fails = (when) => fate === when && store === blobs;
    if (fails("before")) throw new StoreError("blobs", `${method} failed`);
    const result = store[method](...args);
    if (fails("after")) throw new StoreError("blobs", `the reply to ${method} was lost`);
    return result;
  }

  function storesOf(replica) {
    const gated = (store) =>
      Object.fromEntries(Object.keys(store).map((method) => [method, (...args) => call(replica, store, method, args)]));
    async function* list(prefix) {
      yield* await call(replica, blobs, "list", [prefix]);
    }
    return { blobs: { ...gated(blobs), list }, index: { ...gated(index), generation: () => generation } };
  }

  /** Lets one call through at a time until every replica's task has ended. Now and then, the index is lost or goes back. */
  async function run(tasks) {
    const running = new Set(tasks.keys());
    isScheduling = true;
    const ended = Promise.allSettled(tasks.map((task, replica) => task().finally(() => wake(running.delete(replica)))));
    const isWaiting = (replica) => waiting.some((each) => each.replica === replica);
    let saved = new Map();
    let favourite = 0;
    while (running.size > 0 || waiting.length > 0) {
      while (![...running].every(isWaiting) && (await someoneArrives())) {}
      if (waiting.length === 0) continue;
      // One replica gets long runs, and is most often stopped where the dangerous races begin: before a commit.
      const isCommitting = waiting.some((each) => each.replica === favourite && each.method === "create");
      if (!isWaiting(favourite) || random() < (isCommitting ? 0.3 : 0.015)) {
        const ready = [...new Set(waiting.map((each) => each.replica))].sort();
        favourite = ready[Math.floor(random() * ready.length)];
      }
      const mishap = random();
      if (mishap < 0.002) partitions = new Map();
      else if (mishap < 0.006) [partitions, generation] = [structuredClone(saved), generation + 1];
      else if (mishap < 0.03 && !isRebuilding()) saved = structuredClone(partitions);
      const [{ resolve }] = waiting.splice(
        waiting.findIndex((each) => each.replica === favourite),
        1,
      );
      resolve(mishap > 0.99 ? "before" : mishap > 0.98 ? "after" : "done");
      await new Promise(setImmediate);
    }
    isScheduling = false;
    for (const { reason } of await ended) if (reason) throw reason;
  }

  // To go back to the middle of a rebuild would only make every replica wait ten seconds for it.
  const isRebuilding = () => [...partitions.values()].some(({ head }) => head?.startsWith("rebuilding"));

  function someoneArrives() {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, STRAGGLER_MS, false);
      wake = () => {
        clearTimeout(timer);
        resolve(true);
      };
    });
  }

  return { storesOf, run };
}
