// Keeps the builds of a checkout in the local store, so that they outlive a change of branch. Each is kept with what
// is known of it and no more: its origin, its untraced inputs, and only the keys that it is shown to have.
import { sha256 } from "../../protocol/digest.js";
import { contentId } from "../../protocol/entry-ids.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { type BuildRecord, withRecords } from "../checkout/records.js";
import { type FileStore, openFileStore } from "../checkout/sharing.js";
import { totalSize } from "../formats/archive-files.js";
import type { Watch } from "../kinds/module/disk/compilation.js";
import { buildId } from "../kinds/module/disk/read-build.js";
import { surveyBuilds } from "../kinds/module/disk/survey.js";
import { readOnDisk } from "../kinds/module/on-disk.js";
import type { OnDisk } from "../kinds/module/plan.js";
import { hasKeys, type KeyedModule, type ModuleTarget } from "../kinds/module/target.js";
import type { OpenProject } from "../kinds/open-project.js";
import { checkoutProblems } from "../lake/config/pins.js";
import { type OutputKind, outputPath, outputStems } from "../lake/outputs.js";
import { readScrubbedTraces } from "../lake/traces/scrub.js";
import { lakeVersion } from "../lake/versions.js";
import type { Workspace } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import { adoptFile, findFiles, methodFor, statAfterUse } from "../store/blobs.js";
import { type KeptBuild, openKeptBuilds } from "../store/kept-builds.js";
import { findStoredArchives } from "../store/packs.js";
import { trimStore } from "../store/trim.js";
import { errorMessage } from "../support/errors.js";
import { isSettled } from "../support/stamp.js";
import { keepFiles } from "./keep-files.js";
import { type Checkout, isSameOrigin, standingsOf } from "./origins.js";

/** Keeps every build that the project has now. A failure is only a warning. */
export async function keepProject(project: OpenProject, settings: Settings, options: RunOptions & { watch?: Watch }) {
  const { workspace, modules: targets, memoPlace } = project;
  const store = openFileStore(settings, workspace);
  try {
    const keyed = targets.filter(hasKeys);
    const isGrown = await withRecords(memoPlace, options, async (records) => {
      const onDisk = await readOnDisk(workspace, keyed, { records, watch: options.watch });
      const checkout = { workspace, targets, onDisk, records };
      const hasNewModules = await keepBuilds(keyed, checkout, store, settings);
      return (await keepFiles(project.files, checkout, store.keptFiles, settings, options.watch)) || hasNewModules;
    });
    if (isGrown) trimQuietly(settings, store, options);
  } catch (error) {
    options.signal?.throwIfAborted();
    options.onWarning?.(`Cannot keep the builds in the local store: ${errorMessage(error)}`);
  }
}

export function trimQuietly(
  { home, maxStoreBytes }: Settings,
  { verified }: FileStore,
  { onWarning }: RunOptions,
): void {
  try {
    verified.save();
    trimStore(home, { maxBytes: maxStoreBytes, verified });
  } catch (error) {
    onWarning?.(`Cannot trim the local store: ${errorMessage(error)}`);
  }
}

/** Returns whether the store has grown. What it has no room for, or cannot write, is not kept. */
export async function keepBuilds(wanted: KeyedModule[], checkout: Checkout, store: FileStore, settings: Settings) {
  const candidates = await worthKeeping(wanted, checkout, settings);
  if (candidates.length === 0) return false;
  const [kept, standings] = [openKeptBuilds(settings.home), standingsOf(checkout, settings)];
  // Keys name a git package by its pin, so nothing built from other sources may go under them.
  let problems: ReturnType<typeof checkoutProblems> | undefined;
  async function arePinsKept(): Promise<boolean> {
    problems ??= checkoutProblems(checkout.workspace.packages);
    return (await problems).size === 0;
  }
  let room = settings.maxStoreBytes;
  let isGrown = false;

  for (const [target, local] of candidates) {
    const { origin, isFresh = false } = standings.get(target) ?? {};
    const { record, result } = local;
    const id = sha256([contentId(record.files), record.facts?.depHash, record.untraced].join("\n")).slice(0, 32);
    // What is known of a build whose imports have changed is a guess, which must not outrank what was known before.
    const before = kept
      .of(target)
      .find((it) => it.id === id && (!result?.isCertain || isSameOrigin(it.origin, origin)));
    if (origin === undefined) continue;
    const hasKey = isFresh && (before?.key === target.keys.key || (await arePinsKept()));
    const isNews =
      before === undefined ||
      (hasKey && before.key !== target.keys.key) ||
      (record.archive !== undefined && before.archive === undefined && result?.isCertain);
    if (!isNews && store.verified.hasAll(record.files)) continue;

    const copied = record.files.filter(({ kind }) => methodFor(store.sharingOf(target.package), kind) === "copy");
    if (totalSize(copied) > room) continue;
    room -= totalSize(copied);
    try {
      const build = isNews ? describe(target, local, checkout.workspace, hasKey) : undefined;
      if ((isNews && build === undefined) || !shareFiles(target, record, store)) continue;
      if (build !== undefined) kept.add(target, { ...before, ...build, id, origin }, before);
      isGrown = true;
    } catch (error) {
      // The store is read-only or full, or Lake is rebuilding this target.
      if (errorCode(error) === undefined) throw error;
    }
  }
  store.verified.save();
  return isGrown;
}

/** Whole and sound builds that could be found again. A download whose archive is in the store is kept already. */
async function worthKeeping(wanted: KeyedModule[], { onDisk, records }: Checkout, { home }: Settings) {
  const whole = wanted.flatMap((target): [KeyedModule, OnDisk][] => {
    const local = onDisk.get(target);
    return local === undefined || local.record.isRemoved || local.record.wasEditedMeanwhile ? [] : [[target, local]];
  });
  const downloaded = ({ origin, archive }: BuildRecord) => (origin && !origin.builtHere && archive?.digest) || [];
  const stored = findStoredArchives(
    home,
    whole.flatMap(([, { record }]) => downloaded(record)),
  );
  const unkept = whole.filter(([, { record }]) => !stored.has(String(downloaded(record))));
  // The trace of a download is read only when something needs it.
  const unread = unkept.flatMap(([target, { record }]) => (record.facts ? [] : target));
  await surveyBuilds(unread, records);
  return unkept.flatMap(([target, local]): [KeyedModule, OnDisk][] => {
    const record = local.record.facts ? local.record : (records.find(target) ?? local.record);
    const { facts } = record;
    if (facts?.header === undefined || facts.fault?.state === "stale" || facts.unknownOutput) return [];
    return local.result?.isCertain || facts.inputs !== undefined ? [[target, { ...local, record }]] : [];
  });
}

/** Undefined if the trace is no longer the one that was read. */
function describe(target: KeyedModule, { record, result }: OnDisk, workspace: Workspace, hasKey: boolean) {
  const { files, facts, untraced, archive, buildMs } = record;
  const { traces, depHash } = readScrubbedTraces(target, workspace);
  if (facts?.header === undefined || depHash !== facts.depHash) return undefined;
  const builtAgainst = target.imports.flatMap(({ name }, at) => {
    const build = result?.isCertain ? result.importBuilds[at] : undefined;
    return build ? { module: name, build } : [];
  });
  return {
    files,
    traces,
    build: result?.build ?? buildId(depHash, files),
    imports: builtAgainst,
    // A Lake too old to state its version may have kept no log.
    isForeign: record.origin === undefined && !facts.ranLean && facts.header.version !== undefined,
    untraced,
    buildMs,
    header: facts.header,
    inputs: facts.inputs && { ...facts.inputs, imports: [] },
    ...(archive && { archive }),
    ...(result?.isCertain && { ownKey: target.keys.ownKeys()[0] }),
    key: hasKey ? target.keys.key : undefined,
    pins: hasKey ? record.pins : undefined,
  } satisfies Partial<KeptBuild>;
}

/** Returns whether the store has all of them now. */
function shareFiles(target: ModuleTarget, record: BuildRecord, { verified, sharingOf }: FileStore): boolean {
  const sharing = sharingOf(target.package);
  const lean = record.facts?.header?.version ?? "";
  const known = record.files.map(({ sha256 }) => verified.get(sha256));
  const found = findFiles(sharing.home, record.files, known, lean);
  return record.files.every((file, at) => {
    if (found[at] !== undefined) {
      if (found[at] !== known[at]) verified.set(file.sha256, found[at]);
      return true;
    }
    const kind = file.kind as OutputKind;
    const [path, method] = [outputPath(outputStems(target), kind), methodFor(sharing, kind)];
    const [read, hash] = [record.stamps[kind], record.byteHashes[kind]];
    if (read === undefined || hash === undefined) return false;
    const stamp = adoptFile(sharing.home, file, method, path, isSettled(read, record.readAt) ? read : undefined);
    if (stamp === undefined) return false;
    const stat = { stamp, hash, hashedBy: lakeVersion(lean).fileHash, lean: kind === "olean" ? lean : undefined };
    verified.set(file.sha256, method === "hardlink" ? stat : statAfterUse(stat, method, path, read));
    return true;
  });
}
