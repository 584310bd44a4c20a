// Planning is a pure function: from the targets, what is on disk and what is on offer, to the steps of a restore.
import { contentId } from "../../../protocol/entry-ids.js";
import type { BuildRecord } from "../../checkout/records.js";
import { toHex } from "../../lake/hash.js";
import type { Fault } from "../../lake/traces/faults.js";
import type { Package } from "../../lake/workspace.js";
import type { OpenedEntry } from "../../remote/entries.js";
import type { Candidate } from "./candidate.js";
import { type Choice, type Offer, selectResults } from "./select.js";
import { hasKeys, type KeyedModule, type ModuleTarget } from "./target.js";

export interface Situation {
  /** Imports first. */
  targets: ModuleTarget[];
  /** Those that have all their files. */
  onDisk: Map<ModuleTarget, OnDisk>;
  /** From entries, in order of preference. */
  offered: Map<ModuleTarget, Candidate[]>;
  /** The git packages that were found to have just what their pins say. */
  atPin: Set<Package>;
}

export interface OnDisk {
  record: BuildRecord;
  /** Absent when Lake is sure to rebuild it, or ought to. */
  result: Candidate | undefined;
  /** What is wrong with it, leaving aside its imports' own state. */
  fault?: Fault;
  wrongHashFiles: string[];
}

export interface Plan {
  choices: Map<ModuleTarget, Choice>;
  steps: Step[];
}

/** A chosen result that is not on disk yet. */
export interface Step {
  target: KeyedModule;
  result: Candidate;
  entry: OpenedEntry;
  /** The record of its outputs, if they are on disk already under another trace. */
  outputsInPlace: BuildRecord | undefined;
  /** Whether it takes the place of a build that Lake might keep. */
  replacesUsable: boolean;
}

export function makePlan({ targets, onDisk, offered, atPin }: Situation): Plan {
  const offers = new Map<ModuleTarget, Offer>();
  for (const target of targets) {
    const local = onDisk.get(target);
    const cached = (offered.get(target) ?? []).flatMap((result) => (local ? beside(local, result) : result));
    offers.set(target, {
      results: local?.result ? [local.result, ...cached] : cached,
      // Lake may keep a build that is out of date by an input which it does not trace.
      isAtPin: atPin.has(target.package) && (!local || (local.result && local.wrongHashFiles.length === 0)),
    });
  }
  const choices = selectResults(targets, offers);
  const steps = [...choices].flatMap(([target, { result }]): Step | [] => {
    if (result?.entry === undefined || result.inPlace || !hasKeys(target)) return [];
    const local = onDisk.get(target);
    const outputsInPlace = local && hasFiles(local.record, result) ? local.record : undefined;
    return { target, result, entry: result.entry, outputsInPlace, replacesUsable: local?.result !== undefined };
  });
  return { choices, steps };
}

/** An offered result may be the very build that is on disk. Then it needs no step, and is of no use if Lake refuses it. */
function beside({ record, result: local, fault }: OnDisk, result: Candidate): Candidate | [] {
  // Here only the record is at fault, and a step gives these files a new one.
  const isMisrecorded = record.wasEditedMeanwhile || fault?.reason.code === "untraced-input-changed";
  if (isMisrecorded || !hasFiles(record, result)) return result;
  const depHash = result.trace()?.depHash;
  const isSame =
    depHash !== undefined &&
    (record.facts ? record.facts.depHash === toHex(depHash) : local?.trace()?.depHash === depHash);
  if (!isSame) return result;
  const isRefused = local === undefined && (!result.isCertain || fault?.reason.code === "lake-would-rebuild");
  return isRefused ? [] : { ...result, inPlace: true };
}

function hasFiles(record: BuildRecord, result: Candidate): boolean {
  return record.files[0]?.sha256 === result.files[0]?.sha256 && contentId(record.files) === contentId(result.files);
}

/** The unconfirmed targets that are in place with all that they import, so that their traces or Lake can settle them now. */
export function checkableTargets(targets: ModuleTarget[], { choices }: Plan): ModuleTarget[] {
  const checkable = new Set<ModuleTarget>();
  const isThere = (imported: ModuleTarget | undefined) =>
    imported === undefined || checkable.has(imported) || choices.get(imported)?.confirmed;
  for (const target of targets) {
    const choice = choices.get(target);
    if (!choice?.result?.inPlace || choice.confirmed) continue;
    const isAbsentOnPin = (imported: ModuleTarget) => !choices.has(imported) && target.takesOnPin(imported);
    if (target.imports.every(({ module }) => isThere(module) || (module && isAbsentOnPin(module))))
      checkable.add(target);
  }
  return [...checkable];
}
