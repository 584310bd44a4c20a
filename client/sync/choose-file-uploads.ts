// Which builds of file targets may be uploaded: those made from what is on disk now, that work on their own elsewhere.
import { ENTRY_VERSION, type EntryBody, type EntryImport } from "../../protocol/entry.js";
import { LIMITS } from "../../protocol/limits.js";
import { type FileBuild, portableCaption, shortDigest } from "../checkout/file-builds.js";
import type { BuildRecord, Origin, Records } from "../checkout/records.js";
import { C_SOURCE } from "../graph/c-headers.js";
import { type FileTarget, type FileTargets, SIDE_FILE } from "../graph/file-targets.js";
import type { Target } from "../graph/target.js";
import { leavesOf, printFileTrace } from "../lake/traces/file-trace.js";
import type { Lake, Package, Reason } from "../lake/workspace.js";
import { listFiles } from "../support/files.js";
import { fileSlices, type Slices } from "../support/slices.js";
import {
  conditionsOf,
  FILE_REASONS,
  type FilePlan,
  fileKey,
  fileResultOnDisk,
  type ModuleOutputs,
  planFiles,
} from "./plan-files.js";

export interface FileUpload {
  target: Pick<FileTarget, "package" | "name" | "group">;
  record: Pick<BuildRecord, "files" | "archive">;
  body: Omit<EntryBody, "archive">;
  content: Slices;
}

export interface FileChoosing {
  graph: FileTargets;
  builds: Map<FileTarget, FileBuild>;
  records: Records;
  /** The record of a module that may be uploaded, or why it may not. */
  moduleState(module: Target): BuildRecord | Reason | undefined;
  /** Why what was built in this package, or came from there, is not ours to share. */
  problemOf(owner: Package, origin: Origin | undefined): Reason | undefined;
  /** Asked about the builds that are older than the lakefile. */
  lake: Lake | undefined;
  assumeBuilt: boolean;
}

const SKIPS = {
  noInputs: {
    code: "trace-opaque",
    message: "its trace does not list its inputs, as before Lean 4.20 or after a hit in Lake's artifact cache",
  },
  tooLarge: { code: "too-large", message: "it is larger than a client accepts" },
  empty: { code: "marker-file", message: "it is empty, so it only marks work whose results lie elsewhere" },
  thisProcessor: { code: "this-processor", message: "it is compiled for this very processor (`=native`)" },
  outside: (name: string) => ({
    code: "outside-input",
    message: `it is compiled from ${name}, outside every package, whose headers cannot be followed`,
  }),
  sideFiles: (name: string) => ({
    code: "untraced-outputs",
    message: `its target may also have written ${name}, which Lake does not trace and would then never make`,
  }),
};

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
  const findSideFile = sideFileFinder(graph);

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
    const own = () =>
      choosing.problemOf(target.package, build.record.origin) ?? ownProblem(target, build, findSideFile);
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

/** One run of a compiler or an archiver writes nothing else. */
const PLAIN_COMMAND = / (?:-c -o|-shared -o|rcs) /;

function ownProblem(
  target: FileTarget,
  { trace, inputs, record }: FileBuild,
  findSideFile: (target: FileTarget) => string | undefined,
): Reason | undefined {
  if (trace.inputs.length === 0) return SKIPS.noInputs;
  const size = record.files[0]?.size ?? 0;
  if (size === 0) return SKIPS.empty;
  if (size > LIMITS.fileBytes) return SKIPS.tooLarge;
  const words = [...trace.commands, ...leavesOf(trace.inputs).map(({ caption }) => caption)];
  if (words.some((text) => /-m(?:arch|cpu)=native\b/.test(text))) return SKIPS.thisProcessor;
  const outside = inputs.opaque.find(({ caption }) => C_SOURCE.test(caption));
  if (outside !== undefined) return SKIPS.outside(outside.caption);
  const isPlain = trace.commands.length === 1 && PLAIN_COMMAND.test(trace.commands[0] ?? "");
  // A download was held to this where it was built.
  const sideFile = target.kind !== "custom" || isPlain || record.origin ? undefined : findSideFile(target);
  return sideFile === undefined ? undefined : SKIPS.sideFiles(sideFile);
}

/** Finds a file in a target's build folder that no trace accounts for. */
function sideFileFinder(graph: FileTargets) {
  const found = new Map<Package, string | undefined>();
  return ({ package: owner, buildDir }: FileTarget): string | undefined => {
    if (!found.has(owner)) {
      const paths = new Set(Array.from(listFiles(buildDir), ({ path }) => path));
      const isKnown = (path: string) =>
        SIDE_FILE.test(path) || paths.has(`${path}.trace`) || graph.moduleOutputAt(path) || path.endsWith(".DS_Store");
      found.set(owner, [...paths].find((path) => !isKnown(path))?.slice(owner.dir.length + 1));
    }
    return found.get(owner);
  };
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
  const { trace, inputs, builtIn } = build;
  const output = plan.conditionsHere(target, { inputs, output: build.record.output });
  const record = { ...build.record, output };
  if (output.settings !== build.record.output.settings) records.set(target, record);

  const folders = [builtIn, graph.workspace.root, target.package.dir, graph.sysroot() ?? []].flat();
  const scrub = (text: string) => folders.reduce((rest, folder) => rest.replaceAll(folder, "."), text);
  const text = printFileTrace(trace, (input) => portableCaption(graph, inputs, input) ?? scrub(input.caption), scrub);
  const imports = inputs.files.map(
    (path): EntryImport => ({
      module: graph.portableName(path) ?? "",
      build: shortDigest(plan.contentAt(path)?.sha256 ?? ""),
    }),
  );
  const { size = 0, sha256 = "" } = record.files[0] ?? {};
  const body: FileUpload["body"] = {
    version: ENTRY_VERSION,
    key: fileKey(target, { trace, output }),
    ownKey: target.ownKey,
    package: target.package.declaredName,
    module: target.name,
    files: record.files,
    traces: { trace: text },
    build: shortDigest(sha256),
    imports: [...imports, ...conditionsOf(output)],
    inputs: target.group.inputs,
    output,
    buildMs: record.buildMs,
  };
  return { target, record, body, content: fileSlices(target.path, size) };
}
