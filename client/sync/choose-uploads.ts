import type { EntryImport } from "../../protocol/entry.js";
import { LIMITS } from "../../protocol/limits.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { OpenProject } from "../checkout/open-project.js";
import { type Origins, openOrigins } from "../checkout/origins.js";
import type { LocalBuild, Outputs } from "../checkout/read-build.js";
import { inspectBuilds } from "../checkout/verify.js";
import { totalSize } from "../formats/archive-files.js";
import type { ModuleKey } from "../graph/project.js";
import { checkoutProblem } from "../lake/config/pins.js";
import type { Module, Package, Reason } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import { TOO_LARGE } from "./upload.js";

/** A module whose outputs may be uploaded. */
export interface Upload {
  module: Module;
  key: ModuleKey;
  outputs: Outputs;
  imports: EntryImport[];
}

/** Enough of a key to tell, when explaining a miss, whether it changed. */
const KEY_PREFIX_LENGTH = 12;

export async function chooseUploads(
  project: OpenProject,
  destination: Destination,
  { assumeBuilt = false, onProgress, onWarning }: RunOptions & { assumeBuilt?: boolean },
): Promise<{ uploads: Upload[]; skipped: Map<Module, Reason> }> {
  const { workspace, modules, keys, memoPlace, lake } = project;
  const problems = await checkoutProblems(assumeBuilt ? [] : workspace.packages);
  // Keys name a git package by its pin, so nothing built from other sources may go under them.
  const unclean = findTainted(modules, (module) => problems.get(module.package));
  const eligible = modules.filter((module) => !unclean.has(module));
  const builds = await inspectBuilds(workspace, eligible, {
    memoPlace,
    // Lake would check out the pins over whatever the user has there.
    lake: problems.size === 0 ? lake : undefined,
    assumeBuilt,
    onProgress: (done, total) => onProgress?.({ phase: "checking", done, total, bytes: 0 }),
  });

  const origins = openOrigins(memoPlace);
  const foreign = findTainted(assumeBuilt ? [] : modules, (it) =>
    originProblem(origins, it, builds.get(it), destination),
  );

  function importsOf(importer: Module, key: ModuleKey): EntryImport[] {
    return [...new Set(importer.imports.flatMap(({ module }) => module ?? []))].map((imported) => ({
      module: imported.name,
      build: builds.get(imported)?.outputs?.build,
      key: key.includes(imported) ? keys.get(imported)?.key.slice(0, KEY_PREFIX_LENGTH) : undefined,
    }));
  }

  const uploads: Upload[] = [];
  const skipped = new Map<Module, Reason>();
  for (const module of modules) {
    const build = builds.get(module);
    const key = keys.get(module);
    const unfit = build?.state === "fresh" ? undefined : build?.reason;
    // Outputs of another toolchain are useless whatever else is wrong, and one rebuild cures them all.
    const reason =
      unfit?.code === "other-toolchain"
        ? unfit
        : (module.problem ?? unclean.get(module) ?? unfit ?? foreign.get(module));
    if (reason !== undefined) skipped.set(module, reason);
    else if (totalSize(build?.outputs?.files ?? []) > LIMITS.moduleBytes) skipped.set(module, TOO_LARGE);
    else if (key && build?.outputs)
      uploads.push({ module, key, outputs: build.outputs, imports: importsOf(module, key) });
  }
  if (lake === undefined && eligible.some((module) => keys.has(module) && builds.get(module)?.state === "unproven")) {
    onWarning?.(
      "Some traces cannot be checked without Lake. Put `lake` on PATH, or vouch for them with --assume-built.",
    );
  }
  return { uploads, skipped };
}

async function checkoutProblems(packages: Package[]): Promise<Map<Package, Reason>> {
  const found = await Promise.all(packages.map(checkoutProblem));
  return new Map(packages.flatMap((pkg, index) => (found[index] === undefined ? [] : [[pkg, found[index]]])));
}

// Outputs can be up to date and still not be ours to share. Whatever was built on top of such outputs is not either.

interface Destination {
  scope: string;
  signed: boolean;
}

/** Uploading a download must not raise the trust in it: neither by moving it to another scope, nor by signing it. */
function originProblem(
  origins: Origins,
  module: Module,
  build: LocalBuild | undefined,
  destination: Destination,
): Reason | undefined {
  const origin = origins.find(module, build?.outputs?.stamps.olean);
  if (origin === undefined || origin.verified) return undefined;
  if (origin.scope !== TRUSTED_SCOPE && origin.scope !== destination.scope) {
    const message = `was downloaded from the scope ${origin.scope}; delete the build folder and build again`;
    return { code: "from-other-scope", message };
  }
  if (!destination.signed) return undefined;
  const message = "was downloaded with no signature checked; set trusted keys, delete the build folder and build again";
  return { code: "unverified-download", message };
}

/** Each module that has a problem of its own, or imports one that has. `modules` lists imports first. */
function findTainted(modules: Module[], problemOf: (module: Module) => Reason | undefined): Map<Module, Reason> {
  const tainted = new Map<Module, Reason>();
  for (const module of modules) {
    const own = problemOf(module);
    const source = own ? undefined : module.imports.find((it) => it.module && tainted.has(it.module))?.module;
    const reason = own ?? (source && inherit(source, tainted.get(source)));
    if (reason !== undefined) tainted.set(module, reason);
  }
  return tainted;
}

function inherit({ name }: Module, reason: Reason | undefined): Reason | undefined {
  if (reason === undefined || reason.rootCause !== undefined) return reason;
  return { code: reason.code, message: `depends on ${name}, which ${reason.message}`, rootCause: name };
}
