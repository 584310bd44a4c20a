// Asks which file targets the cache has, and then for their builds: first by own key alone, and for what is still
// open by the inputs that those first answers list, as they are here.

import { existsSync } from "node:fs";
import { ownKeyOf } from "../../../protocol/entry-ids.js";
import type { LookupRequest, WantedModule } from "../../../protocol/transfer-api.js";
import { outputPath, outputStems } from "../../lake/outputs.js";
import type { Result } from "../../model/build.js";
import { groupBy } from "../../support/group-by.js";
import type { Finder } from "../../sync/find.js";
import { listingTarget } from "./listings.js";
import { fitModulesToLibraries } from "./loaded-by-modules.js";
import { candidateFrom, conditionsOf, couldBeBettered, type FileCandidate, type FilePlan } from "./plan-files.js";
import { addFileTargets, type FileRun, planWantedFiles } from "./run.js";
import { shortDigest, unlessUnreadable } from "./survey.js";
import type { FileTarget } from "./target.js";

type Purpose = LookupRequest["purpose"];

/** Another build of a module may have other C code, and so other libraries above it. */
const MAX_PASSES = 3;

export async function findFileResults(run: FileRun, finder: Finder, purpose: Purpose): Promise<void> {
  if (run.graph.packages.length > 0 && run.listings === undefined) await findNames(run, finder, purpose);
  for (let pass = 1; ; pass++) {
    if (pass <= MAX_PASSES) await findBuilds(run, finder, purpose);
    if (!fitModulesToLibraries(run)) return;
  }
}

async function findBuilds(run: FileRun, finder: Finder, purpose: Purpose): Promise<void> {
  for (const isFirst of [true, false]) {
    const plan = planWantedFiles(run);
    const open = [...run.targets].filter((target) => {
      if (!couldBeBettered(plan.choiceOf(target))) return false;
      return isFirst ? !run.offered.has(target) : run.offered.get(target)?.length;
    });
    if (open.length > 0) await findByOwnKey(run, open, plan, finder, purpose);
  }
}

async function findNames(run: FileRun, finder: Finder, purpose: Purpose): Promise<void> {
  const { graph } = run;
  const groups = new Map(graph.groups().map((group) => [group.key, group]));
  // Most packages have no listing. This purpose keeps one from eviction, and does not count the others as misses.
  const found = await finder.byKey({ keys: [...groups.keys()], purpose: purpose === "get" ? "prefetch" : purpose });
  const kept = [...groups.values()].flatMap((group) => finder.kept(listingTarget(group)));
  run.listings = [...found.filter(({ refusal }) => refusal === undefined), ...kept];
  const listed = run.listings.flatMap(({ build }) => {
    const group = groups.get(build.key ?? "");
    const targets = group ? (build.listing ?? []).flatMap((name) => graph.named(group.package, name) ?? []) : [];
    return targets.filter((target) => target.group === group);
  });
  addFileTargets(run, listed);
  // A look-up by own key leaves out what a trusted key has not signed, so only a listing can show that there is any.
  const byKey = groupBy(found, ({ build }) => build.key);
  for (const target of run.targets) {
    const [refusal, ...others] = byKey.get(target.group.key)?.map((listing) => listing.refusal) ?? [];
    if (refusal && others.every(Boolean)) run.modules.faults.set(target, refusal);
  }
}

async function findByOwnKey(run: FileRun, open: FileTarget[], plan: FilePlan, finder: Finder, purpose: Purpose) {
  const { graph, offered, onDisk } = run;
  const [waiting, positions] = [new Set(open), new Map<FileTarget, number>()];
  const modules: WantedModule[] = [];

  /** Inputs first, so that the server can settle on their builds. */
  function add(target: FileTarget): void {
    if (!waiting.delete(target)) return;
    const like = offered.get(target)?.[0] ?? onDisk.get(target);
    const paths = like?.inputs.files ?? (target.type === "object" ? sourceOf(target) : []);
    const imports = paths.map((path) => {
      const input = graph.at(path);
      if (input) add(input);
      const content = plan.contentAt(path);
      return (input && positions.get(input)) ?? (content ? shortDigest(content.sha256) : null);
    });
    const here = unlessUnreadable(() => plan.conditionsHere(target, like ?? PLAIN));
    const conditions = conditionsOf(here ?? PLAIN.output).map(({ build }) => build ?? null);
    positions.set(target, modules.length);
    const { package: owner, name, ownKey } = target;
    modules.push({
      package: owner.declaredName,
      module: name,
      ownKeys: [ownKey],
      imports: [...imports, ...conditions],
    });
  }
  open.forEach(add);

  const toolchain = open[0]?.group.inputs.toolchain ?? "";
  const byOwnKey = groupBy(await finder.byOwnKey({ modules, toolchain, purpose }), ({ build }) => ownKeyOf(build));
  for (const target of open) {
    if (run.modules.options.mayChangeVariables && target.group.readsVariables) {
      run.modules.faults.set(target, "unknown-variables");
      offered.set(target, []);
      continue;
    }
    const known = offered.get(target) ?? [];
    const entries = (byOwnKey.get(target.ownKey) ?? []).filter(({ build }) => build.module === target.name);
    const kept = finder.kept(target).filter(({ build }) => build.ownKey === target.ownKey);
    const results = [...entries, ...kept].filter(
      (result) => !result.refusal && !known.some((it) => isSame(it, result)),
    );
    const isBlocked = results.length > 0 && isInTheWay(target, run);
    offered.set(
      target,
      isBlocked ? [] : [...known, ...results.flatMap((result) => candidateFrom(graph, result) ?? [])],
    );
    const fault = isBlocked ? "file-in-the-way" : entries.find(({ refusal }) => refusal)?.refusal;
    if (fault) run.modules.faults.set(target, fault);
  }
}

/** An entry chooses a custom target's name, so the file there may be one that another target wrote on the side. */
function isInTheWay(target: FileTarget, { modules: { records } }: FileRun): boolean {
  const isOurs = records.find(target) ?? records.findIncoming(target);
  return target.type === "custom" && !isOurs && existsSync(target.path) && !existsSync(`${target.path}.trace`);
}

const PLAIN = {
  inputs: { files: [], hashes: [], folders: [], opaque: [], paths: new Map() },
  output: { hashes: [], executable: false, settings: "" },
};

const sourceOf = ({ module }: FileTarget) => (module ? [outputPath(outputStems(module), "c")] : []);

function isSame({ offer }: FileCandidate, { place, build }: Result): boolean {
  return (
    offer?.place === place && offer.build.key === build.key && offer.build.archive?.digest === build.archive?.digest
  );
}
