// A purge of a full cache takes minutes, and so outlives connections and sometimes replicas. It therefore runs apart
// from the request that started it, and keeps its state in the index under a digest of its conditions. Whoever asks for
// the same purge meanwhile, on any replica, follows that run. Losing this state costs a second run, and never safety.
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { PurgeProgress, PurgeRequest } from "../../protocol/admin-api.js";
import { sha256 } from "../../protocol/digest.js";
import type { Background } from "../background.js";
import type { Core } from "../core.js";
import { ApiError } from "../errors.js";
import type { Change } from "../stores/index-store.js";
import { hasMatchesAfter, newPurgeState, type PurgeState, purge } from "./purge.js";

const TABLE = "purges";
const POLL_MS = 250;
const SAVE_MS = 1000;
/** A run that has not saved its state for this long has lost its replica. */
const SILENCE_MS = 15_000;
/** How long a count waits for the client that missed it. */
const RESULT_MS = 60 * 60_000;

interface Run extends PurgeState {
  id: string;
  /** `finished` becomes `reported` once a client has been told. */
  status: "running" | "interrupted" | "finished" | "reported";
  savedAt: number;
}

export interface Listener {
  /** The id of the run that this client was following when its connection broke. */
  resume: string | undefined;
  /** Aborted when the client goes away. The run goes on. */
  signal: AbortSignal;
  onProgress(progress: PurgeProgress): void;
}

/** Gives a function that sees a purge through, and returns its count. */
export function createPurgeRuns(core: Core, { onStop }: Background) {
  const { index } = core.stores;
  /** Those on this replica. `ended` rejects with the run's failure. */
  const ownRuns = new Map<string, { run: Run; ended: Promise<void> }>();
  const stopping = new AbortController();
  onStop("the end of purges", async () => {
    stopping.abort();
    await Promise.allSettled([...ownRuns.values()].map(({ ended }) => ended));
  });

  // A purge has to go on when the index is full.
  const write = (cache: string, changes: Change[]) => index.write(cache, changes).catch(() => {});
  const save = (cache: string, row: string, run: Run) =>
    write(cache, [[TABLE, row, JSON.stringify({ ...run, savedAt: Date.now() })]]);

  async function load(cache: string, row: string): Promise<Run | undefined> {
    const [text] = (await index.read(cache, TABLE, [row])).rows;
    return text === undefined || isExpired(text) ? undefined : JSON.parse(text);
  }

  function start(cache: string, row: string, request: PurgeRequest, entries: number) {
    const run: Run = { id: randomUUID(), status: "running", savedAt: 0, ...newPurgeState(entries) };
    async function carryOut(): Promise<void> {
      const saving = setInterval(() => save(cache, row, run), SAVE_MS);
      try {
        const expired = [...(await index.readAll(cache, TABLE)).rows].filter(([, text]) => isExpired(text));
        await write(
          cache,
          expired.map(([key]) => [TABLE, key, null]),
        );
        await save(cache, row, run);
        await purge(core, cache, request, run, stopping.signal);
        run.status = "finished";
      } catch (error) {
        run.status = "interrupted";
        core.log.warn({ cache, entries: run.entries }, "a purge stopped before its end; ask for it again");
        throw error;
      } finally {
        clearInterval(saving);
        await save(cache, row, run);
        ownRuns.delete(row);
      }
    }
    const own = { run, ended: carryOut() };
    // Its client may have gone.
    own.ended.catch(() => {});
    ownRuns.set(row, own);
    return own;
  }

  /** Decides between replicas that would start the same run. If the index kept no word of the winner's, both do. */
  async function mayStart(row: string, previous: Run | undefined): Promise<boolean> {
    return (await index.claim(`purge-${row}-${previous?.id}`, 8 * POLL_MS)) && !ownRuns.has(row);
  }

  return async (cache: string, request: PurgeRequest, { resume, signal, onProgress }: Listener): Promise<number> => {
    const row = rowOf(cache, request);
    let following = resume;
    let isStarter = false;

    function follow({ id, phase, done, total }: Run): void {
      following = id;
      onProgress({ id, phase, done, total });
    }

    /** A run that somebody else started may be older than an entry that this client wants gone. */
    async function isEnough(run: Run): Promise<boolean> {
      if (isStarter || (request.dryRun && run.id === following)) return true;
      return !request.dryRun && !(await hasMatchesAfter(core, cache, request, run.sequence));
    }

    for (;;) {
      const own = ownRuns.get(row);
      while (own?.run.status === "running") {
        follow(own.run);
        await Promise.race([own.ended, sleep(POLL_MS, undefined, { signal })]);
      }
      await own?.ended;
      const run = own?.run ?? (await load(cache, row));
      signal.throwIfAborted();

      if (run?.status === "running" && Date.now() - run.savedAt < SILENCE_MS) {
        follow(run);
        await sleep(POLL_MS, undefined, { signal });
        continue;
      }
      const isOwed = run !== undefined && (run.status !== "reported" || run.id === following);
      if (isOwed && (run.status === "finished" || run.status === "reported") && (await isEnough(run))) {
        signal.throwIfAborted();
        follow(run);
        await save(cache, row, { ...run, status: "reported" });
        return run.entries;
      }
      isStarter = await mayStart(row, run);
      if (isStarter) start(cache, row, request, isOwed && !request.dryRun ? run.entries : 0);
      else await sleep(POLL_MS, undefined, { signal });
    }
  };
}

const isExpired = (text: string) => (JSON.parse(text) as Run).savedAt < Date.now() - RESULT_MS;

/** The same for the same purge, however it was spelt. */
function rowOf(cache: string, { dryRun = false, revoke = true, ...conditions }: PurgeRequest): string {
  if (Object.keys(conditions).length === 0) {
    throw new ApiError(400, "invalid_request", "A purge needs at least one condition.", {
      hint: 'To remove everything, give "since": 0.',
    });
  }
  const sorted = Object.entries({ ...conditions, keys: conditions.keys?.toSorted() }).sort();
  return sha256(JSON.stringify([cache, dryRun, revoke, sorted])).slice(0, 32);
}
