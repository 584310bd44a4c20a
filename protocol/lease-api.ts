// The requests and replies by which several jobs share one build. Paths are under /v1/caches/{cache}.
// A lease on a key says that a job is compiling it now. Leases belong to one scope, and only ever save time.
import { z } from "zod";
import { LIMITS } from "./limits.js";
import { Count, Digest } from "./schemas.js";

/** A lease lapses this long after it was granted or last renewed. */
export const LEASE_MS = 15_000;
export const LONGEST_WAIT_MS = 20_000;

const Keys = z.array(Digest).max(LIMITS.batchItems);
const WaitMs = Count.max(LONGEST_WAIT_MS);

/** `built`: it is uploaded. `alone`: it failed or cannot be shared, so each job compiles it. `built` wins. */
export const LeaseOutcome = z.enum(["built", "alone"]);
export type LeaseOutcome = z.infer<typeof LeaseOutcome>;

export const FinishedKey = z.object({ key: Digest, outcome: LeaseOutcome });
export type FinishedKey = z.infer<typeof FinishedKey>;

/** POST /leases, for a writer. The server applies `holding`, `finished` and `wanted` in that order, in one step. */
export const LeaseRequest = z.object({
  /** Random, and the same for all of a job's requests. */
  job: z.string().regex(/^[0-9a-f]{32}$/),
  /** Renews these leases, and takes again any that are free. They last while the request waits. Others lapse. */
  holding: Keys,
  /** Ends these leases, and marks the keys for some minutes, whether or not the job held them. */
  finished: z.array(FinishedKey).max(LIMITS.batchItems),
  /** Up to `limit` of these that are neither leased nor marked are granted, in this order. A job holds 1,024 at most. */
  wanted: Keys,
  limit: Count,
  /** If nothing is granted and none of `wanted` is marked, how long to wait for that to change. */
  waitMs: WaitMs,
  /** Drops the job and all its leases. */
  leaving: z.literal(true).optional(),
});
export type LeaseRequest = z.infer<typeof LeaseRequest>;

/** POST /leases/watch, for a reader. It waits while one of the keys is leased and none is marked. */
export const WatchRequest = z.object({ keys: Keys, waitMs: WaitMs });
export type WatchRequest = z.infer<typeof WatchRequest>;

/** Of the keys that were asked for. */
export const WatchReply = z.object({
  /** Those that another job holds, with the time since it was granted each. */
  taken: z.array(z.object({ key: Digest, ageMs: Count })),
  finished: z.array(FinishedKey),
  /** The scope's jobs that are waiting, or were heard from within `LEASE_MS`. A watcher is not one. */
  jobs: Count,
});
export type WatchReply = z.infer<typeof WatchReply>;

export const LeaseReply = WatchReply.extend({
  granted: z.array(Digest),
  /** This server's `LEASE_MS`. */
  leaseMs: Count.optional(),
});
export type LeaseReply = z.infer<typeof LeaseReply>;
