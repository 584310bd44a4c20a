// A shared build's small `get`s and `put`s. They are the usual steps, on one reading of the project, one set of records
// and one set of threads. Lake is never asked anything, since it is building here.

import type { Watch } from "../checkout/evidence.js";
import type { Records } from "../checkout/records.js";
import { checkoutOf, startPlanners } from "../kinds/checkout.js";
import { type ModuleTarget, withImports } from "../kinds/module/target.js";
import { openProjectBesideBuild } from "../kinds/open-project.js";
import { type Target, targetId } from "../model/target.js";
import type { RunOptions } from "../settings/run-options.js";
import { createSerialQueue } from "../support/serial-queue.js";
import { chooseUploads } from "../sync/choose-uploads.js";
import { openCodecs } from "../sync/codec.js";
import { serverFinder } from "../sync/find.js";
import { carryOutPlans } from "../sync/restore.js";
import type { Run } from "../sync/run.js";
import type { UploadSession } from "../sync/upload.js";
import type { Restored } from "./work.js";

export type Exchange = ReturnType<typeof openExchange>;

export function openExchange(got: Restored, records: Records, session: UploadSession, watch: Watch, given: RunOptions) {
  const { settings, workspace, store, setAside } = got.modules;
  const project = { ...got.modules.project, lake: undefined };
  const options = { ...given, onProgress: undefined, onWarning: undefined, mathlibClient: "skip" as const };
  const [checkout, codecs] = [checkoutOf(project), openCodecs()];
  const [onDisk, onNetwork] = [createSerialQueue(), createSerialQueue()];
  const finder = serverFinder({ store, records }, { ...session.connection }, session.trust);

  /** Those of `targets` that Lake will accept once it returns. Without `asks`, it only looks at the disk. */
  async function settle(targets: ModuleTarget[], asks: boolean): Promise<Set<ModuleTarget>> {
    const run: Run = {
      settings,
      options,
      isDryRun: false,
      ownsLake: true,
      startedAt: watch.since,
      workspace,
      records,
      store,
      setAside: new Map(setAside),
      written: new Set(),
      faults: new Map(),
    };
    const { modules, planners: both } = await startPlanners(
      { ...project, modules: withImports(targets), needed: new Set(targets) },
      run,
    );
    // Only a module that loads native code rests on a file target.
    const planners = targets.every(({ keys }) => keys?.isComplete) ? both.slice(0, 1) : both;
    for (const planner of asks ? planners : []) await planner.find(finder, "prefetch");
    await carryOutPlans(planners, { ...run, codecs, connection: finder.connection, trust: finder.trust });
    for (const planner of planners) planner.adopt(false);
    // Only Lake can confirm a module with inputs that its key lacks.
    const isLakesToJudge = (target: ModuleTarget) => !target.keys?.isComplete && run.written.has(target);
    return new Set(targets.filter((target) => modules.plan.choices.get(target)?.confirmed || isLakesToJudge(target)));
  }

  return {
    receive: inBulk((targets) => onDisk(() => settle(targets, true))),
    confirm: (targets: ModuleTarget[]) => onDisk(() => settle(targets, false)),

    /** Those that the cache has after all, as when a mark has lapsed or a job without `--share` has uploaded them. */
    async findCached(targets: ModuleTarget[]): Promise<ModuleTarget[]> {
      const found = await finder.byKey({ keys: targets.flatMap(({ keys }) => keys?.key ?? []), purpose: "inspect" });
      const keys = new Set(found.flatMap(({ build, refusal }) => (refusal ? [] : build.key)));
      return targets.filter((target) => keys.has(target.keys?.key ?? ""));
    },

    /** Says whether the cache has it now. The build is recorded before any later `receive` can see it unwatched. */
    async send(target: ModuleTarget): Promise<boolean> {
      const isIt = (other: Target) => targetId(other) === targetId(target);
      const shareables = await onDisk(async () => {
        // Only a new reading shows whether an input that Lake does not trace has changed during the build.
        const now = target.keys?.untraced ? checkoutOf(await openProjectBesideBuild(settings, options)) : undefined;
        const only = now ? [...now.listTargets().keys()].filter(isIt) : [target];
        return (now ?? checkout).listShareable(records, { ...options, watch, only });
      });
      const uploads = chooseUploads(shareables, workspace, session.trust, options).uploads.filter((it) =>
        isIt(it.target),
      );
      await onNetwork(() => session.add(uploads, checkout, {}));
      return uploads.length > 0 && typeof session.outcomes.get(targetId(target))?.state === "string";
    },

    async close(): Promise<void> {
      await Promise.all([onDisk, onNetwork].map((queue) => queue(async () => {})));
      await codecs.close();
      store.close(given);
    },
  };
}

/** Calls that come while one is under way are made as one. */
function inBulk(call: (targets: ModuleTarget[]) => Promise<Set<ModuleTarget>>) {
  let next: { targets: ModuleTarget[]; result: Promise<Set<ModuleTarget>> } | undefined;
  const inTurn = createSerialQueue();
  return (targets: ModuleTarget[]) => {
    const gathered: ModuleTarget[] = [];
    next ??= {
      targets: gathered,
      result: inTurn(() => {
        next = undefined;
        return call(gathered);
      }),
    };
    next.targets.push(...targets);
    return next.result;
  };
}
