// Which builds may be uploaded: those that are shown to come from what is on disk, and that are ours to share.
import type { EntryImport } from "../../protocol/entry.js";
import { LIMITS } from "../../protocol/limits.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { BuildRecord, Origin, Records } from "../checkout/records.js";
import { totalSize } from "../formats/archive-files.js";
import type { FileUpload } from "../kinds/file/describe.js";
import { surveyFiles } from "../kinds/file/survey.js";
import type { FileTarget } from "../kinds/file/target.js";
import { chooseFileUploads } from "../kinds/file/uploads.js";
import { type InspectOptions, inspectBuilds, type LocalBuild, type WholeBuild } from "../kinds/module/disk/verify.js";
import { cameFromMathlib, FROM_MATHLIB, isMathlibClient } from "../kinds/module/mathlib-cache.js";
import { hasKeys, importsOf, type KeyedModule, type ModuleTarget, withImports } from "../kinds/module/target.js";
import type { OpenProject } from "../kinds/open-project.js";
import { artifactFolders } from "../lake/artifact-cache.js";
import { checkoutProblems } from "../lake/config/pins.js";
import { FAULTS } from "../lake/traces/faults.js";
import type { Reason, Workspace } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";

export type Upload = ModuleUpload | FileUpload;

export interface ModuleUpload extends Pick<WholeBuild, "record" | "facts" | "build"> {
  target: KeyedModule;
  imports: EntryImport[];
}

export interface Destination {
  scope: string;
  signed: boolean;
}

export const TOO_LARGE: Reason = { code: "too-large", message: "it is larger than a server accepts" };

/** Enough of a key to tell, when explaining a miss, whether it changed. */
const KEY_PREFIX_LENGTH = 12;

export interface ChooseOptions extends RunOptions, Pick<InspectOptions, "assumeBuilt" | "watch"> {
  /** Default: all that are on disk. */
  fileTargets?: FileTarget[];
  /** False uploads the root package alone. */
  deps?: boolean;
}

export async function chooseUploads(
  { workspace, modules, needed, files, lake }: OpenProject,
  records: Records,
  destination: Destination,
  {
    assumeBuilt = false,
    deps = true,
    packages = [],
    watch,
    fileTargets = files.listOnDisk(),
    env = process.env,
    onProgress,
    onWarning,
  }: ChooseOptions,
): Promise<{ uploads: Upload[]; skipped: Map<ModuleTarget | FileTarget, Reason> }> {
  const isWanted = (target: Pick<ModuleTarget, "package" | "name">) =>
    target.package.kind === "root" || (deps && (packages.includes(target.package.name) || !isMathlibClient(target)));
  const targets = deps ? modules : withImports(modules.filter(isWanted));
  const surveying = { watch, artifactFolders: artifactFolders(workspace, env) };
  const fileBuilds = surveyFiles(files, fileTargets, records, surveying);
  const involved =
    lake === undefined
      ? [...new Set([...targets, ...fileBuilds.keys()].map((target) => target.package))]
      : workspace.packages;
  const problems = await checkoutProblems(assumeBuilt ? [] : involved);
  // Keys name a git package by its pin, so nothing built from other sources may go under them.
  const unclean = findTainted(targets, (target) => problems.get(target.package));
  const eligible = targets.filter((target) => !unclean.has(target));
  const builds = await inspect(workspace, eligible, {
    records,
    // Lake would check out the pins over whatever the user has there.
    lake: problems.size === 0 ? lake : undefined,
    assumeBuilt,
    ...surveying,
    onProgress: (done, total) => onProgress?.({ phase: "checking", done, total, bytes: 0 }),
  });
  // Code from a library that a module loads runs while it is compiled.
  const foreignFile = [...fileBuilds].flatMap(
    ([{ name }, { record }]) => inherit({ name }, originProblem(record.origin, destination)) ?? [],
  )[0];
  const foreign = findTainted(
    assumeBuilt ? [] : targets,
    (it) => originProblem(originOf(builds.get(it)), destination) ?? (it.keys?.isComplete ? undefined : foreignFile),
  );

  function entryImports(importer: ModuleTarget): EntryImport[] {
    return importsOf(importer).map((imported) => ({
      module: imported.name,
      build: builds.get(imported)?.build,
      key: importer.takesOnPin(imported) ? undefined : imported.keys?.key.slice(0, KEY_PREFIX_LENGTH),
    }));
  }

  const uploads: ModuleUpload[] = [];
  const skipped = new Map<ModuleTarget, Reason>();
  for (const target of targets) {
    const local = builds.get(target);
    // Outputs of another toolchain are useless whatever else is wrong, and one rebuild cures them all.
    const reason =
      local?.reason?.code === "other-toolchain"
        ? local.reason
        : (target.problem ?? unclean.get(target) ?? local?.reason ?? foreign.get(target));
    if (reason !== undefined) {
      skipped.set(target, reason);
    } else if (local?.state === "fresh" && hasKeys(target)) {
      const { record, facts, build } = local;
      const problem = contentProblem(local);
      if (problem === undefined) uploads.push({ target, record, facts, build, imports: entryImports(target) });
      else skipped.set(target, problem);
    }
  }
  const isMathlibs = cameFromMathlib(workspace, packages);
  const fromMathlib = new Set<ModuleTarget | FileTarget>(
    targets.filter((target) => isMathlibs(target, builds.get(target))),
  );
  for (const [target, reason] of skipped) if (!needed.has(target)) skipped.set(target, { ...reason, isUnneeded: true });
  const named = [...skipped].filter(([target]) => needed.has(target) && !fromMathlib.has(target));
  if (lake === undefined && named.some(([target]) => hasKeys(target) && builds.get(target)?.state === "unproven")) {
    onWarning?.(
      "Some traces cannot be checked without Lake. Put `lake` on PATH, or vouch for them with --assume-built.",
    );
  }
  const fit = new Map<ModuleTarget, BuildRecord>(uploads.map(({ target, record }) => [target, record]));
  const ofFiles = await chooseFileUploads({
    graph: files,
    builds: fileBuilds,
    records,
    moduleState: (module) => fit.get(module) ?? skipped.get(module),
    problemOf: (owner, origin) => problems.get(owner) ?? (assumeBuilt ? undefined : originProblem(origin, destination)),
    lake: problems.size === 0 ? lake : undefined,
    assumeBuilt,
  });
  const left = [...fromMathlib].map((target) => [target, FROM_MATHLIB] as const);
  return {
    uploads: [...uploads.filter(({ target }) => !fromMathlib.has(target)), ...ofFiles.uploads].filter(({ target }) =>
      isWanted(target),
    ),
    skipped: new Map([...skipped, ...left, ...ofFiles.skipped].filter(([target]) => isWanted(target))),
  };
}

/** Nobody can vouch for what `get` found by own key and could not confirm, so that is checked in any case. */
async function inspect(workspace: Workspace, targets: ModuleTarget[], options: InspectOptions) {
  const builds = await inspectBuilds(workspace, targets, options);
  const guessed = targets.filter((target) => {
    const record = options.assumeBuilt ? options.records.find(target) : undefined;
    return record?.origin?.byOwnKey && record.accepted?.key !== target.keys?.key;
  });
  if (guessed.length === 0) return builds;
  const checked = await inspectBuilds(workspace, guessed, { ...options, assumeBuilt: false });
  for (const target of guessed) builds.set(target, checked.get(target) as LocalBuild);
  return builds;
}

/** However up to date it is, an entry could not hold all of it. */
function contentProblem({ record, facts }: WholeBuild): Reason | undefined {
  if (facts.unknownOutput !== undefined) return FAULTS.outputUnknown(facts.unknownOutput).reason;
  return totalSize(record.files) > LIMITS.moduleBytes ? TOO_LARGE : undefined;
}

// Outputs can be up to date and still not be ours to share. Whatever was built on top of such outputs is not either.

const originOf = (local: LocalBuild | undefined) => (local?.state === "missing" ? undefined : local?.record.origin);

/** Uploading a download must not raise the trust in it: neither by moving it to another scope, nor by signing it. */
function originProblem(origin: Origin | undefined, destination: Destination): Reason | undefined {
  if (origin === undefined || origin.signer !== undefined) return undefined;
  if (origin.builtHere && origin.scope === undefined) return undefined;
  if (origin.scope !== TRUSTED_SCOPE && origin.scope !== destination.scope) {
    const from = origin.scope
      ? `was downloaded from the scope ${origin.scope}`
      : "may have been downloaded, and the record of it is damaged";
    return { code: "from-other-scope", message: `${from}; delete the build folder and build again` };
  }
  if (!destination.signed) return undefined;
  const message = "was downloaded with no signature checked; set trusted keys, delete the build folder and build again";
  return { code: "unverified-download", message };
}

/** Each target that has a problem of its own, or imports one that has. `targets` lists imports first. */
function findTainted(
  targets: ModuleTarget[],
  problemOf: (target: ModuleTarget) => Reason | undefined,
): Map<ModuleTarget, Reason> {
  const tainted = new Map<ModuleTarget, Reason>();
  for (const target of targets) {
    const own = problemOf(target);
    const source = own ? undefined : target.imports.find((it) => it.module && tainted.has(it.module))?.module;
    const reason = own ?? (source && inherit(source, tainted.get(source)));
    if (reason !== undefined) tainted.set(target, reason);
  }
  return tainted;
}

function inherit({ name }: Pick<ModuleTarget, "name">, reason: Reason | undefined): Reason | undefined {
  if (reason === undefined || reason.rootCause !== undefined) return reason;
  return { code: reason.code, message: `depends on ${name}, which ${reason.message}`, rootCause: name };
}
