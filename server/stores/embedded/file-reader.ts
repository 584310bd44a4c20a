import { closeSync, fstatSync, openSync, readFileSync, readSync } from "node:fs";

const PERIOD_MS = 10_000;
/** Only this many reads in one period make a crowd, for which files are worth keeping open. */
const CROWD_READS = 2000;
const MAX_OPEN_FILES = 32_768;
const TIMESTAMP_TICK_MS = 2000;

/**
 * Reads files that never change, synchronously. Opening and closing one costs more than reading it, so under heavy
 * load they stay open. One that has been deleted can then be read for up to ten seconds more.
 */
export function createFileReader(root: string) {
  // The rest are left for sockets and uploads.
  const capacity = Math.min(MAX_OPEN_FILES, openFileLimit() / 2 - 1024);
  const kept = new Map<string, number>();
  let reads = 0;
  let timer: NodeJS.Timeout | undefined;

  function closeAll(): void {
    clearTimeout(timer);
    for (const descriptor of kept.values()) closeSync(descriptor);
    kept.clear();
    [timer, reads] = [undefined, 0];
  }

  function startPeriod(): void {
    const startedAt = Date.now();
    timer = setTimeout(() => endPeriod(startedAt), PERIOD_MS).unref();
    reads = 0;
  }

  /** While the crowd stays, so do the files that nobody has removed. A full set makes way for those wanted now. */
  function endPeriod(startedAt: number): void {
    const stays = reads > CROWD_READS && kept.size < capacity;
    if (stays) {
      closeChanged(startedAt);
      startPeriod();
    } else {
      closeAll();
    }
  }

  function closeChanged(since: number): void {
    for (const [name, descriptor] of kept) {
      if (isUnchanged(descriptor, since)) continue;
      closeSync(descriptor);
      kept.delete(name);
    }
  }

  /** Whether the file could fill `target`. */
  function readInto(name: string, target: Buffer): boolean {
    if (timer === undefined) startPeriod();
    reads++;
    let opened: number | undefined;
    try {
      let descriptor = kept.get(name);
      if (descriptor === undefined) {
        descriptor = openSync(`${root}/${name}`, "r");
        if (reads > CROWD_READS && kept.size < capacity) kept.set(name, descriptor);
        else opened = descriptor;
      }
      return readSync(descriptor, target, 0, target.length, 0) === target.length;
    } catch {
      return false;
    } finally {
      if (opened !== undefined) closeSync(opened);
    }
  }

  return { readInto, closeAll };
}

/** Losing its name changes a file's change time, even if a backup has another link to it. */
function isUnchanged(descriptor: number, since: number): boolean {
  try {
    const { nlink, ctimeMs } = fstatSync(descriptor);
    return nlink > 0 && ctimeMs < since - TIMESTAMP_TICK_MS;
  } catch {
    return false;
  }
}

/** 0 where the system does not say. */
function openFileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1] ?? 0);
  } catch {
    return 0;
  }
}
