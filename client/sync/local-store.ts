// What one `get` does with the local store, besides its archives.
import { type FileStore, openFileStore, removeIfInTheWay } from "../checkout/sharing.js";
import { fileSteps, planWantedFiles } from "../kinds/file/planner.js";
import type { Restoration } from "../kinds/module/planner.js";
import type { KeyedModule } from "../kinds/module/target.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import type { EntrySource } from "./entry-source.js";
import { keepBuilds, trimQuietly } from "./keep.js";
import { keepFiles } from "./keep-files.js";
import { withKeptBuilds } from "./kept-entries.js";

export interface LocalStore extends FileStore {
  /** Keeps the builds that no earlier run has accepted under their keys, since Lake may be about to replace them. */
  keepUnaccepted(): Promise<void>;
  /** Keeps those that the plan replaces. */
  keepReplaced(): Promise<void>;
  /** The source, with the kept builds added to what it finds. */
  beside(source: EntrySource, withDownloads: boolean): EntrySource;
  /** Trims the store if this run has added to it. */
  close(hasWritten: boolean): void;
}

export function openLocalStore(run: Restoration, settings: Settings, options: RunOptions): LocalStore {
  const { workspace } = run.project;
  const store = openFileStore(settings, workspace);
  let isGrown = false;
  let hasKeptFiles = false;

  async function keep(targets: KeyedModule[]): Promise<void> {
    if (await keepBuilds(targets, { ...run, workspace }, store, settings)) isGrown = true;
  }

  /** Once: it searches the build folders. */
  async function keepFileTargets(): Promise<void> {
    if (hasKeptFiles) return;
    hasKeptFiles = true;
    if (await keepFiles(run.files.graph, { ...run, workspace }, store.keptFiles, settings)) isGrown = true;
  }

  return {
    ...store,
    async keepUnaccepted() {
      await keep(run.cacheable.filter((it) => run.onDisk.get(it)?.record.accepted?.key !== it.keys.key));
      // New modules show that Lake has been at work here.
      const { choiceOf } = planWantedFiles(run);
      if (isGrown || [...run.files.onDisk.keys()].some((it) => choiceOf(it).result === undefined))
        await keepFileTargets();
      for (const [target, { record, result }] of run.onDisk) {
        if (result === undefined && removeIfInTheWay(target, record, workspace)) run.onDisk.delete(target);
      }
    },
    async keepReplaced() {
      await keep(run.plan.steps.map(({ target }) => target));
      if (run.plan.steps.length > 0 || fileSteps(run).length > 0) await keepFileTargets();
    },
    beside: (source, withDownloads) =>
      withKeptBuilds(source, { targets: run.cacheable, workspace, store, settings, withDownloads }),
    close(hasWritten) {
      if (hasWritten || isGrown) trimQuietly(settings, store, options);
    },
  };
}
