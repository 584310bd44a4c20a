// Planning is a pure function: from the targets, what is on disk and what is on offer, to the steps of a restore.

import { contentId } from "../../../protocol/entry-ids.js";
import { toHex } from "../../lake/hash.js";
import type { Fault } from "../../lake/traces/faults.js";
import type { Package } from "../../lake/workspace.js";
import type { BuildRecord } from "../../model/record.js";
import type { Step } from "../../sync/kinds.js";
import { type Candidate, pinsOf } from "./candidate.js";
import { type Choice, type Offer, selectResults } from "./select.js";
import { hasKeys, type ModuleTarget } from "./target.js";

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

export function makePlan({ targets, onDisk, offered, atPin }: Situation): Plan {
  const offers = new Map<ModuleTarget, Offer>();
  for (const target of targets) {
    const local = onDisk.get(target);
    const cached = (offered.get(target) ?? []).flatMap((result) => (local ? compareWithDisk(local, result) : result));
    const isOutranked = local?.record.facts?.isSynthetic && cached.some(({ isCertain }) => isCertain);
    offers.set(target, {
      results: local?.result && !isOutranked ? [local.result, ...cached] : cached,
      // Lake may keep a build that is out of date by an input which it does not trace.
      isAtPin: atPin.has(target.package) && (!local || (local.result && local.wrongHashFiles.length === 0)),
    });
  }
  const choices = selectResults(targets, offers);
  const steps = [...choices].flatMap(([target, { result }]): Step | [] => {
    if (result?.offer === undefined || result.inPlace || !hasKeys(target)) return [];
    const [local, offer, { key, untraced, pins }] = [onDisk.get(target), result.offer, target.keys];
    return {
      target,
      result: offer,
      provenance: {
        untraced,
        pins: result.hasOurPins ? pins : pinsOf(offer),
        loaded: offer.build.loaded,
        foundByOwnKey: offer.build.key !== key || undefined,
      },
      outputsInPlace: local && hasFiles(local.record, result) ? local.record : undefined,
      replacesUsable: local?.result !== undefined,
    };
  });
  return { choices, steps };
}

/** An offered result may be the very build that is on disk. Then it needs no step, and is of no use if Lake refuses it. */
function compareWithDisk({ record, result: local, fault }: OnDisk, result: Candidate): Candidate | [] {
  // Here only the record is at fault, and a step gives these files a new one.
  const isMisrecorded = record.verdict === "edited-while-built" || fault?.cause === "untraced";
  // A hit in Lake's artifact cache has lost its warnings, and a step brings them back.
  if (isMisrecorded || record.facts?.isSynthetic || !hasFiles(record, result)) return result;
  const depHash = result.trace()?.depHash;
  const isSame =
    depHash !== undefined &&
    (record.facts ? record.facts.depHash === toHex(depHash) : local?.trace()?.depHash === depHash);
  if (!isSame) return result;
  const isRefused = local === undefined && (!result.isCertain || fault?.cause === "lake");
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
