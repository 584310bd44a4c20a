// Lake compiles Mathlib's client before it can run it, for a minute or two. So where `get` turns out to need that
// program, it first restores it like any other executable, and starts again.

import { errorCode } from "../../protocol/support/error-code.js";
import { checkoutOf } from "../kinds/checkout.js";
import { clientTarget, MathlibClientWanted } from "../kinds/module/mathlib-cache.js";
import { openProject } from "../kinds/open-project.js";
import { findMathlib } from "../lake/mathlib-packages.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import { keepCheckout } from "../sync/keep.js";
import { type GetOutcome, withEarlierPass } from "./get-result.js";

export async function restoreWithMathlibClient(
  options: RunOptions,
  restore: (options: RunOptions) => Promise<GetOutcome>,
): Promise<GetOutcome> {
  try {
    return await restore({ ...options, mathlibClient: "defer" });
  } catch (error) {
    if (!(error instanceof MathlibClientWanted)) throw error;
    const quiet = {
      ...options,
      onWarning: undefined,
      targets: [error.target],
      packages: [],
      mathlibClient: "skip" as const,
    };
    const first = await restore(quiet).catch(unlessAbsent);
    return withEarlierPass(await restore(options), first);
  }
}

/** Lake has compiled it unless it was restored. The next checkout on this machine then needs no server for it. */
export async function keepMathlibClient({ mathlib, modules }: GetOutcome, settings: Settings, options: RunOptions) {
  const owner = mathlib?.supplied === undefined ? undefined : findMathlib(modules.workspace);
  if (owner === undefined) return;
  const quiet = { ...options, onWarning: undefined, targets: [clientTarget(owner)], packages: [] };
  const project = await openProject(settings, quiet).catch(unlessAbsent);
  if (project !== undefined) await keepCheckout(checkoutOf(project), settings, options);
}

/** A fork may have renamed it, and Lake will say so. */
function unlessAbsent(error: unknown): undefined {
  if (errorCode(error) !== "no-such-target") throw error;
}
