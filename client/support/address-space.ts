// Clusters often limit a process's address space (`ulimit -v`). V8 reserves 10 GiB of it for each WebAssembly memory, so
// that it need check no bounds. Started with BOUNDS_CHECK_FLAG, it reserves only what the memory may grow to.
import { readFileSync } from "node:fs";
import { usageError } from "./errors.js";

export const BOUNDS_CHECK_FLAG = "--disable-wasm-trap-handler";

const GiB = 2 ** 30;

/** Read at once, because the command takes its own flag out of the environment again. */
export const checksBounds = [...process.execArgv, ...(process.env.NODE_OPTIONS ?? "").split(" ")].includes(
  BOUNDS_CHECK_FLAG,
);

/** The main thread hashes. A worker also has zstd's memory and the codec's, which may grow to 2 and 4 GiB. */
const RESERVED = checksBounds ? { main: 3 * GiB, worker: 7.5 * GiB } : { main: 23 * GiB, worker: 42 * GiB };

/** With bounds checks, a lone worker's memories make do with less than they may grow to. */
const LEAST_BYTES = checksBounds ? 8 * GiB : RESERVED.main + RESERVED.worker;

/** In bytes. Only Linux enforces one. */
export function addressSpaceLimit(): number {
  if (process.platform !== "linux") return Infinity;
  try {
    return Number(/^Max address space +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

export function workersThatFit(): number {
  return Math.max(1, Math.floor((addressSpaceLimit() - RESERVED.main) / RESERVED.worker));
}

/** Without room, Node ends the process or a worker never answers, so this must be known beforehand. */
export function checkAddressSpace(): void {
  const limit = addressSpaceLimit();
  if (limit >= LEAST_BYTES) return;
  throw usageError(
    "address-space",
    `\`ulimit -v\` allows ${(limit / GiB).toFixed(1)} GiB of address space, and lake-cache needs ${LEAST_BYTES / GiB}, though it uses little of it.`,
    checksBounds ? "Raise the limit." : `Raise the limit, or use Node 20.15 or later with ${BOUNDS_CHECK_FLAG}.`,
  );
}
