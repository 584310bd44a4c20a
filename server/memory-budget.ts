/** One transfer's share. A reservation is the call that gives the memory back. */
export interface Share {
  /** Undefined if there is no room. */
  tryReserve(bytes: number): (() => void) | undefined;
  /** For at most `ownBytes`. Until there is room, it awaits `makeRoom`, which ends one of the share's reservations. */
  reserve(bytes: number, makeRoom: () => unknown): Promise<() => void>;
}

/**
 * Bounds what transfers hold in memory. Each may always hold `ownBytes`, and borrows the rest from `sharedBytes`.
 * Nobody waits for another's share, so transfers that stall can slow the others but never stop them.
 */
export function createMemoryBudget({ ownBytes, sharedBytes }: { ownBytes: number; sharedBytes: number }) {
  let lent = 0;
  const borrowedOf = (held: number) => Math.max(0, held - ownBytes);

  return function openShare(): Share {
    let held = 0;
    const loanFor = (bytes: number) => borrowedOf(held + bytes) - borrowedOf(held);
    function change(bytes: number): void {
      lent += loanFor(bytes);
      held += bytes;
    }
    function tryReserve(bytes: number) {
      if (lent + loanFor(bytes) > sharedBytes) return undefined;
      change(bytes);
      return () => change(-bytes);
    }
    async function reserve(bytes: number, makeRoom: () => unknown) {
      for (;;) {
        const release = tryReserve(bytes);
        if (release) return release;
        await makeRoom();
      }
    }
    return { tryReserve, reserve };
  };
}
