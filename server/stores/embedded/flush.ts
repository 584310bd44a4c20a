import pLimit from "p-limit";

const POOL_THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;
/** One for the index's commit, which flushes too, and one for everything else. */
const SPARED_THREADS = 2;

/**
 * Runs a flush to disk. It holds one of Node's few worker threads for as long as the disk takes, and reading a file or
 * compressing a reply needs one too. So flushes wait here, and not in the pool's queue, ahead of every request.
 */
export const flushInTurn = pLimit(Math.max(1, POOL_THREADS - SPARED_THREADS));
