// Which builds of file targets may be uploaded: those made from what is on disk now, that work on their own elsewhere.
import type { EntryImport } from "../../../protocol/entry.js";
import type { BuildRecord, Origin, Records } from "../../checkout/records.js";
import type { Lake, Package, Reason } from "../../lake/workspace.js";
import type { ModuleTarget } from "../module/target.js";
import { describeFile, type FileUpload, portabilityCheck } from "./describe.js";
import { FILE_REASONS, type FilePlan, fileResultOnDisk, type ModuleOutputs, planFiles } from "./plan-files.js";
import { type FileBuild, shortDigest } from "./survey.js";
import type { FileTarget, FileTargets } from "./target.js";

export interface FileChoosing {
  graph: FileTargets;
  builds: Map<FileTarget, FileBuild>;
  records: Records;
  /** The record of a module that may be uploaded, or why it may not. */
  moduleState(module: ModuleTarget): BuildRecord | Reason | undefined;
  /** Why what was built in this package, or came from there, is not ours to share. */
  problemOf(owner: Package, origin: Origin | undefined): Reason | undefined;
  /** Asked about the builds that are older than the lakefile. */
  lake: Lake | undefined;
  assumeBuilt: boolean;
}

/** `uploads` has inputs first. */
export async function chooseFileUploads(choosing: FileChoosing) {
  const { graph, builds, moduleState, assumeBuilt } = choosing;
  const moduleOutputs: ModuleOutputs = (module, kind) => {
    const record = moduleState(module);
    if (record === undefined || "code" in record) return undefined;
    const [file, hash] = [record.files.find((it) => it.kind === kind), record.byteHashes[kind]];
    return file && hash ? { sha256: file.sha256, hashes: [hash], isConfirmed: true } : undefined;
  };
  const resultsOf = (target: FileTarget) => [builds.get(target) ?? []].flat().map((it) => fileResultOnDisk(target, it));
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
    const own = () => choosing.problemOf(target.package, build.record.origin) ?? whyNotPortable(target, build);
    problems.set(target, reason === FILE_REASONS.notSelected ? reason : (inherited ?? (isMade ? own() : reason)));
    return problems.get(target);
  }

  function inputProblem(path: string): Reason | undefined {
    const [module, file] = [graph.moduleOutputAt(path)?.module, graph.at(path)];
    const state = module ? moduleState(module) : file && problemOf(file);
    if (state === undefined || !("code" in state)) return undefined;
    if (state.rootCause !== undefined) return state;
    const rootCause = module?.name ?? file?.name;
    return { code: state.code, message: `is made from ${rootCause}, which was skipped: ${state.message}`, rootCause };
  }

  for (const target of builds.keys()) problemOf(target);
  const fit = [...problems].flatMap(([target, problem]) => (problem === undefined ? target : []));
  const doubted = new Set(fit.filter((target) => !assumeBuilt && hasOtherSettings(target, builds, plan)));
  await settleWithLake(doubted, choosing);

  const uploads: FileUpload[] = [];
  const skipped = new Map<FileTarget, Reason>();
  for (const [target, problem] of problems) {
    const build = builds.get(target) as FileBuild;
    const reason = problem ?? (doubted.has(target) ? FILE_REASONS.otherSettings : undefined);
    if (reason === undefined) uploads.push(uploadOf(target, build, plan, choosing));
    else if (reason !== FILE_REASONS.notSelected) skipped.set(target, reason);
  }
  return { uploads, skipped };
}

function hasOtherSettings(target: FileTarget, builds: Map<FileTarget, FileBuild>, plan: FilePlan): boolean {
  const { inputs, record } = builds.get(target) as FileBuild;
  return plan.conditionsHere(target, { inputs, output: record.output }).settings !== record.output.settings;
}

/** Each run loads the workspace, which takes seconds. */
const MAX_LAKE_RUNS = 8;
const NAMES_PER_RUN = 50;

/** Takes out of `doubted`, which has inputs first, what Lake finds up to date, with all that went into it. */
async function settleWithLake(doubted: Set<FileTarget>, { graph, builds, lake }: FileChoosing): Promise<void> {
  const refused = new Set<FileTarget>();
  for (let runs = 0; lake !== undefined && runs < MAX_LAKE_RUNS; runs++) {
    const open = [...doubted].filter((target) => target.lakeName !== undefined && !refused.has(target));
    const linked = open.filter(({ kind }) => kind !== "object");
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

function uploadOf(target: FileTarget, build: FileBuild, plan: FilePlan, { graph, records }: FileChoosing): FileUpload {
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
  return describeFile(graph, target, { ...build, record }, imports);
}
