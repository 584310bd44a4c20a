import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readlinkSync, rmdirSync, statSync, utimesSync } from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { sha256 } from "../../protocol/digest.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { CAN_LIST_PROCESSES, findProcess } from "../lake/processes.js";
import type { RunOptions } from "../settings/run-options.js";
import { attempt } from "../support/attempt.js";
import { LakeCacheError } from "../support/errors.js";
import { keepingTimeOf } from "../support/files.js";

interface FolderLock {
  /** Whether an earlier holder died with the lock, and so may have left temporary files. */
  inherited: boolean;
  /** The caller's, and aborted too if the lock is taken from this run, which must then write no more. */
  signal: AbortSignal;
  release(): void;
}

/** A claim is an empty folder, which git does not show. */
const CLAIM = /^\.lake-cache\.lock-(?<pid>\d+)-(?<host>[0-9a-f]{8})-[0-9a-f]{8}$/;
const HEARTBEAT_MS = 1000;
/** Of a process in another container or machine there is no other sign. One here may be stopped for as long as it likes. */
const SILENT_MEANS_DEAD_MS = 8000;
const POLL_MS = 100;

/**
 * Makes the runs that change one workspace's build folders take turns. Each file is whole without it, but one module could end up with parts
 * of two builds. Whoever makes a claim and then finds no other has the lock. Where no claim can be written, the run
 * goes on without.
 */
export async function lockFolder(root: string, { onNote, signal }: RunOptions): Promise<FolderLock> {
  const own = `.lake-cache.lock-${process.pid}-${thisHost()}-${randomBytes(4).toString("hex")}`;
  const path = join(root, own);
  let inherited = false;
  const isDead = watchHolders(root);
  const loss = new AbortController();

  function isLive(name: string): boolean {
    if (!isDead(name)) return true;
    withdraw(join(root, name));
    inherited = true;
    return false;
  }
  const findRival = () =>
    readdirSync(root, { withFileTypes: true }).find(
      (entry) => entry.name !== own && CLAIM.test(entry.name) && entry.isDirectory() && isLive(entry.name),
    )?.name;

  for (let waited = false; ; waited = true) {
    let rival = findRival();
    if (rival === undefined) {
      if (!tryToCreate(path)) return { inherited, signal: signal ?? loss.signal, release() {} };
      rival = findRival();
      if (rival === undefined) break;
      withdraw(path);
    }
    if (!waited) {
      onNote?.(
        `Waiting for another \`lake-cache\` in this project (process ${CLAIM.exec(rival)?.groups?.pid}) to end.`,
      );
    }
    // Two that claimed at the same moment must not do so again.
    await sleep(POLL_MS * (0.5 + Math.random()), undefined, { signal });
  }
  const passOn = () => loss.abort(signal?.reason);
  if (signal?.aborted) passOn();
  signal?.addEventListener("abort", passOn);
  const heartbeat = setInterval(() => {
    if (existsSync(path)) touch(path);
    else loss.abort(lockLost());
  }, HEARTBEAT_MS).unref();
  return {
    inherited,
    signal: loss.signal,
    release() {
      signal?.removeEventListener("abort", passOn);
      clearInterval(heartbeat);
      withdraw(path);
    },
  };
}

function lockLost(): LakeCacheError {
  return new LakeCacheError(
    "lock-lost",
    "This run's lock on the project was removed, so another may be writing there.",
    {
      hint: "Run the command again.",
    },
  );
}

/** Names the set of processes whose ids mean something here. Containers may share a host name and not that set. */
function thisHost(): string {
  const namespace = existsSync("/proc/self/ns/pid") ? readlinkSync("/proc/self/ns/pid") : "";
  return sha256(hostname() + (namespace === FIRST_PID_NAMESPACE ? "" : namespace)).slice(0, 8);
}

/** Linux gives the machine's own this name. */
const FIRST_PID_NAMESPACE = "pid:[4026531836]";

/** Returns a function that says whether a claim's holder has died. */
function watchHolders(root: string): (claim: string) => boolean {
  /** Silence is timed here, since another machine's clock may differ. */
  const heard = new Map<string, { beat: number; at: number }>();
  return (claim) => {
    const beat = attempt(() => statSync(join(root, claim)).mtimeMs);
    // It is being withdrawn.
    if (beat === undefined) return false;
    const { pid, host } = CLAIM.exec(claim)?.groups ?? {};
    if (host === thisHost() && CAN_LIST_PROCESSES) {
      // A process that is younger than the claim's last heartbeat was only given the same id.
      const holder = findProcess(Number(pid));
      if (holder !== undefined) return holder.startedAt > beat + 3 * HEARTBEAT_MS;
    }
    if (host === thisHost() && hasEnded(Number(pid))) return true;
    if (heard.get(claim)?.beat !== beat) heard.set(claim, { beat, at: Date.now() });
    return Date.now() - (heard.get(claim)?.at ?? 0) > SILENT_MEANS_DEAD_MS;
  };
}

/** For a process that is not listed. If it can be signalled all the same, it is a zombie. */
function hasEnded(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return CAN_LIST_PROCESSES;
  } catch (error) {
    return errorCode(error) === "ESRCH";
  }
}

function withdraw(path: string): void {
  try {
    keepingTimeOf(dirname(path), () => rmdirSync(path));
  } catch {
    // Windows refuses while another process is removing it. One that stays counts as dead.
  }
}

function tryToCreate(path: string): boolean {
  try {
    keepingTimeOf(dirname(path), () => mkdirSync(path));
    return true;
  } catch {
    return false;
  }
}

function touch(path: string): void {
  try {
    utimesSync(path, new Date(), new Date());
  } catch {
    // The next heartbeat tries again.
  }
}
