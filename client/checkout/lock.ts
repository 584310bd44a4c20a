import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, readlinkSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { hostname, uptime } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { sha256 } from "../../protocol/digest.js";
import { errorCode } from "../../protocol/support/error-code.js";
import type { RunOptions } from "../settings/run-options.js";
import { attempt } from "../support/attempt.js";
import { LakeCacheError } from "../support/errors.js";
import { removeFile } from "../support/files.js";

interface FolderLock {
  /** Whether an earlier holder died with the lock, and so may have left temporary files. */
  inherited: boolean;
  /** The caller's, and aborted too if the lock is taken from this run, which must then write no more. */
  signal: AbortSignal;
  release(): void;
}

/** A claim is an empty file: deleting one with contents can wait for the disk to write all that was just restored. */
const CLAIM = /^\.lake-cache\.lock-(?<pid>\d+)-(?<host>[0-9a-f]{8})-[0-9a-f]{8}$/;
const HEARTBEAT_MS = 3000;
/** Of a process on another machine there is no other sign. One on this machine may be stopped for as long as it likes. */
const SILENT_MEANS_DEAD_MS = 600_000;
const POLL_MS = 100;

/**
 * Makes the runs that change one workspace's build folders take turns. Each file is whole without it, but one module could end up with parts
 * of two builds. Whoever makes a claim and then finds no other has the lock. Where no claim can be written, the run
 * goes on without.
 */
export async function lockFolder(root: string, { onWarning, signal }: RunOptions): Promise<FolderLock> {
  const own = `.lake-cache.lock-${process.pid}-${thisHost()}-${randomBytes(4).toString("hex")}`;
  const path = join(root, own);
  let inherited = false;
  const loss = new AbortController();

  function isLive(name: string): boolean {
    if (!isDead(root, name)) return true;
    withdraw(join(root, name));
    inherited = true;
    return false;
  }
  const findRival = () => readdirSync(root).find((name) => name !== own && CLAIM.test(name) && isLive(name));

  for (let waited = false; ; waited = true) {
    let rival = findRival();
    if (rival === undefined) {
      if (!tryToCreate(path)) return { inherited, signal: signal ?? loss.signal, release() {} };
      rival = findRival();
      if (rival === undefined) break;
      withdraw(path);
    }
    if (!waited) {
      onWarning?.(`Waiting for another \`lake-cache\` in this project to end. If there is none, delete ${rival}.`);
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

function isDead(root: string, claim: string): boolean {
  const silence = silenceMs(join(root, claim));
  const { pid, host } = CLAIM.exec(claim)?.groups ?? {};
  if (host !== thisHost()) return silence > SILENT_MEANS_DEAD_MS;
  // A process that is younger than the claim's last heartbeat was only given the same id.
  if (silence > greatestAgeMs(Number(pid)) + HEARTBEAT_MS) return true;
  try {
    process.kill(Number(pid), 0);
    return false;
  } catch (error) {
    return errorCode(error) === "ESRCH";
  }
}

/** Only Linux tells when a process started, in hundredths of a second since the machine did. */
function greatestAgeMs(pid: number): number {
  try {
    const afterName = readFileSync(`/proc/${pid}/stat`, "latin1")
      .replace(/^.*\) /s, "")
      .split(" ");
    return uptime() * 1000 - Number(afterName[19]) * 10;
  } catch {
    return uptime() * 1000;
  }
}

function silenceMs(path: string): number {
  try {
    return Math.abs(Date.now() - statSync(path).mtimeMs);
  } catch {
    // It is being withdrawn.
    return 0;
  }
}

function withdraw(path: string): void {
  try {
    keepingTimeOf(dirname(path), () => removeFile(path));
  } catch {
    // Windows refuses while another process is removing it. One that stays counts as dead.
  }
}

function tryToCreate(path: string): boolean {
  try {
    keepingTimeOf(dirname(path), () => writeFileSync(path, "", { flag: "wx" }));
    return true;
  } catch {
    return false;
  }
}

/** The folder's time is the only sign that an input was deleted from it, so a claim must not move it. */
function keepingTimeOf(folder: string, change: () => void): void {
  const { atimeMs, mtimeMs } = statSync(folder);
  change();
  attempt(() => utimesSync(folder, atimeMs / 1000, mtimeMs / 1000));
}

function touch(path: string): void {
  try {
    utimesSync(path, new Date(), new Date());
  } catch {
    // The next heartbeat tries again.
  }
}
