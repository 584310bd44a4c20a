// Of the builds that their kinds find up to date, those that are ours to share. Whatever was made from a build that is
// not, is not either.

import { mathlibPackages, withRequirements } from "../lake/mathlib-packages.js";
import type { Package, Reason, Workspace } from "../lake/workspace.js";
import { isInherited, type Origin, type Tool } from "../model/origin.js";
import type { Target } from "../model/target.js";
import { adoptedScopeOf, builtAtOf, FROM_MATHLIB, type Trust, whyNotShare } from "../model/trust.js";
import type { Shareable, Upload } from "./kinds.js";

export const UNPROVEN: Reason = {
  code: "unproven",
  message: "nobody watched it being built, and a file that it was made from may have been written since",
};

export interface Vouching {
  /** The packages that the user named. */
  packages?: string[];
  /** A person's own `put` answers for a build folder that was copied from another job. */
  vouchesForCopies?: boolean;
  /** Only what came from an adopted scope is looked at. */
  onlyPromotes?: boolean;
}

export function chooseUploads(shareables: Shareable[], workspace: Workspace, trust: Trust, vouching: Vouching) {
  const toolsFor = vouchedTools(workspace, vouching);
  const tainted = new Map<Target, Reason>();
  const uploads: Upload[] = [];
  const skipped = new Map<Target, Reason | "present">();
  for (const { target, record, inputs, isWanted, verdict } of shareables) {
    const own = record && whyNotShare(record, trust, toolsFor(target.package));
    const input = inputs.find((it) => tainted.has(it));
    const inherited = input && inheritReason(input, tainted.get(input) as Reason);
    const passedOn = record && own && isInherited(target, record.origin) ? own : inherited;
    if (passedOn !== undefined) tainted.set(target, passedOn);
    const promotedFrom = record?.archive && adoptedScopeOf(record.origin, trust);
    if (!isWanted || (vouching.onlyPromotes && promotedFrom === undefined)) continue;

    const objection = own ?? inherited;
    if ("code" in verdict) skipped.set(target, own === FROM_MATHLIB ? own : verdict);
    else if (objection !== undefined) skipped.set(target, objection);
    else if (record && isOtherScopes(record.origin, trust)) skipped.set(target, "present");
    else uploads.push({ ...verdict, promotedFrom, builtAt: record && builtAtOf(record.origin, trust) });
  }
  return { uploads, skipped };
}

/** A copy of its entry in this scope would have another uploader, and outlive a purge of the first. */
function isOtherScopes(origin: Origin, trust: Trust): boolean {
  return origin.type === "downloaded" && trust.reads.includes(origin.scope) && !adoptedScopeOf(origin, trust);
}

/** Naming Mathlib, or a package below it, also vouches for all that this requires. */
function vouchedTools(workspace: Workspace, { packages = [], vouchesForCopies }: Vouching) {
  const named = [...mathlibPackages(workspace)].filter(({ name }) => packages.includes(name));
  const withMathlib = withRequirements(workspace, named);
  return (owner: Package): Tool[] => {
    if (withMathlib.has(owner) || packages.includes(owner.name)) return ["archive", "mathlib", "other"];
    return vouchesForCopies && owner.kind !== "git" ? ["archive"] : [];
  };
}

/** The reason for a target that is made from `input`, which has this one. */
export function inheritReason({ name }: Target, reason: Reason): Reason {
  if (reason.rootCause !== undefined) return reason;
  return { code: reason.code, message: `depends on ${name}, which ${reason.message}`, rootCause: name };
}
