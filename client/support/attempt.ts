/** Undefined if `work` throws. For what can be done without, whatever the reason that it fails. */
export function attempt<Value>(work: () => Value): Value | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
