import type { Watch } from "../checkout/evidence.js";
import { beginWatch, checkoutOf } from "../kinds/checkout.js";
import { openProject, openProjectBesideBuild } from "../kinds/open-project.js";
import { FROM_MATHLIB } from "../model/trust.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, resolveSettings, type Settings } from "../settings/settings.js";
import { describeError } from "../support/errors.js";
import { keepCheckout } from "../sync/keep.js";
import { openUploadSession, type UploadSession } from "../sync/upload.js";
import { uploadBuilds } from "../sync/upload-builds.js";
import { createWatcher, type Watcher } from "../sync/watch.js";
import type { MissedTarget } from "./get-result.js";

export interface PutOptions extends RunOptions {
  /** Upload every module that has all its files, without checking that they come from the sources on disk. */
  assumeBuilt?: boolean;
  /** False uploads the root package alone. */
  deps?: boolean;
}

export interface PutResult {
  /** Modules that the cache has now, and had not. */
  uploaded: number;
  present: number;
  /** `code` is stable. */
  skipped: { package: string; module: string; code: string; reason: string; unneeded?: true }[];
  /** The same figures for what is not a module. */
  targets: { uploaded: number; present: number; skipped: MissedTarget[] };
  /** Modules that were left out because they came from Mathlib's cache. Absent if there are none. */
  leftToMathlib?: number;
  /** Archive and entry bytes sent. */
  bytes: number;
  /** The scope that was written. */
  scope: string;
}

/** Uploads the modules that are shown to be built from what is on disk now. */
export async function put(options: PutOptions = {}): Promise<PutResult> {
  const settings = resolveSettings(options);
  const checkout = checkoutOf(await openProject(settings, options));
  let session: UploadSession | undefined;
  try {
    session = await openUploadSession(settings, options);
    await uploadBuilds(checkout, session, { ...options, vouchesForCopies: true });
    return resultOf(session);
  } finally {
    await session?.close();
    // Also with no server, or no right to write to it.
    await keepCheckout(checkout, settings, options);
  }
}

interface WatchOptions extends RunOptions {
  /** Ends the watch, after a few seconds for what is finished by then. */
  signal: AbortSignal;
  /** From now on, a build that Lake finishes is noticed. */
  onWatching(): void;
}

/** Uploads what is built, and then what anybody's Lake builds here. */
export async function putWhileWatching(options: WatchOptions): Promise<PutResult> {
  const settings = resolveSettings(options);
  requireServer(settings);
  const project = await openProjectBesideBuild(settings, options);
  const watcher = watchProject(project.workspace.root, beginWatch(project.modules, false), settings, options);
  const mention = (error: unknown) =>
    options.onNote?.(`An upload failed, and will be tried again: ${describeError(error)}`);
  try {
    const session = await watcher.session();
    options.onWatching();
    await watcher.inTime(watcher.runUntil(options.signal, mention).then(watcher.finish));
    return resultOf(session);
  } finally {
    await watcher.close();
  }
}

export function watchProject(root: string, watch: Watch, settings: Settings, options: RunOptions): Watcher {
  const reopen = async (how: RunOptions) => checkoutOf(await openProjectBesideBuild(settings, how));
  return createWatcher({ root, watch, reopen }, settings, options);
}

export function resultOf({ outcomes, bytes, trust }: UploadSession): PutResult {
  const targets: PutResult["targets"] = { uploaded: 0, present: 0, skipped: [] };
  const result: PutResult = { uploaded: 0, present: 0, skipped: [], targets, bytes: bytes(), scope: trust.scope };
  for (const { package: owner, name, kind, state } of outcomes.values()) {
    const isFile = kind.name === "file";
    if (typeof state === "string") (isFile ? targets : result)[state]++;
    else if (isFile) targets.skipped.push({ package: owner, target: name, code: state.code, reason: state.message });
    else if (state === FROM_MATHLIB) result.leftToMathlib = (result.leftToMathlib ?? 0) + 1;
    else
      result.skipped.push({
        package: owner,
        module: name,
        code: state.code,
        reason: state.message,
        ...(state.isUnneeded && { unneeded: true }),
      });
  }
  return result;
}
