import type { LeaseScope, LeaseStep, LeaseStore, LeaseTerms, StepResult } from "./lease-store.js";

/** A waiting job stays counted and keeps its leases by these steps, which also notice a store that was emptied. */
const STEPS_PER_LEASE = 3;

interface Wait {
  terms: LeaseTerms;
  waitMs: number;
  isOver(result: StepResult): boolean;
  /** Any of these ends the wait, with no further step. */
  signals: AbortSignal[];
}

/** Takes a step, and again after each change or lapse in the scope, until the wait is over. Gives the last result. */
export async function repeatStep(store: LeaseStore, where: LeaseScope, step: LeaseStep, wait: Wait) {
  const { terms, waitMs, isOver, signals } = wait;
  if (waitMs === 0) return store.step(where, step, terms);
  const deadline = performance.now() + waitMs;
  const isAborted = () => signals.some(({ aborted }) => aborted);
  let wake = () => {};
  const onEvent = () => wake();
  const stopListening = store.onChange(where, onEvent);
  for (const signal of signals) signal.addEventListener("abort", onEvent);
  try {
    let builtTwice = 0;
    for (let next = step; ; next = { ...step, finished: [], isResumed: true }) {
      // Made before the step, so that a change during the step is not missed.
      const woken = new Promise<void>((resolve) => {
        wake = resolve;
      });
      const result = await store.step(where, next, terms);
      builtTwice += result.builtTwice;
      const leftMs = deadline - performance.now();
      if (isOver(result) || leftMs <= 0 || isAborted()) return { ...result, builtTwice };
      const timer = setTimeout(wake, Math.ceil(Math.min(leftMs, result.nextLapseMs, terms.leaseMs / STEPS_PER_LEASE)));
      await woken;
      clearTimeout(timer);
      if (isAborted()) return { ...result, builtTwice };
    }
  } finally {
    stopListening();
    for (const signal of signals) signal.removeEventListener("abort", onEvent);
  }
}
