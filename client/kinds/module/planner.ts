import { nameParts } from "../../lake/names.js";
import { outputPath, outputStems } from "../../lake/outputs.js";
import type { Target } from "../../model/target.js";
import type { Planner } from "../../sync/kinds.js";
import { type Finding, standingOf } from "../../sync/report.js";
import { setupFileOf } from "./disk/compilation.js";
import { explainMisses } from "./explain.js";
import { keepableModules } from "./keepable.js";
import { giveWayToDownloads } from "./lake-downloads.js";
import { findExactResults, findOtherResults } from "./look-up.js";
import { fetchFromMathlib, type MathlibOutcome, planMathlib } from "./mathlib-cache.js";
import { adoptPlan, lastEdit } from "./on-disk.js";
import { makePlan } from "./plan.js";
import { checkUnconfirmed, type ModuleRun, replan, unsettledTargets } from "./run.js";
import { isModule, MODULE, type ModuleTarget, withImports } from "./target.js";

export interface ModulePlanner extends Planner {
  /** Present if needed modules were to be had only from Mathlib's own cache. */
  mathlib?: MathlibOutcome;
}

export function modulePlanner(run: ModuleRun): ModulePlanner {
  let byName: Map<string, ModuleTarget> | undefined;

  function forget(targets: Iterable<Target>): void {
    for (const target of [...targets].filter(isModule)) run.onDisk.delete(target);
    replan(run);
  }

  return {
    kind: MODULE,
    countOpen: () => unsettledTargets(run).length,
    async find(finder, purpose) {
      await findExactResults(run, finder, purpose);
      // Before our own files: that client overwrites what it finds, and what it brings decides which builds fit.
      this.mathlib ??= run.isDryRun ? planMathlib(run) : await fetchFromMathlib(run, finder.connection);
      await giveWayToDownloads(run);
      await findOtherResults(run, finder, purpose);
    },
    steps: () => run.plan.steps,
    listAccepted() {
      const { choices } = makePlan({ ...run, offered: new Map() });
      return new Set(
        [...choices].flatMap(([target, { confirmed }]) => (confirmed && !run.written.has(target) ? target : [])),
      );
    },
    lastEditBelow: (targets) => lastEdit(run.workspace, withImports(targets.filter(isModule))),
    touchOf(target) {
      const module = target as ModuleTarget;
      return { paths: [outputPath(outputStems(module), "trace"), setupFileOf(module)], since: run.readAt };
    },
    settle(outcomes) {
      for (const { step, record } of outcomes) {
        const target = step.target as ModuleTarget;
        const result = run.plan.choices.get(target)?.result;
        run.offered.set(target, run.offered.get(target)?.filter(({ offer }) => offer !== step.result) ?? []);
        if (record !== undefined) {
          if (result !== undefined) result.inPlace = true;
          run.onDisk.set(target, { record, result, wrongHashFiles: [] });
          run.checked.delete(target);
        } else if (["cannot-write", "lake-at-work"].includes(run.faults.get(target) ?? "")) run.onDisk.delete(target);
      }
      replan(run);
    },
    confirm: () => checkUnconfirmed(run),
    dropOffers() {
      run.offered.clear();
      replan(run);
    },
    forget,
    targetOf(owner, name, { output }) {
      if (output !== undefined) return undefined;
      byName ??= new Map(run.targets.map((it) => [`${it.package.name}/${it.name}`, it]));
      const bare = { kind: MODULE, package: owner, name, parts: nameParts(name) };
      return byName.get(`${owner.name}/${name}`) ?? bare;
    },
    listKeepable(replaced) {
      const isUnaccepted = (it: ModuleTarget) => run.onDisk.get(it)?.record.accepted?.key !== it.keys?.key;
      return keepableModules(replaced?.filter(isModule) ?? run.cacheable.filter(isUnaccepted), run);
    },
    adopt: () => adoptPlan(run.onDisk, run.plan, run.records),
    listStale: () =>
      [...run.onDisk].flatMap(([target, { fault }]) => {
        const isHidden = fault?.cause === "untraced" || fault?.cause === "outputs";
        return isHidden && !run.plan.choices.get(target)?.result ? target : [];
      }),
    async report(history, isThorough) {
      const misses = await explainMisses(run, history, isThorough);
      const findingOf = (target: ModuleTarget): Finding => {
        const [{ result, confirmed = false } = {}, miss] = [run.plan.choices.get(target), misses.get(target)];
        const offers = miss
          ? [...(run.entries.get(target) ?? []), ...(run.offered.get(target) ?? []).flatMap((it) => it.offer ?? [])]
          : [];
        const times = [result?.offer?.build, run.records.find(target), miss, ...offers.map(({ build }) => build)];
        return {
          standing: standingOf(run, target, miss ? undefined : result, confirmed),
          isNeeded: run.project.needed.has(target),
          miss,
          buildMs: times.find((it) => it?.buildMs !== undefined)?.buildMs,
        };
      };
      return new Map(run.targets.map((target) => [target, findingOf(target)]));
    },
  };
}
