// The rule of revocation, which the server applies to uploads and the client to the builds that it holds.
import type { EntryFile } from "./entry.js";
import { contentId } from "./entry-ids.js";

const SHORT_ID_DIGITS = 16;

/** How a revocation names a set of output files. */
export function shortContentId(files: readonly EntryFile[]): string {
  return contentId(files).slice(0, SHORT_ID_DIGITS);
}

/**
 * Whether a build is spared by a revocation of its content. Lean is deterministic, so a sound rebuild may have the
 * revoked bytes. `seenAt` is a time at which the build already existed (now, or a stored entry's `uploadedAt`), so a
 * later `builtAt` is false. All three times are by the server's clock.
 */
export function isBuiltAfterRevocation(builtAt: number | undefined, revokedAt: number, seenAt: number): boolean {
  return typeof builtAt === "number" && builtAt > revokedAt && builtAt <= seenAt;
}
