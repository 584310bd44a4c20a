// V8's defaults suit a program that runs for long. These settings are for the command alone, never for a host program.
import { getHeapStatistics, setFlagsFromString } from "node:v8";

/** Below this, the garbage that V8 lets pile up costs less than collecting it sooner would. */
const LARGE_HEAP_BYTES = 256 * 1024 * 1024;
const CHECK_MS = 250;

export function tuneV8(): void {
  // Each thread optimises the same functions again, and a run is over before most of that pays. Later V8s wait by themselves.
  if (Number.parseInt(process.versions.v8, 10) <= 11) setFlagsFromString("--interrupt-budget=1500000");

  // On a machine with much memory, V8 lets the heap grow to four times what is in use, and seldom compacts it.
  const timer = setInterval(() => {
    if (getHeapStatistics().used_heap_size < LARGE_HEAP_BYTES) return;
    setFlagsFromString("--heap-growing-percent=10 --optimize-for-size");
    clearInterval(timer);
  }, CHECK_MS).unref();
}
