// Asks for the builds that the checkout lacks: by key first, and then by own key for what is still open. However deep
// the imports go, that is three rounds of requests at most. The file targets follow.
import { ownKeyOf } from "../../../protocol/entry.js";
import type { LookupRequest, WantedModule } from "../../../protocol/transfer-api.js";
import { checkoutProblems } from "../../lake/config/pins.js";
import { isModuleEntry, type OpenedEntry } from "../../remote/entries.js";
import { groupBy } from "../../support/group-by.js";
import type { EntrySource } from "../../sync/entry-source.js";
import { findFileResults } from "../file/look-up.js";
import { resultInEntry } from "./candidate.js";
import { findFormerSources } from "./graph/former-sources.js";
import { type Restoration, replan, unsettledTargets } from "./planner.js";
import { importsOf, type KeyedModule, type ModuleTarget, withImports } from "./target.js";

type Purpose = LookupRequest["purpose"];

/** The first round. */
export async function findExactResults(run: Restoration, source: EntrySource, purpose: Purpose) {
  await findByKey(run, unsettledTargets(run), source, purpose);
}

export async function findOtherResults(
  run: Restoration,
  source: EntrySource,
  purpose: Purpose,
  env: NodeJS.ProcessEnv,
) {
  await checkPins(run);

  // Entries that do not fit a local build may fit the cache's build of the same source, if it is worth swapping.
  if (unsettledTargets(run).some((target) => run.entries.get(target)?.length)) {
    const rest = run.cacheable.filter((target) => !run.entries.has(target));
    await findByKey(run, rest, source, "inspect");
  }

  // No build here can use the part of a git dependency that nothing imports, and that is most of Mathlib.
  const inUse = new Set(
    withImports(run.targets.filter((it) => it.package.kind !== "git" || run.project.needed.has(it))),
  );
  const open = unsettledTargets(run).filter(
    (it) => inUse.has(it) && run.plan.choices.get(it)?.result?.entry === undefined,
  );
  if (open.length > 0) {
    await findByOwnKey(run, open, source, purpose, env);
    await checkPins(run);
  }
  await findFileResults(run, source, purpose);
}

async function findByKey(run: Restoration, targets: KeyedModule[], source: EntrySource, purpose: Purpose) {
  if (targets.length === 0) return;
  // Only what is needed counts in the server's metrics. The purpose `put` keeps the rest from eviction all the same.
  const byPurpose = groupBy(targets, (target) =>
    purpose === "get" && !run.project.needed.has(target) ? "put" : purpose,
  );
  const found = await Promise.all(
    [...byPurpose].map(([purpose, group]) => source.lookUp({ keys: group.map(({ keys }) => keys.key), purpose })),
  );
  const byKey = groupBy(found.flat(), (entry) => entry.body.key);
  for (const target of targets) {
    const entries = byKey.get(target.keys.key) ?? [];
    run.entries.set(target, entries);
    offer(run, target, entries);
  }
  replan(run);
}

async function findByOwnKey(
  run: Restoration,
  targets: KeyedModule[],
  source: EntrySource,
  purpose: Purpose,
  env: NodeJS.ProcessEnv,
) {
  const positions = new Map<ModuleTarget, number>(targets.map((target, position) => [target, position]));
  const imported = new Set(targets.flatMap(importsOf));
  const former = findFormerSources(
    targets.filter((target) => imported.has(target)),
    env,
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
      imports: importsOf(target).map((it) => positions.get(it) ?? buildOf(it)),
    }),
  );
  const toolchain = targets[0]?.keys.inputs().toolchain ?? "";
  const byOwnKey = groupBy(await source.lookUpOwn({ modules, toolchain, purpose }), ({ body }) => ownKeyOf(body));
  for (const [position, target] of targets.entries()) {
    const entries = modules[position]?.ownKeys.flatMap((ownKey) => byOwnKey.get(ownKey) ?? []) ?? [];
    offer(
      run,
      target,
      entries.filter(({ body }) => body.key !== target.keys.key),
    );
  }
  replan(run);
}

function offer({ offered }: Restoration, target: KeyedModule, entries: OpenedEntry[]): void {
  const usable = entries.filter((entry) => entry.refusal === undefined && isModuleEntry(entry));
  const results = usable.map((entry) => resultInEntry(target, entry));
  if (results.length > 0) offered.set(target, [...(offered.get(target) ?? []), ...results]);
}

/** Git is asked only about the packages on whose pin some result would rest. */
async function checkPins(run: Restoration): Promise<void> {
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
