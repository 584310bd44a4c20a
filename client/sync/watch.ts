// Uploads beside a running build. Lake writes a target's trace last, so every few seconds the targets whose traces
// are new go through the checks of `put`, with the project read afresh. Lake itself is never run meanwhile: it would
// write in the folders that the other is building in.
import { once } from "node:events";
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { Watch } from "../checkout/evidence.js";
import { layoutOf, type Target, targetId } from "../model/target.js";
import { isRefusal } from "../remote/failures.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import { LakeCacheError } from "../support/errors.js";
import { readStamp, stampsText } from "../support/stamp.js";
import type { Checkout } from "./kinds.js";
import { openUploadSession, type UploadSession } from "./upload.js";
import { uploadBuilds } from "./upload-builds.js";

/** Leaves most of ten seconds for the sending. */
const INTERVAL_MS = 4000;
const SHORTEST_PAUSE_MS = 500;
const PAUSE_AFTER_FAILURE_MS = 15_000;
/** How long uploads go on after an interruption. GitHub's runner waits 7.5 seconds, and Docker 10. */
const GRACE_MS = 5000;
/** With no new trace, the project is still read now and then for new modules, in this share of the time at most. */
const IDLE_SHARE = 0.02;

export interface Watcher {
  /** Opened when first asked for. It outlasts an interruption by a few seconds. */
  session(): Promise<UploadSession>;
  /** Uploads what has been built since the last time, and waits for the large files that are under way. */
  finish(): Promise<void>;
  /** Uploads new builds again and again. Throws when there is no point in going on; other failures go to `onFailure`. */
  runUntil(end: AbortSignal, onFailure: (error: unknown) => void): Promise<void>;
  /** Waits for `work`, unless the seconds that follow an interruption run out first. */
  inTime(work: Promise<unknown>): Promise<void>;
  close(): Promise<void>;
}

/** `reopen` reads the project afresh, without running Lake. */
export function createWatcher(
  { root, watch, reopen }: { root: string; watch: Watch; reopen(options: RunOptions): Promise<Checkout> },
  settings: Settings,
  options: RunOptions,
): Watcher {
  const signal = delayed(options.signal, GRACE_MS);
  // Lake has the terminal.
  const quiet = { ...options, signal, onProgress: undefined, onWarning: undefined };
  /** By target, its key and the stamp of its trace when it was last checked. */
  const checked = new Map<string, string>();
  let checkout: Checkout | undefined;
  let readAgainAt = 0;
  let opened: UploadSession | undefined;
  /** Of large files, which fail between two passes. */
  const lateFailures: unknown[] = [];
  let draining: Promise<void> | undefined;

  async function session(): Promise<UploadSession> {
    opened ??= await openUploadSession(settings, { ...options, signal });
    return opened;
  }

  /** Those whose trace or key is not as it was when they were last checked, each with its state now. */
  function findUnchecked(checkout: Checkout): Map<Target, string> {
    const unchecked = new Map<Target, string>();
    for (const [target, key] of checkout.listTargets()) {
      const stamp = readStamp(layoutOf(target).traces.trace);
      const state = stamp && `${key} ${stampsText([stamp])}`;
      if (state !== undefined && state !== checked.get(targetId(target))) unchecked.set(target, state);
    }
    return unchecked;
  }

  async function catchUp(): Promise<void> {
    if (checkout !== undefined && Date.now() < readAgainAt && findUnchecked(checkout).size === 0) return;
    const readingFrom = Date.now();
    checkout = await reopen(quiet);
    readAgainAt = readingFrom + (Date.now() - readingFrom) / IDLE_SHARE;
    const unchecked = findUnchecked(checkout);
    if (unchecked.size === 0) return;
    await uploadBuilds(checkout, await session(), { ...quiet, watch, only: [...unchecked.keys()], inBackground: true });
    for (const [target, state] of unchecked) checked.set(targetId(target), state);
    draining = opened?.drain().catch((error) => {
      lateFailures.push(error);
      checked.clear();
    });
  }

  function throwLateFailure(): void {
    if (lateFailures.length > 0) throw lateFailures.splice(0)[0];
  }

  return {
    session,
    async finish() {
      // Ignore background failures: this pass retries those uploads.
      lateFailures.length = 0;
      await catchUp();
      await draining;
      throwLateFailure();
    },
    async runUntil(end, onFailure) {
      let pause = INTERVAL_MS;
      while (await sleep(pause, true, { signal: end }).catch(() => false)) {
        const startedAt = Date.now();
        try {
          throwLateFailure();
          await catchUp();
          pause = Math.max(SHORTEST_PAUSE_MS, startedAt + INTERVAL_MS - Date.now());
        } catch (error) {
          if (signal.aborted || isRefusal(error) || !existsSync(root)) throw error;
          onFailure(error);
          // A lakefile that is being edited is soon whole again. A server that is down needs a rest.
          pause = error instanceof LakeCacheError && error.blame === "server" ? PAUSE_AFTER_FAILURE_MS : INTERVAL_MS;
        }
      }
    },
    async inTime(work) {
      const timeUp = signal.aborted ? Promise.resolve() : once(signal, "abort");
      await Promise.race([work, timeUp]).catch((error) => {
        if (!signal.aborted) throw error;
      });
      if (signal.aborted)
        options.onWarning?.("There was no time to upload everything. `lake-cache put` sends the rest.");
    },
    close: async () => opened?.close(),
  };
}

function delayed(signal: AbortSignal | undefined, ms: number): AbortSignal {
  const later = new AbortController();
  const start = () => setTimeout(() => later.abort(signal?.reason), ms).unref();
  if (signal?.aborted) start();
  else signal?.addEventListener("abort", start, { once: true });
  return later.signal;
}
