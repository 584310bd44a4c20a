// A job's leases, and what it hears of the others'.

import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import {
  type FinishedKey,
  LEASE_MS,
  type LeaseOutcome,
  LeaseReply,
  type LeaseRequest,
  WatchReply,
} from "../../protocol/lease-api.js";
import { LIMITS } from "../../protocol/limits.js";
import { quickTimeout } from "../remote/cache-api.js";
import type { Connection } from "../remote/connection.js";
import { readJson } from "../remote/replies.js";
import type { RunOptions } from "../settings/run-options.js";
import type { ModuleTask } from "./work.js";

export function openLeases(connection: Connection, tasks: ModuleTask[]) {
  const job = randomBytes(16).toString("hex");
  const byKey = new Map(tasks.map((task) => [task.key, task]));
  const taskOf = (key: string) => byKey.get(key) ?? [];
  const keysOf = (some: Iterable<ModuleTask>) => [...some].flatMap(({ key }) => key ?? []).slice(0, LIMITS.batchItems);
  const held = new Set<ModuleTask>();
  const ended: FinishedKey[] = [];
  const callFor = (more: Partial<LeaseRequest>) => {
    const json: LeaseRequest = {
      job,
      holding: keysOf(held),
      finished: ended.splice(0),
      wanted: [],
      limit: 0,
      waitMs: 0,
      ...more,
    };
    return { method: "POST", path: "leases", json } as const;
  };

  return {
    leaseMs: LEASE_MS,

    /** Renews what is held, reports what has ended, and claims up to `limit` of `wanted`. */
    async exchange(wanted: ModuleTask[], limit: number) {
      const { value } = await connection.json(callFor({ wanted: keysOf(wanted), limit }), LeaseReply);
      this.leaseMs = value.leaseMs ?? LEASE_MS;
      const granted = value.granted.flatMap(taskOf);
      for (const task of granted) held.add(task);
      const marked = (outcome: LeaseOutcome) =>
        value.finished.flatMap((it) => (it.outcome === outcome ? taskOf(it.key) : []));
      const taken = new Map(
        value.taken.flatMap(({ key, ageMs }) => [taskOf(key)].flat().map((task) => [task, ageMs] as const)),
      );
      return { jobs: Math.max(1, value.jobs), granted, taken, built: marked("built"), alone: marked("alone") };
    },

    end(task: ModuleTask, outcome: LeaseOutcome): void {
      held.delete(task);
      if (task.key !== undefined) ended.push({ key: task.key, outcome });
    },

    /** Until another job ends one of these, `woken` is aborted, or it is time to renew. */
    async wait(awaited: ModuleTask[], woken: AbortSignal): Promise<void> {
      const waitMs = Math.round(this.leaseMs / 3);
      if (woken.aborted) return;
      const waiting =
        awaited.length > 0
          ? watchLeases(connection, keysOf(awaited), waitMs, woken)
          : sleep(waitMs, undefined, { signal: woken });
      // The next exchange meets any fault again, and this pause keeps the two from spinning.
      await waiting.catch(() => sleep(waitMs / 10, undefined, { signal: woken }).catch(() => {}));
    },

    /** The leases would lapse in any case. */
    leave: () =>
      connection
        .attempt(
          { ...callFor({ holding: [], leaving: true }), timeoutMs: quickTimeout(connection.server) },
          async () => {},
        )
        .catch(() => {}),
  };
}

function watchLeases(connection: Connection, keys: string[], waitMs: number, signal?: AbortSignal) {
  const timeoutMs = waitMs + connection.server.timeoutMs;
  const call = { method: "POST", path: "leases/watch", json: { keys, waitMs }, timeoutMs, signal } as const;
  return connection.attempt(call, async (reply) => (await readJson(reply, WatchReply)).value);
}

/** A job between two batches holds nothing for a moment. */
const BETWEEN_BATCHES_MS = 1500;

/** For `get --wait`: until no job holds any of these keys, or the time is up. Returns whether any was built. */
export async function waitForJobs(
  connection: Connection,
  keys: string[],
  patienceMs: number,
  { onNote, signal }: RunOptions,
): Promise<boolean> {
  const [open, deadline] = [new Set(keys), Date.now() + patienceMs];
  let [isAnyBuilt, heardAt] = [false, -Infinity];
  while (open.size > 0 && Date.now() < deadline) {
    const waitMs = heardAt < 0 ? 0 : Math.max(0, Math.min(LEASE_MS / 3, deadline - Date.now()));
    const reply = await watchLeases(connection, [...open].slice(0, LIMITS.batchItems), waitMs).catch(() => undefined);
    signal?.throwIfAborted();
    if (reply === undefined) return isAnyBuilt;
    for (const { key } of reply.finished) open.delete(key);
    isAnyBuilt ||= reply.finished.some(({ outcome }) => outcome === "built");
    if (reply.taken.length + reply.finished.length > 0) {
      if (heardAt < 0 && reply.taken.length > 0) onNote?.("A job is compiling some of what missed. Waiting for it.");
      heardAt = Date.now();
    } else if (reply.jobs === 0 || Date.now() - heardAt > BETWEEN_BATCHES_MS) return isAnyBuilt;
    await sleep(BETWEEN_BATCHES_MS / 5, undefined, { signal });
  }
  if (open.size > 0) onNote?.("That job is still at work. LAKE_CACHE_WAIT sets how long to wait for it.");
  return isAnyBuilt;
}
