// Replicas hear of changes through a stream, read on a connection of its own. Publishing would need a right to
// channels, which a user that is limited to our keys lacks.
import { EventEmitter } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { LeaseOutcome } from "../../protocol/lease-api.js";
import { type Connection, connectRedis } from "../stores/redis/connection.js";
import { keyPrefixOf, type RedisIndexSettings } from "../stores/redis/redis-index.js";
import { type LeaseStore, nameOf } from "./lease-store.js";
import { STEP, UNDER_WAY } from "./redis-scripts.js";

const LONGEST_BLOCK_MS = 5000;
const PAUSE_AFTER_FAILURE_MS = 250;
const STREAM_START = "0";

type StepReply = [
  granted: string[],
  taken: [key: string, ageMs: number][],
  finished: [key: string, outcome: LeaseOutcome][],
  jobs: number,
  builtTwice: number,
  nextLapseMs: number,
];

export async function openRedisLeases({ address, namespace, timeoutMs }: RedisIndexSettings): Promise<LeaseStore> {
  const commands = await connectRedis(address, timeoutMs);
  const blocking = await connectRedis(address, timeoutMs).catch((error) => {
    commands.close();
    throw error;
  });
  // The braces put the keys in one slot of a Cluster. No cache can have this name.
  const root = `${keyPrefixOf(namespace)}:{_leases}`;
  const [summary, stream] = [`${root}:summary`, `${root}:changes`];
  const changes = followChanges(blocking, stream, Math.ceil(Math.min(LONGEST_BLOCK_MS, timeoutMs / 2)));

  return {
    async step(where, step, terms) {
      const name = nameOf(where);
      const keys = [...["leases", "marks", "mark-ends", "jobs"].map((it) => `${root}:${name}:${it}`), summary, stream];
      const reply = await commands.run((redis) =>
        redis.eval(STEP, keys.length, ...keys, name, JSON.stringify(step), JSON.stringify(terms)),
      );
      const [granted, taken, finished, jobs, builtTwice, nextLapseMs] = reply as StepReply;
      return {
        granted,
        taken: taken.map(([key, ageMs]) => ({ key, ageMs })),
        finished: finished.map(([key, outcome]) => ({ key, outcome })),
        jobs,
        builtTwice,
        nextLapseMs,
      };
    },

    onChange: (where, listener) => changes.listen(nameOf(where), listener),

    async underWay() {
      const rows = (await commands.run((redis) => redis.eval(UNDER_WAY, 1, summary))) as [string, number, number][];
      return rows.flatMap(([name, jobs, leases]) => {
        const [cache = "", scope = ""] = name.split("/");
        return jobs > 0 ? [{ cache, scope, jobs, leases }] : [];
      });
    },

    close() {
      changes.stop();
      for (const connection of [commands, blocking]) connection.close();
    },
  };
}

/** Reads the stream only while somebody listens. The cursor makes up for what was added between two reads. */
function followChanges(connection: Connection, stream: string, blockMs: number) {
  const listeners = new EventEmitter().setMaxListeners(0);
  let cursor = STREAM_START;
  let isFollowing = false;

  async function follow(): Promise<void> {
    isFollowing = true;
    while (listeners.eventNames().length > 0) {
      try {
        const reply = await connection.run((redis) => redis.xread("BLOCK", blockMs, "STREAMS", stream, cursor));
        const entries = reply?.[0]?.[1] ?? [];
        cursor = entries.at(-1)?.[0] ?? cursor;
        for (const [, [, name = ""]] of entries) listeners.emit(name);
      } catch {
        // The waiters' own steps report the failure. The next Redis may have another stream, with lower ids.
        cursor = STREAM_START;
        await sleep(PAUSE_AFTER_FAILURE_MS, undefined, { ref: false });
      }
    }
    isFollowing = false;
  }

  return {
    listen(name: string, listener: () => void): () => void {
      listeners.on(name, listener);
      if (!isFollowing) void follow();
      return () => listeners.off(name, listener);
    },
    stop: () => listeners.removeAllListeners(),
  };
}
