// What can be told of the run of Lean that made a build. From Lean 4.22, Lake writes a module's `.setup.json` just
// before it starts Lean, and the trace just after, so their times show when it ran, whoever started Lake.

import { SAME_MOMENT_MS, type Watch } from "../../../checkout/evidence.js";
import type { Records } from "../../../checkout/records.js";
import type { HexHash } from "../../../lake/hash.js";
import { outputStems } from "../../../lake/outputs.js";
import { argumentsText } from "../../../lake/traces/facts.js";
import type { BuildRecord } from "../../../model/record.js";
import { attempt } from "../../../support/attempt.js";
import { readStamp } from "../../../support/stamp.js";
import { importsOf, type ModuleTarget, withImports } from "../target.js";
import type { ReadBuild } from "./read-build.js";

interface Span {
  start: number;
  end: number;
}

export interface Compilation {
  /** Absent when the files do not show it. Any span can put a build in doubt. */
  span?: Span;
  /** The same, if no copy could have left those times. Only this one can vouch for a build. */
  certainSpan?: Span;
  /** The times are exact, and show that no run of Lean wrote these files. */
  isCopy?: boolean;
  /** Its Lake wrote a `.setup.json`, which is gone. */
  hasLostStart?: boolean;
  /** Absent when the trace does not show them. */
  weakArgs?: string;
  /** Present when it ended during this watch. */
  watch?: Watch;
}

/** A copy can leave the times of a run that is shorter than this. So can Lean, on a fast machine. */
const CERTAIN_RUN_MS = 50;
/** Lake has only to hash the outputs before it writes the trace. */
const LONGEST_HASHING_MS = 60_000;

export const setupFileOf = (target: ModuleTarget) => `${outputStems(target).ir}.setup.json`;

export function readCompilation(target: ModuleTarget, build: ReadBuild, watch?: Watch): Compilation {
  if (!build.facts.ranLean) return {};
  const [olean = 0, c = 0, end = 0] = ["olean", "c", "trace"].map((kind) => build.stamps[kind]?.[1]);
  const start = attempt(() => readStamp(setupFileOf(target)))?.[1] ?? Infinity;
  // Lean's writes go back and forth between two folders, which those of a copy do not.
  const isInOrder = start < olean && olean <= c && c <= end && end - c <= LONGEST_HASHING_MS;
  const isCertain = isInOrder && start + CERTAIN_RUN_MS <= olean;
  const hasMoved = (build.facts.sourcePath ?? target.sourcePath) !== target.sourcePath;
  const isCopy = start < Infinity && olean % 1000 !== 0 && (olean < start || c < olean || (hasMoved && !isCertain));
  return {
    span: isInOrder && !isCopy ? { start, end } : undefined,
    certainSpan: isCertain ? { start, end } : undefined,
    isCopy,
    // Traces have listed options apart since the same release.
    hasLostStart: start === Infinity && build.facts.inputs?.options !== undefined,
    weakArgs: build.facts.weakArgs,
    watch: watch && end >= watch.since ? watch : undefined,
  };
}

/**
 * Lake hashes a source when the build begins, and Lean reads it when its turn comes. After an edit in between, the
 * trace names one text and the outputs come from another, and undoing the edit would make them look right.
 * `hashNow` must have been read before this is called.
 */
export function mayBeOfOtherSource(
  target: ModuleTarget,
  { span, watch }: Compilation,
  hashInTrace: HexHash | undefined,
  hashNow: HexHash | undefined,
): boolean {
  const start = span?.start ?? watch?.since;
  if (start === undefined) return false;
  const [, modified = 0, changed = Infinity] = attempt(() => readStamp(target.sourcePath)) ?? [];
  // Long afterwards, a later edit is far likelier than one that came in between, and the trace shows that.
  if (changed > start || hashNow === undefined) {
    return watch !== undefined || (modified > start && modified <= (span?.end ?? 0));
  }
  return hashInTrace !== undefined && hashInTrace !== hashNow;
}

/** The same for the files, variables and arguments that Lake does not trace. */
export function mayBeOfOtherInputs(
  target: ModuleTarget,
  { span, watch, weakArgs }: Compilation,
  oleanWrittenAt: number,
): boolean {
  const { untraced, lastChange, weakArguments } = target.keys ?? {};
  if (weakArgs !== undefined && weakArguments?.stated && weakArgs !== argumentsText(weakArguments.stated)) return true;
  const editedAt = lastChange?.modifiedMs ?? -Infinity;
  if (editedAt > (span?.start ?? watch?.since ?? oleanWrittenAt)) return true;
  const then = watch?.keysThen(target);
  // No file's time accounts for the change, so it is not known which came first.
  return watch !== undefined && then !== undefined && then.untraced !== untraced && editedAt < watch.since;
}

/** Whether nothing that it was made from, as far as that has a time, has changed since Lean started on it. */
export function isProven(
  target: ModuleTarget,
  { span, watch, weakArgs, hasLostStart }: Compilation,
  oleanWrittenAt: number,
  builtInputsChangedMs: number,
): boolean {
  if (hasLostStart) return false;
  const { readsVariables, lastChange, weakArguments } = target.keys ?? {};
  const startedBy = span?.start ?? oleanWrittenAt;
  const areArgumentsCompared = weakArgs !== undefined && weakArguments?.stated !== undefined;
  const isReconfigured = () => !areArgumentsCompared && (weakArguments?.changedAt() ?? 0) > startedBy;
  if (!watch?.isOwnBuild && (readsVariables || isReconfigured())) return false;
  const source = attempt(() => readStamp(target.sourcePath))?.[2] ?? Infinity;
  return Math.max(source, lastChange?.changedMs ?? 0, builtInputsChangedMs) <= startedBy;
}

/** The same for a copied build. Nothing dates its untraced inputs, and its source only if that came with it. */
export function isCopyProven(target: ModuleTarget, { span, weakArgs }: Compilation): boolean {
  const { readsVariables, lastChange, weakArguments } = target.keys ?? {};
  const hasKnownArguments = weakArguments?.stated && (weakArgs !== undefined || weakArguments.stated.length === 0);
  if (readsVariables || lastChange?.changedMs || !hasKnownArguments) return false;
  const [, modified = 0, changed = 0] = attempt(() => readStamp(target.sourcePath)) ?? [];
  return span === undefined || modified <= span.start || changed - modified < SAME_MOMENT_MS;
}

/** Gives when a build of anything that a module imports was last written. The imports' records must be up to date. */
export function createImportClock(records: Records): (target: ModuleTarget) => number {
  const times = new Map<ModuleTarget, number>();
  const below = (target: ModuleTarget) =>
    importsOf(target).reduce((latest, it) => Math.max(latest, times.get(it) ?? 0), 0);
  return (target) => {
    for (const module of withImports(importsOf(target), (it) => times.has(it)))
      times.set(module, Math.max(lastWrittenAt(records.find(module)?.stamps), below(module)));
    return below(target);
  };
}

/** The change time of a hard-linked output moves with its links, so it only bounds a modification time that lies ahead. */
function lastWrittenAt(stamps: BuildRecord["stamps"] = {}): number {
  const times = Object.values(stamps).map(([, modified, changed, , links]) =>
    links ? Math.min(modified, changed) : changed,
  );
  return Math.max(stamps.trace?.[2] ?? 0, ...times);
}
