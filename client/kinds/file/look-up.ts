// Asks which file targets the cache has, and then for their builds: first by own key alone, and for what is still
// open by the inputs that those first answers list, as they are here.
import { ownKeyOf } from "../../../protocol/entry.js";
import type { LookupRequest, WantedModule } from "../../../protocol/transfer-api.js";
import { outputPath, outputStems } from "../../lake/outputs.js";
import { tracedForms } from "../../lake/traces/file-trace.js";
import type { OpenedEntry } from "../../remote/entries.js";
import { groupBy } from "../../support/group-by.js";
import type { EntrySource } from "../../sync/entry-source.js";
import { isKept } from "../../sync/origins.js";
import type { Candidate } from "../module/candidate.js";
import { reasonFor } from "../module/explain.js";
import { type Restoration, replan } from "../module/planner.js";
import { conditionsOf, couldBeBettered, type FileCandidate, type FilePlan, fileResultInEntry } from "./plan-files.js";
import { addFileTargets, planWantedFiles } from "./planner.js";
import { shortDigest } from "./survey.js";
import type { FileTarget } from "./target.js";

type Purpose = LookupRequest["purpose"];

/** Another build of a module may have other C code, and so other libraries above it. */
const MAX_PASSES = 3;

export async function findFileResults(run: Restoration, source: EntrySource, purpose: Purpose): Promise<void> {
  if (run.files.graph.packages.length === 0) return;
  if (run.files.listings === undefined) await findNames(run, source, purpose);
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    await findBuilds(run, source, purpose);
    if (!preferFittingModules(run)) return;
  }
}

async function findBuilds(run: Restoration, source: EntrySource, purpose: Purpose): Promise<void> {
  const { files } = run;
  for (const isFirst of [true, false]) {
    const plan = planWantedFiles(run);
    const open = [...files.targets].filter((target) => {
      if (!couldBeBettered(plan.choiceOf(target))) return false;
      return isFirst ? !files.offered.has(target) : files.offered.get(target)?.length;
    });
    if (open.length > 0) await findByOwnKey(run, open, plan, source, purpose);
  }
}

async function findNames(run: Restoration, source: EntrySource, purpose: Purpose): Promise<void> {
  const { graph } = run.files;
  const groups = new Map(graph.groups().map((group) => [group.key, group]));
  // Most packages have no listing. This purpose keeps one from eviction, and does not count the others as misses.
  const found = await source.lookUp({ keys: [...groups.keys()], purpose: purpose === "get" ? "put" : purpose });
  run.files.listings = found.filter(({ refusal }) => refusal === undefined);
  const listed = run.files.listings.flatMap(({ body }) => {
    const group = groups.get(body.key);
    const targets = group ? (body.listing ?? []).flatMap((name) => graph.named(group.package, name) ?? []) : [];
    return targets.filter((target) => target.group === group);
  });
  addFileTargets(run, listed);
  // A look-up by own key leaves out what a trusted key has not signed, so only a listing can show that there is any.
  const accepted = new Set(run.files.listings.filter((entry) => !isKept(entry)).map(({ body }) => body.key));
  const refusals = new Map(found.map(({ body, refusal }) => [body.key, accepted.has(body.key) ? undefined : refusal]));
  for (const target of run.files.targets) {
    const refusal = refusals.get(target.group.key);
    if (refusal) run.files.faults.set(target, reasonFor(refusal));
  }
}

async function findByOwnKey(
  run: Restoration,
  open: FileTarget[],
  plan: FilePlan,
  source: EntrySource,
  purpose: Purpose,
) {
  const { graph, offered, onDisk, faults } = run.files;
  const [waiting, positions] = [new Set(open), new Map<FileTarget, number>()];
  const modules: WantedModule[] = [];

  /** Inputs first, so that the server can settle on their builds. */
  function add(target: FileTarget): void {
    if (!waiting.delete(target)) return;
    const like = offered.get(target)?.[0] ?? onDisk.get(target);
    const paths = like?.inputs.files ?? (target.kind === "object" ? sourceOf(target) : []);
    const imports = paths.map((path) => {
      const input = graph.at(path);
      if (input) add(input);
      const content = plan.contentAt(path);
      return (input && positions.get(input)) ?? (content ? shortDigest(content.sha256) : null);
    });
    const conditions = conditionsOf(plan.conditionsHere(target, like ?? PLAIN)).map(({ build }) => build ?? null);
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
  const byOwnKey = groupBy(await source.lookUpOwn({ modules, toolchain, purpose }), ({ body }) => ownKeyOf(body));
  for (const target of open) {
    const known = offered.get(target) ?? [];
    const entries = (byOwnKey.get(target.ownKey) ?? []).filter(({ body }) => body.module === target.name);
    const isNew = (entry: OpenedEntry) => !entry.refusal && !known.some((it) => isSameEntry(it, entry));
    offered.set(target, [...known, ...entries.filter(isNew).flatMap((entry) => fileResultInEntry(graph, entry) ?? [])]);
    const refusal = entries.find((entry) => entry.refusal)?.refusal;
    if (refusal) faults.set(target, reasonFor(refusal));
  }
}

const PLAIN = {
  inputs: { files: [], hashes: [], folders: [], opaque: [], paths: new Map() },
  output: { hashes: [], executable: false, settings: "" },
};

const sourceOf = ({ module }: FileTarget) => (module ? [outputPath(outputStems(module), "c")] : []);

function isSameEntry({ entry: known }: FileCandidate, { body }: OpenedEntry): boolean {
  return known?.body.key === body.key && known.body.archive.digest === body.archive.digest;
}

/**
 * Commits that differ only in C code share their modules' keys. Where a module has a result that was built with the
 * very libraries that are chosen here, this drops its others. Returns whether that changed the plan.
 */
function preferFittingModules(run: Restoration): boolean {
  const chosen = [...planWantedFiles(run).wanted.values()].flatMap(({ result }) => result?.output.hashes ?? []);
  if (chosen.length === 0) return false;
  const here = new Set(tracedForms(chosen));
  const fits = (result: Candidate) => result.trace()?.libraries.every((hash) => here.has(hash)) ?? false;
  for (const [module, results] of run.offered) {
    if (module.keys?.isComplete) continue;
    const local = run.onDisk.get(module);
    const fitting = results.filter(fits);
    if (local?.result && fits(local.result)) run.offered.set(module, fitting);
    else if (fitting.length > 0) {
      run.offered.set(module, fitting);
      if (local) run.onDisk.set(module, { ...local, result: undefined });
    }
  }
  const before = run.plan.choices;
  replan(run);
  return [...run.plan.choices].some(([module, { result }]) => result?.build !== before.get(module)?.result?.build);
}
