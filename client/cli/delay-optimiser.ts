import { setFlagsFromString } from "node:v8";

const DELAY_MS = 1000;

/**
 * Within its first second a command gains nothing from V8's optimising compiler, which meanwhile takes up a core that
 * could be reading sources. The flag holds for the whole process, so the library leaves it alone.
 */
export function delayOptimiser(): void {
  setFlagsFromString("--no-opt");
  setTimeout(() => setFlagsFromString("--opt"), DELAY_MS).unref();
}
