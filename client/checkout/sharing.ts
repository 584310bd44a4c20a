import { statSync } from "node:fs";
import { outputPath, outputStems } from "../lake/outputs.js";
import { checkToolchain } from "../lake/traces/olean-header.js";
import { lakeVersion } from "../lake/versions.js";
import type { Module, Package, Workspace } from "../lake/workspace.js";
import type { Settings } from "../settings/settings.js";
import type { Sharing } from "../store/blobs.js";
import { type KeptFiles, openKeptFiles } from "../store/kept-files.js";
import { probeLinkMethod } from "../store/links.js";
import { openVerifiedStats, type VerifiedStats } from "../store/verified-stats.js";
import { removeOld } from "./install.js";
import type { BuildRecord } from "./records.js";

/** One run's use of the store's unpacked files. */
export interface FileStore {
  verified: VerifiedStats;
  keptFiles: KeptFiles;
  /** Each package's build folder may be on a file system of its own. */
  sharingOf(owner: Package): Sharing;
}

export function openFileStore({ home, link, maxStoreBytes }: Settings, { toolchain }: Workspace): FileStore {
  // A toolchain whose name states no version is taken for the oldest.
  const { replacedOutputs: replacedKinds } = lakeVersion(toolchain.version);
  const known = new Map<Package, Sharing>();
  return {
    verified: openVerifiedStats(home),
    keptFiles: openKeptFiles(home, maxStoreBytes),
    sharingOf(owner) {
      const sharing = known.get(owner) ?? { home, replacedKinds, method: probeLinkMethod(link, home, owner.libDir) };
      known.set(owner, sharing);
      return sharing;
    },
  };
}

/**
 * After a change to an older toolchain, Lake would rebuild what a newer one left by writing into files that are
 * read-only, and may be other checkouts' too. This deletes such a build, and returns whether it was one.
 */
export function removeIfInTheWay(target: Module, record: BuildRecord, { toolchain }: Workspace): boolean {
  const { header } = record.facts ?? {};
  const isReplacedBy = (version: string | undefined) => lakeVersion(version).replacedOutputs.includes("c");
  if (header === undefined || isReplacedBy(toolchain.version) || !isReplacedBy(header.version)) return false;
  const stems = outputStems(target);
  const isReadOnly = ((statSync(outputPath(stems, "c"), { throwIfNoEntry: false })?.mode ?? 0o200) & 0o200) === 0;
  if (!isReadOnly || checkToolchain(toolchain, header, undefined)?.state !== "stale") return false;
  removeOld(stems);
  return true;
}
