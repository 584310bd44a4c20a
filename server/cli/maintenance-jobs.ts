// What `gc`, `reindex` and `verify` do. In embedded mode a running server does it for them, so it takes and gives JSON.
import { formatSize } from "../../protocol/quantities.js";
import { createCaches } from "../cache/caches.js";
import { type Core, type LimitOptions, limitsIn } from "../core.js";
import { ApiError, describeError } from "../errors.js";
import { SERVER_PARTITION } from "../journal/tables.js";
import { collectAll } from "../maintenance/collect-all.js";
import type { Collected } from "../maintenance/collect-garbage.js";
import { describeRebuilt, rebuildIndex } from "../maintenance/rebuild-index.js";
import { type Verified, verifyCache } from "../maintenance/verify-cache.js";
import type { WriterLock } from "../stores/embedded/writer-lock.js";
import { StoreError } from "../stores/store-error.js";

export interface Job extends LimitOptions {
  command: keyof typeof JOBS;
  dryRun?: boolean;
  repair?: boolean;
}

export interface Outcome {
  json: object;
  lines: string[];
  hasFailed?: boolean;
}

/** A server's answer to a job. */
export type JobReply = Outcome | { error: string };

const JOBS = { gc, reindex, verify };

export const runJob = (core: Core, job: Job, signal?: AbortSignal): Promise<Outcome> =>
  JOBS[job.command](core, job, signal);

/** Runs the jobs that other processes hand to this server. The returned function ends them, and takes no more. */
export function serveJobs(core: Core, lock: WriterLock): () => Promise<void> {
  const underWay = new Map<AbortController, Promise<JobReply>>();
  lock.serve((job, callerGone) => {
    const ending = new AbortController();
    callerGone.addEventListener("abort", () => ending.abort());
    const reply = answer(core, job as Job, ending.signal).finally(() => underWay.delete(ending));
    underWay.set(ending, reply);
    return reply;
  });
  return async () => {
    lock.serve();
    for (const ending of underWay.keys()) ending.abort();
    await Promise.all(underWay.values());
  };
}

async function answer(core: Core, job: Job, signal: AbortSignal): Promise<JobReply> {
  try {
    core.log.info({ job }, "running a job for the command line");
    return await runJob(core, job, signal);
  } catch (error) {
    if (signal.aborted) return { error: "the server stopped before it had finished. Run the command again" };
    core.reportFailure(error, "a job for the command line");
    const isExplained = error instanceof StoreError || error instanceof ApiError;
    return { error: isExplained ? error.message : `the server failed (${describeError(error)}); its log has more` };
  }
}

async function gc(core: Core, job: Job, signal?: AbortSignal): Promise<Outcome> {
  const { dryRun = false } = job;
  const overrides = { ...core.caches.overrides, ...limitsIn(job) };
  const limited = { ...core, caches: createCaches(core.ledger, overrides) };
  const { caches, failed } = await collectAll(limited, { dryRun, signal });
  const lines = [
    ...caches.map((collected) => describeCollected(collected, dryRun)),
    ...failed.map((cache) => `${cache}: failed; the log has the cause`),
  ];
  return { json: { dryRun, caches, failed }, lines, hasFailed: failed.length > 0 };
}

async function reindex(core: Core): Promise<Outcome> {
  const caches = await rebuildIndex(core);
  return { json: { caches }, lines: caches.map(describeRebuilt) };
}

async function verify(core: Core, { repair = false }: Job, signal?: AbortSignal): Promise<Outcome> {
  const server = await verifyCache(core, SERVER_PARTITION, { repair, signal });
  const caches: Verified[] = [];
  for (const cache of (await core.caches.all()).keys()) caches.push(await verifyCache(core, cache, { repair, signal }));
  const lines = caches.flatMap(({ cache, entries, objects, faultCount, faults }) => [
    `${cache}: ${entries} entries, ${objects} objects, ${faultCount} faults${repair ? " repaired" : ""}`,
    ...faults.map((fault) => `  ${fault}`),
    ...(faultCount > faults.length ? [`  and ${faultCount - faults.length} more`] : []),
  ]);
  if (server.faults.length > 0) {
    const advice = "A revocation may have been lost: check `lake-cache token list`.";
    lines.push("tokens and settings:", ...[...server.faults, advice].map((line) => `  ${line}`));
  }
  const hasFailed = !repair && [server, ...caches].some(({ faults }) => faults.length > 0);
  if (hasFailed) lines.push("Run verify --repair to remove what is damaged; the next put uploads it again.");
  return { json: { repair, caches, serverFaults: server.faults }, lines, hasFailed };
}

function describeCollected({ cache, entries, objects, bytes, bytesByReason }: Collected, dryRun: boolean): string {
  if (entries + objects === 0) return `${cache}: nothing to remove`;
  const reasons = Object.entries(bytesByReason).map(([reason, size]) => `${reason} ${formatSize(size)}`);
  const amounts = `${entries} entries and ${objects} objects, ${formatSize(bytes)}`;
  return `${cache}: ${dryRun ? "would remove" : "removed"} ${amounts} (${reasons.join(", ")})`;
}
