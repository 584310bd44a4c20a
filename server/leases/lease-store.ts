// Leases let several jobs share one build. They only ever save time, so they are never journalled and may be lost.
import { type FinishedKey, LEASE_MS, type LeaseReply } from "../../protocol/lease-api.js";

export const LEASE_TERMS = {
  leaseMs: LEASE_MS,
  /** A lease that is renewed for longer ends as `alone`. Left to lapse, it would be taken again at once. */
  longestMs: 4 * 60 * 60_000,
  markMs: 5 * 60_000,
  leasesPerJob: 1024,
  leasesPerScope: 4096,
  /** Beyond this the oldest go. */
  marksPerScope: 20_000,
  /** Further jobs are served, but not counted. */
  jobsPerScope: 1024,
};
export type LeaseTerms = typeof LEASE_TERMS;

export interface LeaseScope {
  cache: string;
  scope: string;
}

/** As a `LeaseRequest`. */
export interface LeaseStep {
  /** Absent for a watcher, whose step changes nothing. */
  job?: string;
  holding: readonly string[];
  finished: readonly FinishedKey[];
  /** Leases of this job that end without a mark. */
  releasing: readonly string[];
  /** Each key once. */
  wanted: readonly string[];
  limit: number;
  leaving?: boolean;
  /** The step belongs to a request that has waited. If the job has left meanwhile, the step is a watcher's. */
  isResumed?: boolean;
}

export interface StepResult extends Omit<LeaseReply, "leaseMs"> {
  /** The keys finished as `built` that another job had built already. */
  builtTwice: number;
  /** Until the first lease on a wanted key lapses, or a whole lease's time if there is none. */
  nextLapseMs: number;
}

export interface SharedBuild extends LeaseScope {
  jobs: number;
  leases: number;
}

export interface LeaseStore {
  /** Atomic, across replicas. */
  step(where: LeaseScope, step: LeaseStep, terms: LeaseTerms): Promise<StepResult>;
  /**
   * Calls `listener` soon after any replica's step has marked a key or ended a lease here, until the returned function
   * is called. A lapse is not reported, and a call may be lost or needless.
   */
  onChange(where: LeaseScope, listener: () => void): () => void;
  /** The scopes that have jobs, as of each one's last step. */
  underWay(): Promise<SharedBuild[]>;
  close(): void;
}

export const nameOf = ({ cache, scope }: LeaseScope) => `${cache}/${scope}`;
