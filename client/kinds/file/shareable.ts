// Which builds of file targets could be uploaded: those made from what is on disk now, that work on their own elsewhere.

import type { EntryImport } from "../../../protocol/entry.js";
import type { Records } from "../../checkout/records.js";
import type { Lake, Package, Reason } from "../../lake/workspace.js";
import type { Target } from "../../model/target.js";
import { UNPROVEN } from "../../sync/choose-uploads.js";
import type { Shareable, Upload } from "../../sync/kinds.js";
import { describeFile } from "./describe.js";
import { candidateOnDisk, FILE_REASONS, type FilePlan, type ModuleOutputs, planFiles } from "./plan-files.js";
import { portabilityCheck } from "./portability.js";
import { type FileBuild, shortDigest } from "./survey.js";
import type { FileTarget, FileTargets } from "./target.js";

export interface FileChoosing {
  graph: FileTargets;
  builds: Map<FileTarget, FileBuild>;
  records: Records;
  modules: Map<Target, Omit<Shareable, "isWanted">>;
  /** The git packages that differ from their pins. */
  problems: Map<Package, Reason>;
  /** Asked about the builds that are older than the lakefile. */
  lake: Lake | undefined;
  assumeBuilt: boolean;
}

/** Inputs first. */
export async function shareableFiles(choosing: FileChoosing): Promise<Omit<Shareable, "isWanted">[]> {
  const { graph, builds, modules, assumeBuilt } = choosing;
  const moduleOutputs: ModuleOutputs = (module, kind) => {
    const { record, verdict } = modules.get(module) ?? {};
    if (record === undefined || verdict === undefined || "code" in verdict) return undefined;
    const [file, hash] = [record.files.find((it) => it.kind === kind), record.byteHashes[kind]];
    return file && hash ? { sha256: file.sha256, hashes: [hash], isConfirmed: true } : undefined;
  };
  const resultsOf = (target: FileTarget) => [builds.get(target) ?? []].flat().map((it) => candidateOnDisk(target, it));
  const plan = planFiles(graph, resultsOf, moduleOutputs);
  const whyNotPortable = portabilityCheck(graph);

  /** Undefined for one that is fit to upload. Its inputs come before it. */
  const problems = new Map<FileTarget, Reason | undefined>();
  const entered = new Set<FileTarget>();
  function problemOf(target: FileTarget): Reason | undefined {
    const build = builds.get(target);
    if (build === undefined || entered.has(target)) return problems.get(target);
    entered.add(target);
    const inherited = build.inputs.files.map(inputProblem).find((reason) => reason !== undefined);
    const { result, reason } = plan.choiceOf(target);
    const isMade = result !== undefined && build.inputs.files.every((path) => plan.contentAt(path));
    const unproven = build.record.verdict === "unproven" && !assumeBuilt ? UNPROVEN : undefined;
    const own = () => choosing.problems.get(target.package) ?? whyNotPortable(target, build) ?? unproven;
    problems.set(target, reason === FILE_REASONS.notSelected ? reason : (inherited ?? (isMade ? own() : reason)));
    return problems.get(target);
  }

  function inputProblem(path: string): Reason | undefined {
    const [module, file] = [graph.moduleOutputAt(path)?.module, graph.at(path)];
    const state = module ? modules.get(module)?.verdict : file && problemOf(file);
    if (state === undefined || !("code" in state)) return undefined;
    if (state.rootCause !== undefined) return state;
    const rootCause = module?.name ?? file?.name;
    return { code: state.code, message: `is made from ${rootCause}, which was skipped: ${state.message}`, rootCause };
  }

  for (const target of builds.keys()) problemOf(target);
  const fit = [...problems].flatMap(([target, problem]) => (problem === undefined ? target : []));
  const doubted = new Set(
    fit.filter((target) => !assumeBuilt && doubtOf(target, builds.get(target) as FileBuild, plan)),
  );
  await settleWithLake(doubted, choosing);

  return [...problems].flatMap(([target, problem]) => {
    if (problem === FILE_REASONS.notSelected) return [];
    const build = builds.get(target) as FileBuild;
    const verdict =
      problem ??
      (doubted.has(target) ? doubtOf(target, build, plan) : undefined) ??
      uploadOf(target, build, plan, choosing);
    return { target, record: build.record, inputs: graph.targetsAt(build.inputs.files), verdict };
  });
}

/** What only Lake can settle. */
function doubtOf(target: FileTarget, { inputs, record: { output } }: FileBuild, plan: FilePlan): Reason | undefined {
  if (plan.choiceOf(target).reason === FILE_REASONS.hashDiffers) return FILE_REASONS.hashDiffers;
  return plan.conditionsHere(target, { inputs, output }).settings === output.settings
    ? undefined
    : FILE_REASONS.otherSettings;
}

/** Each run loads the workspace, which takes seconds. */
const MAX_LAKE_RUNS = 8;
const NAMES_PER_RUN = 50;

/** Takes out of `doubted`, which has inputs first, what Lake finds up to date, with all that went into it. */
async function settleWithLake(doubted: Set<FileTarget>, { graph, builds, lake }: FileChoosing): Promise<void> {
  const refused = new Set<FileTarget>();
  for (let runs = 0; lake !== undefined && runs < MAX_LAKE_RUNS; runs++) {
    const open = [...doubted].filter((target) => target.lakeName !== undefined && !refused.has(target));
    const linked = open.filter(({ type }) => type !== "object");
    const asked = linked.length > 0 ? linked.slice(-1) : open.slice(-NAMES_PER_RUN);
    if (asked.length === 0) return;
    const names = asked.flatMap(({ lakeName }) => lakeName ?? []);
    const { status } = await lake.run(["build", "--no-build", ...names], graph.workspace.root);
    const reached = new Set(asked);
    for (const target of reached) {
      if (status !== 0) refused.add(target);
      else {
        doubted.delete(target);
        for (const path of builds.get(target)?.inputs.files ?? []) reached.add(graph.at(path) ?? target);
      }
    }
  }
}

function uploadOf(target: FileTarget, build: FileBuild, plan: FilePlan, { graph, records }: FileChoosing): Upload {
  const { inputs } = build;
  const output = plan.conditionsHere(target, { inputs, output: build.record.output });
  const record = { ...build.record, output };
  if (output.settings !== build.record.output.settings) records.set(target, record);

  const imports = inputs.files.map(
    (path): EntryImport => ({
      module: graph.portableName(path) ?? "",
      build: shortDigest(plan.contentAt(path)?.sha256 ?? ""),
    }),
  );
  const body = describeFile(graph, target, { ...build, record }, imports);
  const files = record.files.map((file) => ({ ...file, source: target.path }));
  return {
    target,
    key: body.key,
    build: body.build,
    imports: body.imports,
    output,
    files,
    archive: record.archive,
    describe: () => body,
  };
}
