// One run's use of the local store, which is two things: blobs by digest, and a list of builds for each target.

import type { Package } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import { errorMessage } from "../support/errors.js";
import { type KeptBuilds, openKeptBuilds } from "./kept-builds.js";
import { probeSharing, type Sharing } from "./links.js";
import { trimStore } from "./trim.js";
import { openVerifiedStats, type VerifiedStats } from "./verified-stats.js";

export interface LocalStore extends Pick<Settings, "home" | "maxStoreBytes"> {
  verified: VerifiedStats;
  kept: KeptBuilds;
  /** Each package's build folder may be on a file system of its own. */
  sharingOf(owner: Package): Sharing;
  /** Whoever adds to the store sets this. */
  isGrown: boolean;
  /** Trims the store if it has grown. A failure is only a warning. */
  close(options: RunOptions): void;
}

export function openLocalStore({ home, link, maxStoreBytes }: Settings): LocalStore {
  const known = new Map<Package, Sharing>();
  const verified = openVerifiedStats(home);
  return {
    home,
    maxStoreBytes,
    verified,
    kept: openKeptBuilds(home, maxStoreBytes),
    sharingOf(owner) {
      const sharing = known.get(owner) ?? probeSharing(link, home, owner.libDir);
      known.set(owner, sharing);
      return sharing;
    },
    isGrown: false,
    close({ onWarning }) {
      try {
        verified.save();
        if (this.isGrown) trimStore(home, { maxBytes: maxStoreBytes, verified });
      } catch (error) {
        onWarning?.(`Cannot trim the local store: ${errorMessage(error)}`);
      }
    },
  };
}
