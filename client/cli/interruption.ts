import { printNote } from "./terminal.js";

const EXIT_STATUS = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 };

let signal: AbortSignal | undefined;
let status: number | undefined;

/** The first Ctrl-C lets the modules that are being written finish; a second ends the process at once. */
export function interruption(): AbortSignal {
  if (signal !== undefined) return signal;
  const controller = new AbortController();
  for (const [name, exitStatus] of Object.entries(EXIT_STATUS)) {
    process.on(name, () => {
      if (status !== undefined) process.exit(status);
      status = exitStatus;
      printNote("Stopping.");
      controller.abort();
    });
  }
  signal = controller.signal;
  return signal;
}

/** What to exit with, if the run was interrupted. */
export function interruptedStatus(): number | undefined {
  return status;
}
