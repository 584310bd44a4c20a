// Asks for the builds that the checkout lacks: by key first, and then by own key for what is still open. However deep
// the imports go, that is three rounds of requests at most.

import { ownKeyOf } from "../../../protocol/entry-ids.js";
import type { LookupRequest, WantedModule } from "../../../protocol/transfer-api.js";
import { checkoutProblems } from "../../lake/config/pins.js";
import type { Result } from "../../model/build.js";
import { groupBy } from "../../support/group-by.js";
import type { Finder } from "../../sync/find.js";
import { candidateFrom } from "./candidate.js";
import { findFormerSources, readSketch } from "./graph/former-sources.js";
import { matchKept } from "./keepable.js";
import { type ModuleRun, replan, unsettledTargets } from "./run.js";
import { hasRoomFor, importsOf, type KeyedModule, type ModuleTarget, withImports } from "./target.js";

type Purpose = LookupRequest["purpose"];

/** The first round. */
export async function findExactResults(run: ModuleRun, finder: Finder, purpose: Purpose) {
  await findByKey(run, unsettledTargets(run), finder, purpose);
}

export async function findOtherResults(run: ModuleRun, finder: Finder, purpose: Purpose) {
  await checkPins(run);

  // Entries that do not fit a local build may fit the cache's build of the same source, if it is worth swapping.
  if (unsettledTargets(run).some((target) => run.entries.get(target)?.length || run.offered.has(target))) {
    const rest = run.cacheable.filter((target) => !run.entries.has(target));
    await findByKey(run, rest, finder, "inspect");
  }

  // No build here can use the part of a git dependency that nothing imports, and that is most of Mathlib.
  const inUse = new Set(
    withImports(run.targets.filter((it) => it.package.kind !== "git" || run.project.needed.has(it))),
  );
  const open = unsettledTargets(run).filter(
    (it) => inUse.has(it) && run.plan.choices.get(it)?.result?.offer === undefined,
  );
  if (open.length > 0) {
    await findByOwnKey(run, open, finder, purpose);
    await checkPins(run);
  }
}

async function findByKey(run: ModuleRun, targets: KeyedModule[], finder: Finder, purpose: Purpose) {
  if (targets.length === 0) return;
  // Only what is needed counts in the server's metrics. A prefetch keeps the rest from eviction all the same.
  const byPurpose = groupBy(targets, (target) =>
    purpose === "get" && !run.project.needed.has(target) ? "prefetch" : purpose,
  );
  const found = await Promise.all(
    [...byPurpose].map(([purpose, group]) => finder.byKey({ keys: group.map(({ keys }) => keys.key), purpose })),
  );
  const byKey = groupBy(found.flat(), ({ build }) => build.key);
  for (const target of targets) {
    const entries = byKey.get(target.keys.key) ?? [];
    run.entries.set(target, entries);
    offer(run, target, entries, finder, "key");
  }
  replan(run);
}

async function findByOwnKey(run: ModuleRun, targets: KeyedModule[], finder: Finder, purpose: Purpose) {
  const positions = new Map<ModuleTarget, number>(targets.map((target, position) => [target, position]));
  const imported = new Set(targets.flatMap(importsOf));
  const former = findFormerSources(
    targets.filter((target) => imported.has(target)),
    run.settings.env,
  );
  const buildOf = (target: ModuleTarget) => {
    const choice = run.plan.choices.get(target);
    return choice?.result ? choice.build : null;
  };
  const modules = targets.map(
    (target): WantedModule => ({
      package: target.package.declaredName,
      module: target.name,
      ownKeys: target.keys.ownKeys(),
      formerKeys: former.get(target)?.flatMap((digest) => target.keys.ownKeys(digest)),
      sketch: imported.has(target) ? readSketch(target) : undefined,
      imports: importsOf(target).map((it) => positions.get(it) ?? buildOf(it)),
    }),
  );
  const toolchain = targets[0]?.keys.inputs().toolchain ?? "";
  const byOwnKey = groupBy(await finder.byOwnKey({ modules, toolchain, purpose }), ({ build }) => ownKeyOf(build));
  for (const [position, target] of targets.entries()) {
    const entries = modules[position]?.ownKeys.flatMap((ownKey) => byOwnKey.get(ownKey) ?? []) ?? [];
    offer(
      run,
      target,
      entries.filter(({ build }) => build.key !== target.keys.key),
      finder,
      "own-key",
    );
  }
  replan(run);
}

/** The server's results come before the local store's. */
function offer(run: ModuleRun, target: KeyedModule, entries: Result[], finder: Finder, by: "key" | "own-key"): void {
  if (run.options.mayChangeVariables && target.keys.readsVariables)
    return void run.faults.set(target, "unknown-variables");
  const kept = finder.kept(target).filter(({ build }) => matchKept(target, build, run.workspace) === by);
  const usable = entries.filter(({ build, refusal }) => !refusal && !build.output && !build.listing);
  const results = [...usable, ...kept]
    .filter(({ build }) => hasRoomFor(target, build.files, run.records.find(target)?.files))
    .map((result) => candidateFrom(target, result));
  if (results.length > 0) run.offered.set(target, [...(run.offered.get(target) ?? []), ...results]);
}

/** Git is asked only about the packages on whose pin some result would rest. */
async function checkPins(run: ModuleRun): Promise<void> {
  const { choices } = run.plan;
  const restingOnPins = unsettledTargets(run).filter((target) => choices.get(target)?.result?.hasOurPins);
  const pinned = restingOnPins.flatMap((target) =>
    importsOf(target).filter((imported) => target.takesOnPin(imported) && !choices.get(imported)?.confirmed),
  );
  const owners = [...new Set(pinned.map((target) => target.package))].filter((owner) => !run.atPin.has(owner));
  if (owners.length === 0) return;
  const problems = await checkoutProblems(owners);
  for (const owner of owners) if (!problems.has(owner)) run.atPin.add(owner);
  replan(run);
}
