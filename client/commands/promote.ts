// `promote` is a `get` from the scope and a `put` of what came from it. So each entry is written afresh from files that
// this client has decoded and found to fit the checkout, and only the archives stay where they are.

import { TRUSTED_SCOPE } from "../../protocol/names.js";
import { checkoutOf } from "../kinds/checkout.js";
import { openProject } from "../kinds/open-project.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, resolveSettings, type Settings } from "../settings/settings.js";
import { LakeCacheError, usageError } from "../support/errors.js";
import { openUploadSession } from "../sync/upload.js";
import { uploadBuilds } from "../sync/upload-builds.js";
import { restorePackage } from "./get.js";
import { type PutResult, resultOf } from "./put.js";

export interface PromoteResult extends PutResult {
  /** The scope that was read. */
  from: string;
}

export async function promote(from: string, given: RunOptions): Promise<PromoteResult> {
  if (from === TRUSTED_SCOPE)
    throw usageError("bad-name", "The trusted scope cannot be promoted.", "`lake-cache scope list` shows the others.");
  const options = { ...given, scope: [TRUSTED_SCOPE, from], pr: [] };
  const named = resolveSettings(options);
  const settings: Settings = {
    ...named,
    server: { ...requireServer(named), promotes: from },
    native: named.native === "needed" ? "all" : named.native,
    // Naming the scope vouches for its writers, unless the user has said whose signatures count.
    trustedKeys: named.areKeysImplied ? [] : named.trustedKeys,
  };
  const session = await openUploadSession(settings, options);
  try {
    const { findings } = await restorePackage({ ...options, strict: true }, settings);
    await uploadBuilds(checkoutOf(await openProject(settings, options)), session, { ...options, onlyPromotes: true });
    if (session.outcomes.size === 0 && [...findings.values()].some(({ miss }) => miss)) {
      throw new LakeCacheError(
        "nothing-to-promote",
        `The scope ${from} has no build that fits this checkout and these keys.`,
        {
          hint: `Check its name with \`lake-cache scope list\`. \`lake-cache status --scope ${from}\` says what misses, and why.`,
        },
      );
    }
    for (const [target, { miss }] of findings) if (miss) session.skip(target, miss);
    return { ...resultOf(session), from };
  } finally {
    await session.close();
  }
}
