// Lake downloads some dependencies whole, but only while they have no build folder. One restored module would thus cost
// all the others. So unless the cache has all that is needed of such a package, Lake's download goes first.

import { describeDownload, downloadTarget, type PrebuiltPackage, pendingDownloads } from "../../lake/prebuilt.js";
import { fetchingAlone } from "../../sync/beside-lake.js";
import { checkUnconfirmed, type ModuleRun, replan, rereadDisk } from "./run.js";

/** Call it between the look-up by key and any restore. A package whose download cannot be tried now is left to Lake. */
export async function giveWayToDownloads(run: ModuleRun): Promise<void> {
  const pending = pendingDownloads(run.workspace, run.settings).filter(
    (pkg) => !run.setAside.has(pkg) && !run.triedDownloads.has(pkg) && !isCovered(run, pkg),
  );
  if (pending.length === 0) return;
  const needed = pending.filter((pkg) => modulesOf(run, pkg).some((it) => run.project.needed.has(it)));
  if (needed.length > 0 && mayRunLake(run)) await download(run, needed);

  for (const pkg of pending.filter((it) => !run.triedDownloads.has(it))) {
    const code = pkg.prebuilt.source === "release" ? "release-build" : "prebuilt-download";
    run.setAside.set(pkg, { code, message: `Lake will first try to download ${describeDownload(pkg)}` });
    for (const target of modulesOf(run, pkg)) run.offered.delete(target);
  }
  run.cacheable = run.cacheable.filter((target) => !run.setAside.has(target.package));
  replan(run);
}

const modulesOf = ({ targets }: ModuleRun, pkg: PrebuiltPackage) => targets.filter((it) => it.package === pkg);

function isCovered(run: ModuleRun, pkg: PrebuiltPackage): boolean {
  // A release holds more than modules, and the rest may need tools that this machine lacks.
  if (pkg.prebuilt.source === "release") return false;
  const all = modulesOf(run, pkg);
  const needed = all.filter((it) => run.project.needed.has(it));
  const wanted = needed.length > 0 ? needed : all;
  return wanted.length > 0 && wanted.every((it) => run.plan.choices.get(it)?.confirmed);
}

function mayRunLake({ isDryRun, options, setAside, workspace }: ModuleRun): boolean {
  if (isDryRun || (options.offline && !options.buildFollows)) return false;
  // Lake would first do to such a package what `get` has declined or failed to.
  return setAside.size === 0 && !workspace.leftPackages.some(({ reason }) => reason.code === "absent-package");
}

async function download(run: ModuleRun, packages: PrebuiltPackage[]): Promise<void> {
  const { options, project } = run;
  if (project.lake === undefined) return;
  options.onNote?.(`Lake is looking for ${packages.map(describeDownload).join(", and ")}.`);
  const { status } = await fetchingAlone(project.lake).run(
    ["build", ...packages.map(downloadTarget)],
    run.workspace.root,
  );
  options.signal?.throwIfAborted();
  // Any other status means that Lake did not get as far as trying.
  if (status !== 0) return;
  for (const pkg of packages) run.triedDownloads.add(pkg);
  await rereadDisk(run);
  await checkUnconfirmed(run);
}
