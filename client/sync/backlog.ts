/** Downloads pause while this much waits for the workers. */
const MAX_QUEUED_BYTES = 16 * 1024 * 1024;
export const MAX_QUEUED_TARGETS = 1500;

/** Work that has arrived and is not yet written. `add` waits while there is too much, and throws once any has failed. */
export function createBacklog() {
  const running = new Set<Promise<void>>();
  const failures: unknown[] = [];
  let waiting: (() => void)[] = [];
  let bytes = 0;
  const fullness = () => Math.max(bytes / MAX_QUEUED_BYTES, running.size / MAX_QUEUED_TARGETS);

  return {
    async add(size: number, work: () => Promise<void>): Promise<void> {
      while (fullness() > 1 && failures.length === 0) await new Promise<void>((resolve) => waiting.push(resolve));
      if (failures.length > 0) throw failures[0];
      bytes += size;
      const job = work()
        .catch((error) => void failures.push(error))
        .then(() => {
          bytes -= size;
          running.delete(job);
          // Downloading in long spells costs this thread far less than waking for each free place.
          if (fullness() > 0.5 && failures.length === 0) return;
          for (const wake of waiting) wake();
          waiting = [];
        });
      running.add(job);
    },
    async drain(): Promise<void> {
      await Promise.all(running);
      if (failures.length > 0) throw failures[0];
    },
  };
}
