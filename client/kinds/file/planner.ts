import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Package } from "../../lake/workspace.js";
import { layoutOf } from "../../model/target.js";
import { saveEntries } from "../../store/saved-entries.js";
import { openJsonMemo } from "../../support/memo.js";
import type { Planner, Step } from "../../sync/kinds.js";
import { type Finding, faultOf, phrased, standingOf } from "../../sync/report.js";
import { lastEdit } from "../module/on-disk.js";
import { keepableFiles } from "./keepable.js";
import { fitModulesToLibraries } from "./loaded-by-modules.js";
import { findFileResults } from "./look-up.js";
import { FILE_REASONS, fileKey } from "./plan-files.js";
import { type FileRun, planWantedFiles } from "./run.js";
import { FILE, type FileTarget, isFile } from "./target.js";

export function filePlanner(run: FileRun): Planner {
  const { modules, graph, targets, onDisk, offered } = run;
  const { records, store, written, faults } = modules;
  // Only the listings show which file targets a checkout lacks, so one that was cut short must ask for them again.
  const progress = openJsonMemo<boolean>(modules.project.memoPlace, "unfinished-1");
  let hasKept = false;

  function setUnfinished(isUnfinished: boolean): void {
    if (graph.packages.length === 0 || (progress.get("files") ?? false) === isUnfinished) return;
    progress.set("files", isUnfinished);
    progress.save();
  }

  return {
    kind: FILE,
    countOpen() {
      if (graph.setting === "none") return 0;
      // In a fresh clone it is the missing modules that lead to the listings, and a project may have no modules.
      if (graph.setting === "all" || modules.targets.length === 0 || progress.get("files")) return 1;
      return [...planWantedFiles(run).wanted.values()].filter(({ reason }) => reason !== undefined).length;
    },
    async find(finder, purpose) {
      setUnfinished(true);
      await findFileResults(run, finder, purpose);
      const listings = run.listings?.filter((it) => it.place === "server") ?? [];
      if (finder.connection && !modules.isDryRun) saveEntries(store.home, finder.connection.server, listings);
    },
    steps() {
      const { wanted, judge } = planWantedFiles(run);
      return [...wanted].flatMap(([target, { result }]): Step | [] => {
        if (result?.offer === undefined || result.inPlace) return [];
        const [local, isExecutable] = [onDisk.get(target), result.output.executable || target.type === "executable"];
        const replacesUsable = local !== undefined && judge(target, local).result !== undefined;
        return {
          target,
          result: result.offer,
          provenance: { untraced: target.ownKey, pins: "" },
          isExecutable,
          replacesUsable,
        };
      });
    },
    listAccepted() {
      const { judge } = planWantedFiles(run);
      return new Set([...onDisk].flatMap(([target, local]) => (judge(target, local).reason ? [] : target)));
    },
    // Only its trace says which modules a file is made from.
    lastEditBelow: () => lastEdit(modules.workspace, modules.targets),
    touchOf: (target) => ({ paths: [layoutOf(target).traces.trace], since: modules.readAt }),
    settle(outcomes) {
      for (const { step, record } of outcomes) {
        const target = step.target as FileTarget;
        const result = offered.get(target)?.find(({ offer }) => offer === step.result);
        offered.set(target, offered.get(target)?.filter((other) => other !== result) ?? []);
        if (record === undefined || result === undefined) continue;
        onDisk.set(target, { ...result, inPlace: true });
        // Lake may now accept the modules that load it.
        modules.checked.clear();
      }
    },
    async confirm() {
      fitModulesToLibraries(run);
    },
    dropOffers() {
      offered.clear();
      run.listings = undefined;
    },
    forget(removed) {
      for (const target of [...removed].filter(isFile)) onDisk.delete(target);
    },
    targetOf(owner, name, { output }) {
      const bare = { kind: FILE, package: owner, name, path: join(owner.dir, name) };
      return output && (graph.named(owner, name) ?? bare);
    },
    listKeepable(replaced) {
      // It searches the build folders, so only once, and with signs that Lake has been at work here.
      const { choiceOf } = planWantedFiles(run);
      const isUnrecorded = (owner: Package, at: number) =>
        records.isNew(owner) && existsSync(graph.buildFolders[at] ?? "");
      const hasNewBuilds = store.isGrown || graph.packages.some(isUnrecorded);
      if (hasKept || !(replaced || hasNewBuilds || [...onDisk.keys()].some((it) => !choiceOf(it).result))) return [];
      hasKept = true;
      return keepableFiles(graph, records, store);
    },
    adopt(isComplete) {
      for (const [target, { result, reason }] of planWantedFiles(run).wanted) {
        const record = records.find(target);
        if (reason || !result?.inPlace || result.offer?.place !== "server" || !record || written.has(target)) continue;
        const isSame =
          fileKey(target, result) === fileKey(target, { ...result, output: record.output ?? result.output });
        if (isSame && record.untraced === target.ownKey && ["sound", "unproven"].includes(record.verdict)) continue;
        // What an entry says of the build on disk is its uploader's claim.
        records.set(target, {
          ...record,
          output: result.output,
          untraced: target.ownKey,
          verdict: "sound",
          origin: result.offer.origin,
        });
      }
      if (isComplete && ![...faults.values()].includes("cannot-write")) setUnfinished(false);
    },
    listStale() {
      const { choiceOf } = planWantedFiles(run);
      return [...onDisk.keys()].filter((it) => !choiceOf(it).result && choiceOf(it).reason?.type === "hidden");
    },
    async report(history) {
      const { wanted } = planWantedFiles(run);
      const findingOf = (target: FileTarget): Finding => {
        const { result, reason } = wanted.get(target) ?? {};
        const isUnasked = typeof history !== "function" && reason === FILE_REASONS.neverUploaded;
        const own = isUnasked
          ? phrased(target, history === "offline" ? history : "server-failed")
          : reason && { ...reason, name: target.name, cause: reason.message };
        return {
          standing: standingOf(modules, target, result, reason === undefined),
          isNeeded: wanted.has(target),
          miss: result || !wanted.has(target) ? undefined : (faultOf(modules, target, history) ?? own),
          buildMs: result?.offer?.build.buildMs,
        };
      };
      return new Map(Array.from(targets, (target) => [target, findingOf(target)]));
    },
  };
}

/** The keys that would have to stay for another checkout to get what this one would. */
export function fileKeys(run: FileRun): { targets: string[]; listings: string[] } {
  const chosen = [...planWantedFiles(run).wanted].flatMap(([target, { result }]) => (result ? { target, result } : []));
  return {
    targets: chosen.map(({ target, result }) => result.offer?.build.key ?? fileKey(target, result)),
    listings: [...new Set(chosen.map(({ target }) => target.group.key))],
  };
}
