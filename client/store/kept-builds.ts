// For each target, one small file lists the builds that this machine has had; their files are among the blobs. A list
// is named by the target and not by a key, because a build is often first seen after its source has gone.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { totalSize } from "../formats/archive-files.js";
import type { KeptBuild } from "../model/build.js";
import type { Target } from "../model/target.js";
import { attempt } from "../support/attempt.js";
import { readCheckedJson, writeCheckedJson } from "../support/checked-files.js";
import { namesIn, removeFile } from "../support/files.js";
import { listName, upgradeBuilds } from "./builds-1.js";
import { storedPath } from "./verified-stats.js";

/** In the local store. The number is the version of what is inside. */
export const BUILDS_FOLDER = "builds-2";

/** For each target. It bounds what a look-up reads; the cap bounds the files. */
const MAX_BUILDS = 32;
/** The builds of one large executable must not push everything else out of the store. */
const HUGE_SHARE_OF_CAP = 1 / 4;

export interface KeptBuilds {
  /** The latest first. */
  of(target: Target): KeptBuild[];
  /** How many bytes all its builds may take. */
  roomFor(target: Target): number;
  /** Of two runs that add to one target at one moment, one may lose its build. */
  add(target: Target, build: KeptBuild, replaced: KeptBuild | undefined): void;
}

export function openKeptBuilds(home: string, maxStoreBytes: number): KeptBuilds {
  const folder = join(home, BUILDS_FOLDER);
  upgradeBuilds(home, folder);
  const names = new Set(namesIn(folder));
  const lists = new Map<Target, KeptBuild[]>();
  const nameOf = (target: Target) => listName(target.package.declaredName, target.name);
  const roomFor = ({ kind }: Target) => (kind.mayBeHuge ? maxStoreBytes * HUGE_SHARE_OF_CAP : Infinity);

  function of(target: Target): KeptBuild[] {
    if (names.size > 0 && !lists.has(target)) {
      const name = nameOf(target);
      if (names.has(name)) lists.set(target, readCheckedJson<KeptBuild[]>(join(folder, name)) ?? []);
    }
    return lists.get(target) ?? [];
  }

  return {
    of,
    roomFor,
    add(target, build, replaced) {
      const all = [build, ...of(target).filter((other) => other !== replaced)].slice(0, MAX_BUILDS);
      const filesOf = (builds: KeptBuild[]) => builds.flatMap(({ files }) => files);
      const list = all.filter((_, at) => totalSize(filesOf(all.slice(0, at + 1))) <= roomFor(target));
      lists.set(target, list);
      mkdirSync(folder, { recursive: true });
      writeCheckedJson(join(folder, nameOf(target)), list);
      const listed = new Set(filesOf(list).map(({ sha256 }) => sha256));
      for (const { sha256 } of filesOf(all))
        if (!listed.has(sha256)) attempt(() => removeFile(storedPath(home, sha256)));
    },
  };
}
