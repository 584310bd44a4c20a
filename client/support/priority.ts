import { constants, getPriority, setPriority } from "node:os";

/**
 * Beside a busy `lean` this leaves a quarter of a core. At the lowest priority the uploads would fall far behind, as
 * they would at any lower one on Windows, which takes so small a step as none.
 */
const NICE_STEP = 5;
let hasGivenWay = false;

/** Lets a build that is already running go first. On Linux this is for the thread, and elsewhere for the process. */
export function giveWay(): void {
  if (hasGivenWay) return;
  hasGivenWay = true;
  try {
    setPriority(Math.min(getPriority() + NICE_STEP, constants.priority.PRIORITY_LOW));
  } catch {
    // A sandbox may forbid it.
  }
}
