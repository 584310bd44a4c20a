import { randomBytes } from "node:crypto";
import { readdirSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { sha256 } from "../../protocol/digest.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { removeFile } from "../support/files.js";

interface FolderLock {
  /** Whether an earlier holder died with the lock, and so may have left temporary files. */
  inherited: boolean;
  release(): void;
}

/** A claim is an empty file: deleting one with contents can wait for the disk to write all that was just restored. */
const CLAIM = /^\.lake-cache\.lock-(?<pid>\d+)-(?<host>[0-9a-f]{8})-[0-9a-f]{8}$/;
const HEARTBEAT_MS = 3000;
const SILENT_MEANS_DEAD_MS = 30_000;
const POLL_MS = 100;

/**
 * Makes two `get`s in one workspace take turns. Each file is whole without it, but one module could end up with parts
 * of two builds. Whoever makes a claim and then finds no other has the lock. Where no claim can be written, the run
 * goes on without.
 */
export async function lockFolder(root: string, onWait: () => void, signal?: AbortSignal): Promise<FolderLock> {
  const own = `.lake-cache.lock-${process.pid}-${thisHost()}-${randomBytes(4).toString("hex")}`;
  const path = join(root, own);
  let inherited = false;

  function isLive(name: string): boolean {
    if (!isDead(root, name)) return true;
    withdraw(join(root, name));
    inherited = true;
    return false;
  }
  const hasRival = () => readdirSync(root).some((name) => name !== own && CLAIM.test(name) && isLive(name));

  for (let waited = false; ; waited = true) {
    if (!hasRival()) {
      if (!tryToCreate(path)) return { inherited, release() {} };
      if (!hasRival()) break;
      withdraw(path);
    }
    if (!waited) onWait();
    // Two that claimed at the same moment must not do so again.
    await sleep(POLL_MS * (0.5 + Math.random()), undefined, { signal });
  }
  const heartbeat = setInterval(() => touch(path), HEARTBEAT_MS).unref();
  return {
    inherited,
    release() {
      clearInterval(heartbeat);
      withdraw(path);
    },
  };
}

const thisHost = () => sha256(hostname()).slice(0, 8);

function isDead(root: string, claim: string): boolean {
  if (silenceMs(join(root, claim)) > SILENT_MEANS_DEAD_MS) return true;
  const { pid, host } = CLAIM.exec(claim)?.groups ?? {};
  if (host !== thisHost()) return false;
  try {
    process.kill(Number(pid), 0);
    return false;
  } catch (error) {
    return errorCode(error) === "ESRCH";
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
    removeFile(path);
  } catch {
    // Windows refuses while another process is removing it. One that stays counts as dead.
  }
}

function tryToCreate(path: string): boolean {
  try {
    writeFileSync(path, "", { flag: "wx" });
    return true;
  } catch {
    return false;
  }
}

function touch(path: string): void {
  try {
    utimesSync(path, new Date(), new Date());
  } catch {
    // Somebody deleted the claim; the run is no worse off than without one.
  }
}
