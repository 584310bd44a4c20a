import { LRUCache } from "lru-cache";
import pLimit from "p-limit";
import { sha256 } from "../../protocol/digest.js";
import type { Ledger } from "../journal/ledger.js";
import type { Events } from "./events.js";
import type { Place } from "./model.js";

const LIFETIME_MS = 60_000;
const REQUESTS_NOTED = 256;
/** More would add no speed, and would keep each one's garbage alive for long enough to grow the heap. */
const PARALLEL_ANSWERS = 4;

/**
 * Remembers what was worked out from a request's bytes, for as long as the cache has no new commit. The machines of a
 * CI fleet ask the very same things at the same moment, and this makes all but the first two nearly free.
 */
export function createAnswerMemo<Answer extends object>(
  { ledger, events }: { ledger: Ledger; events: Events },
  maxBytes: number,
  weigh: (answer: Answer) => number,
) {
  const answers = new LRUCache<string, Answer>({ maxSize: maxBytes, sizeCalculation: weigh, ttl: LIFETIME_MS });
  const seen = new LRUCache<string, true>({ max: REQUESTS_NOTED });
  const underWay = new Map<string, Promise<Answer>>();
  const limit = pLimit(PARALLEL_ANSWERS);
  // After damage to the journal, a rebuild can give the same commit other rows.
  events.on("rebuild", () => answers.clear());

  async function remember(key: string, workOut: () => Promise<Answer>): Promise<Answer> {
    try {
      const answer = await limit(workOut);
      // Most requests never come again, and keeping their answers would only make work for the collector.
      if (seen.has(key)) answers.set(key, answer);
      else seen.set(key, true);
      return answer;
    } finally {
      underWay.delete(key);
    }
  }

  /** `variant` is whatever else the answer depends on. */
  return async ({ cache, scope }: Place, request: Buffer, workOut: () => Promise<Answer>, variant = "") => {
    const key = `${cache} ${scope} ${await ledger.partition(cache).lastCommit()} ${variant} ${sha256(request)}`;
    const known = answers.get(key) ?? underWay.get(key);
    if (known) return known;
    const answer = remember(key, workOut);
    underWay.set(key, answer);
    return answer;
  };
}
