// Makes the record of a module's build that has just been read. What the files do not show goes with their content, so
// that copying a build folder, or touching its files, changes nothing.

import { contentId } from "../../../../protocol/entry-ids.js";
import {
  type Evidence,
  inheritedFrom,
  inheritedFromAll,
  originByEvidence,
  type Watch,
  withInheritance,
} from "../../../checkout/evidence.js";
import type { Records } from "../../../checkout/records.js";
import { mathlibPackages } from "../../../lake/mathlib-packages.js";
import type { Workspace } from "../../../lake/workspace.js";
import { distinctOrigins, type Foreign } from "../../../model/origin.js";
import type { BuildRecord, Provenance, Verdict } from "../../../model/record.js";
import type { Stamp } from "../../../support/stamp.js";
import { importsOf, type ModuleTarget, withImports } from "../target.js";
import {
  type Compilation,
  createImportClock,
  isCopyProven,
  isProven,
  mayBeOfOtherInputs,
  mayBeOfOtherSource,
  readCompilation,
} from "./compilation.js";
import { createLoadedReader } from "./loaded.js";
import { type ReadBuild, readSourceHash } from "./read-build.js";

const NO_STAMP: Stamp = [0, 0, 0, 0];

/** The function that it returns must be given imports first, and each record must be set before the next is made. */
export function createRecorder(workspace: Workspace, records: Records, watch: Watch | undefined) {
  const mathlibs = mathlibPackages(workspace);
  /** What the importers of a module inherit from it and from all below it. */
  const passedOn = new Map<ModuleTarget, Foreign[]>();
  const readLoaded = createLoadedReader(workspace);
  const importsChangedAt = createImportClock(records);
  let ofCheckout: Foreign[] | undefined;

  function inheritedBy(target: ModuleTarget): Foreign[] {
    const below = (module: ModuleTarget) => importsOf(module).flatMap((it) => passedOn.get(it) ?? []);
    for (const module of withImports(importsOf(target), (it) => passedOn.has(it))) {
      passedOn.set(module, distinctOrigins([...inheritedFrom(module.package, records.find(module)), ...below(module)]));
    }
    if (target.keys?.isComplete) return distinctOrigins(below(target));
    ofCheckout ??= inheritedFromAll(workspace.packages, records.allOf);
    return distinctOrigins([...below(target), ...ofCheckout]);
  }

  function writerOf(target: ModuleTarget, { facts }: ReadBuild): Evidence["writer"] {
    if (facts.isSynthetic) return "artifact-cache";
    if (facts.ranLean) return "lake";
    // Only this client keeps a trace's inputs and drops its commands.
    if (facts.inputs !== undefined) return "lake-cache";
    if (mathlibs.has(target.package)) return "mathlib";
    // A Lake too old to state its version may have kept no log.
    return facts.header?.version === undefined ? "lake" : "other";
  }

  function provenanceOf(
    target: ModuleTarget,
    read: ReadBuild,
    compilation: Compilation,
  ): Provenance & Partial<BuildRecord> {
    const [old, incoming] = [records.find(target), records.findIncoming(target)];
    const [digest, olean] = [read.files[0]?.sha256, read.stamps.olean ?? NO_STAMP];
    // Lake may build the very same bytes again, but then it writes a trace of its own.
    const isRebuilt = (before: { traceDigest: string }) =>
      read.facts.ranLean && before.traceDigest !== read.traceDigest;
    const isIncoming = incoming !== undefined && incoming.digest === digest && !isRebuilt(incoming);

    if (isIncoming && old?.traceDigest !== read.traceDigest) return incoming;
    if (old !== undefined && old.files[0]?.sha256 === digest) {
      // What Lake took from its own artifact cache is the old build again.
      const isNew = old.isRemoved ? !read.facts.isSynthetic : isRebuilt(old) && old.stamps.olean?.[1] !== olean[1];
      if (!isNew) return withInheritance(old, () => inheritedBy(target));
    }
    if (isIncoming) return incoming;

    const { untraced = "", pins = "" } = target.keys ?? {};
    const evidence: Evidence = {
      owner: target.package,
      writer: writerOf(target, read),
      trace: read.stamps.trace ?? NO_STAMP,
      isCopy: compilation.isCopy,
      namesThisFolder: compilation.certainSpan !== undefined && read.facts.sourcePath === target.sourcePath,
    };
    // Lake's artifact cache serves all checkouts alike, whatever untraced inputs they have. A pin fixes those.
    const isShared = read.facts.isSynthetic && untraced !== "" && target.package.git === undefined;
    const guessed = read.facts.ranLean ? undefined : records.guessOrigin(target, olean);
    const origin = guessed ?? originByEvidence(evidence, watch, () => inheritedBy(target));
    const { loaded, changedMs = 0 } = (target.keys?.loadsNativeCode && read.facts.ranLean && readLoaded(target)) || {};
    const isCopied = origin.type === "brought" && origin.by === "archive" && target.package.git === undefined;
    const isSound =
      origin.type === "compiled"
        ? isProven(target, compilation, olean[1], Math.max(changedMs, importsChangedAt(target)))
        : !isCopied || isCopyProven(target, compilation);
    let verdict: Verdict = isSound ? "sound" : "unproven";
    if (isShared || mayBeOfOtherInputs(target, compilation, olean[1])) verdict = "other-inputs";
    return { untraced, pins, verdict, origin, loaded };
  }

  return (target: ModuleTarget, read: ReadBuild): BuildRecord => {
    const old = records.find(target);
    const compilation = readCompilation(target, read, watch);
    const { untraced, pins, origin, foundByOwnKey, loaded, verdict } = provenanceOf(target, read, compilation);
    const observed = observationsOf(target, read, old, compilation);
    const record: BuildRecord = { ...read, untraced, pins, origin, foundByOwnKey, loaded, ...observed };
    const isWrong = verdict === "other-inputs" || verdict === "mixed-imports";
    if (isWrong || (verdict === "unproven" && record.verdict === "sound")) record.verdict = verdict;
    if (old === undefined) return record;
    if (contentId(old.files) !== contentId(read.files))
      return read.facts.ranLean && !old.facts?.ranLean ? { ...record, displaces: old.stamps.trace?.[2] } : record;
    const accepted = old.traceDigest === read.traceDigest && !old.isRemoved ? old.accepted : undefined;
    return { ...record, archive: old.archive, hashFiles: old.hashFiles, accepted };
  };
}

/** They are made when a build is first seen, and kept: the times that they rest on do not survive a copy. */
function observationsOf(
  target: ModuleTarget,
  read: ReadBuild,
  old: BuildRecord | undefined,
  compilation: Compilation,
): Pick<BuildRecord, "source" | "buildMs" | "verdict"> {
  const { certainSpan: span } = compilation;
  const verdictFor = (wasEdited: boolean) => (wasEdited ? "edited-while-built" : "sound");
  if (old !== undefined && contentId(old.files) === contentId(read.files)) {
    // Lean may write the very same bytes again.
    const hasRunSince = span !== undefined && span.start > old.readAt;
    const isSameRun = !hasRunSince && (!read.facts.ranLean || (old.traceDigest === read.traceDigest && !old.isRemoved));
    if (isSameRun)
      return { source: old.source, buildMs: old.buildMs, verdict: verdictFor(old.verdict === "edited-while-built") };
  }
  const hash = readSourceHash(target.sourcePath, target.sourceDigest);
  return {
    source: hash === undefined ? undefined : [target.sourceDigest, hash],
    buildMs: span && Math.round(span.end - span.start),
    verdict: verdictFor(mayBeOfOtherSource(target, compilation, read.facts.inputs?.source, hash)),
  };
}
